"""Warnings for the ways in which EM over confusion matrices can fail silently."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

import fusion
from fusion_staple.counts import trusted_evidence

if TYPE_CHECKING:
    from fusion.em import ConfusionFit

# With fewer ratings of a label than this, a rater's estimated rates for it are mostly noise.
_ENOUGH_RATINGS = 10
# A rater has met a class if its expected count among their items rounds to at least one.
_LEAST_EXPECTED_COUNT = 0.5
# An inversion between two labels is reported if it affects at least this many voxels or items,
# and at least this share of the smaller of the two labels.
_FEWEST_INVERTED = 10
_LEAST_INVERTED_SHARE = 0.1
# A warning lists at most this many raters or labels.
_NAMES_SHOWN = 5

_REMEDY = "Use -m stapler with training labels (--known) or a prior (-p typical_accuracy=0.8)"


def warn_of_inversion(ratings: fusion.Ratings, fit: ConfusionFit, context: fusion.Context) -> None:
    """Warn of label inversion: EM overrules the vote, taking its raters to mean another label."""
    from fusion import em

    voted_labels, _, is_tied = em.decide(em.vote_shares(ratings))
    fused_labels = em.decide(fit.posterior)[0]
    is_overruled = (voted_labels != fused_labels) & ~is_tied
    if not is_overruled.any():
        return

    # Find the ratings that won the vote, but that the model reads as the fused label.
    overruled = ratings.take(is_overruled)
    fused_by_rating = overruled.per_rating(fused_labels[is_overruled])
    won_vote = overruled.label == overruled.per_rating(voted_labels[is_overruled])
    is_trusted = trusted_evidence(ratings)[overruled.rater, fused_by_rating] >= 1
    is_inverted = won_vote & _reads_as(overruled, fused_by_rating, fit.model.confusion)
    # Ratings of known truth can justify such a reading.
    is_inverted &= ~is_trusted

    # An item is inverted if most of the ratings that won its vote are.
    inverted_by_item = np.add.reduceat(is_inverted, overruled.starts[:-1], dtype=int)
    winners_by_item = np.add.reduceat(won_vote, overruled.starts[:-1], dtype=int)
    item_is_inverted = 2 * inverted_by_item > winners_by_item

    # Count the inverted items for each (voted, fused) pair of classes.
    n_classes = len(ratings.classes)
    inversions = np.zeros((n_classes, n_classes))
    class_pairs = (voted_labels[is_overruled], fused_labels[is_overruled])
    np.add.at(inversions, class_pairs, overruled.counts * item_is_inverted)

    voted_sizes = np.bincount(voted_labels, ratings.counts, n_classes)
    fused_sizes = np.bincount(fused_labels, ratings.counts, n_classes)
    is_serious = inversions >= _FEWEST_INVERTED
    is_serious &= inversions >= _LEAST_INVERTED_SHARE * np.minimum.outer(voted_sizes, fused_sizes)
    if not is_serious.any():
        return

    readings = _describe_inversions(ratings, inversions, is_serious)
    raters = _raters_to_blame(overruled, is_inverted & is_serious[overruled.label, fused_by_rating])
    context.warn(
        f"Possible label inversion: the estimate reads {_listed(readings)} from the raters "
        f"{_listed(raters)}, and so overrules the vote on {inversions[is_serious].sum():,.0f} "
        f"voxels or items. {_REMEDY}, or compare with -m vote."
    )


def _reads_as(ratings: fusion.Ratings, truth: np.ndarray, confusion: np.ndarray) -> np.ndarray:
    """Return a (ratings,) mask of the labels that the model takes as their rater's word for truth.

    That is so where, on items of the class `truth` (ratings,), the rater is likelier to give this
    label than the right one.
    """
    rater = ratings.rater
    error_rate = confusion[rater, truth, ratings.label]
    reads_as_truth = error_rate > confusion[rater, truth, truth]
    if not ratings.from_images:
        # Crowd workers often favour one class, and seeing through that is no inversion. So in a
        # table, the rater must also give the label more often when it is wrong than when right.
        reads_as_truth &= error_rate > confusion[rater, ratings.label, ratings.label]
    return reads_as_truth


def _describe_inversions(
    ratings: fusion.Ratings, inversions: np.ndarray, is_serious: np.ndarray
) -> list[str]:
    """Return a phrase such as "0 as 1" for each serious inversion, the most frequent first.

    Both arrays have the shape (voted class, fused class).
    """
    pairs = np.argwhere(is_serious)
    most_frequent_first = np.argsort(-inversions[is_serious], kind="stable")
    return [
        f"{ratings.classes[voted]} as {ratings.classes[fused]}"
        for voted, fused in pairs[most_frequent_first]
    ]


def _raters_to_blame(ratings: fusion.Ratings, is_blamed: np.ndarray) -> list[str]:
    """Name the raters of the ratings that `is_blamed` marks, starting with the one who has most."""
    rating_counts = ratings.per_rating(ratings.counts)
    blame = np.bincount(ratings.rater[is_blamed], rating_counts[is_blamed])
    most_blamed_first = np.argsort(-blame, kind="stable")
    return [ratings.raters[rater] for rater in most_blamed_first if blame[rater] > 0]


def warn_of_thin_evidence(
    ratings: fusion.Ratings, counts: np.ndarray, context: fusion.Context
) -> None:
    """Warn if a rater's rates for a label that they gave or met rest on too few ratings.

    `counts` (raters, true, observed) include whatever priors and training data supply.
    """
    evidence = counts.sum(axis=2)
    gave_label = np.zeros(evidence.shape, bool)
    gave_label[ratings.rater, ratings.label] = True
    met_label = evidence >= _LEAST_EXPECTED_COUNT
    is_thin = (evidence < _ENOUGH_RATINGS) & (gave_label | met_label)
    if not is_thin.any():
        return

    raters = [ratings.raters[index] for index in np.flatnonzero(is_thin.any(axis=1))]
    labels = [ratings.classes[index] for index in np.flatnonzero(is_thin.any(axis=0))]
    context.warn(
        f"Too little data: the figures of the raters {_listed(raters)} for the labels "
        f"{_listed(labels)} rest on fewer than {_ENOUGH_RATINGS} ratings, so labels may flip. "
        f"{_REMEDY}."
    )


def _listed(names: Sequence[object]) -> str:
    """Join the first few names with commas, and say how many more there are."""
    text = ", ".join(str(name) for name in names[:_NAMES_SHOWN])
    if len(names) > _NAMES_SHOWN:
        text += f" and {len(names) - _NAMES_SHOWN:,} more"
    return text
