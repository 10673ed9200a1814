"""Judging a method on ratings that have no truth, by cross-validation over the raters."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.interfaces import Observation
from fusion.core.ratings import Ratings

#: The most times that a method is run. With more raters, several are left out at a time.
FOLDS = 10


def left_out_ratings(ratings: Ratings, fuse: Callable[[Observation], Any]) -> float | None:
    """Return the share of ratings that match the label fused without their rater.

    A rating is tested only if its item has a rating from another fold. The share is None if no
    rating could be tested.

    Args:
        ratings: All the raters' ratings.
        fuse: Runs the method, and returns a result that has `probabilities`.
    """
    item_of_rating = ratings.per_rating(np.arange(ratings.n_items))
    matched = 0
    tested = 0
    for fold in range(min(FOLDS, len(ratings.raters))):
        is_kept = ratings.rater % FOLDS != fold
        kept_sizes = np.bincount(item_of_rating[is_kept], minlength=ratings.n_items)
        is_still_rated = kept_sizes > 0
        is_tested = ~is_kept & is_still_rated[item_of_rating]
        if not is_tested.any():
            continue

        kept_ratings = replace(
            ratings,
            starts=np.append(0, np.cumsum(kept_sizes)),
            rater=ratings.rater[is_kept],
            label=ratings.label[is_kept],
        ).take(is_still_rated)
        fused_labels = fuse(kept_ratings).probabilities.argmax(axis=1)

        # The result has only the items that are still rated, so they are numbered afresh.
        place_in_result = np.cumsum(is_still_rated) - 1
        predicted = fused_labels[place_in_result[item_of_rating[is_tested]]]
        matched += np.sum(predicted == ratings.label[is_tested])
        tested += is_tested.sum()
    return float(matched / tested) if tested else None
