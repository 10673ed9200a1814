"""Judging methods on ratings that have no truth."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.interfaces import Observation
from fusion.core.ratings import Ratings

FOLDS = 10  # with more raters than this, several are left out at a time


def left_out_ratings(ratings: Ratings, fuse: Callable[[Observation], Any]) -> float | None:
    items, right, total = ratings.per_rating(np.arange(ratings.n_items)), 0, 0
    for fold in range(min(FOLDS, len(ratings.raters))):
        kept = ratings.rater % FOLDS != fold
        sizes = np.bincount(items[kept], minlength=ratings.n_items)
        if not (tested := ~kept & (sizes > 0)[items]).any():
            continue
        fewer = replace(
            ratings,
            starts=np.append(0, np.cumsum(sizes)),
            rater=ratings.rater[kept],
            label=ratings.label[kept],
        ).take(sizes > 0)
        best = fuse(fewer).probabilities.argmax(axis=1)
        right += np.sum(best[(np.cumsum(sizes > 0) - 1)[items[tested]]] == ratings.label[tested])
        total += tested.sum()
    return float(right / total) if total else None
