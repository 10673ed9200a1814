"""The same ratings with gaps, with repeats, or in another order."""

from dataclasses import replace

import numpy as np

from fusion.core.ratings import Ratings


def with_sizes(given: Ratings, times: np.ndarray) -> Ratings:
    """Each rating repeated so many times, which may be none."""
    return replace(
        given,
        starts=np.append(0, np.cumsum(times))[given.starts],
        rater=np.repeat(given.rater, times),
        label=np.repeat(given.label, times),
    )


def raters_reversed(given: Ratings) -> Ratings:
    rater = len(given.raters) - 1 - given.rater
    order = np.lexsort((rater, given.per_rating(np.arange(given.n_items))))
    return replace(given, rater=rater[order], label=given.label[order])
