"""Merging a rater's repeated labels of an item, so that each rater has one voice."""

from dataclasses import replace

import numpy as np

import fusion


def one_voice_each(ratings: fusion.Ratings) -> fusion.Ratings:
    """Replace each rater's repeats of an item by the label that they gave it most often.

    A rater whose most frequent labels tie abstains. If that would leave the item without ratings,
    all the tied labels are kept instead.
    """
    if not ratings.repeats:
        return ratings
    n_classes = len(ratings.classes)
    n_raters = len(ratings.raters)

    # An answer is a distinct (item, rater, label), coded as one integer that sorts in that order.
    item = ratings.per_rating(np.arange(ratings.n_items))
    answers, times_given = np.unique(
        (item * n_raters + ratings.rater) * n_classes + ratings.label, return_counts=True
    )
    # A voice is a distinct (item, rater), and has one or more answers.
    _, voice_starts, voice = np.unique(answers // n_classes, return_index=True, return_inverse=True)

    # From here on, each array has one value for each answer.
    item = answers // (n_classes * n_raters)
    is_favourite = times_given == np.maximum.reduceat(times_given, voice_starts)[voice]
    is_sole_favourite = is_favourite & (np.bincount(voice, is_favourite)[voice] == 1)
    item_has_sole_favourite = np.bincount(item, is_sole_favourite)[item] > 0
    is_kept = np.where(item_has_sole_favourite, is_sole_favourite, is_favourite)

    rater, label = np.divmod(answers[is_kept] % (n_classes * n_raters), n_classes)
    ratings_by_item = np.bincount(item[is_kept])
    return replace(
        ratings,
        starts=np.append(0, np.cumsum(ratings_by_item)),
        rater=rater.astype(ratings.rater.dtype),
        label=label.astype(ratings.label.dtype),
    )
