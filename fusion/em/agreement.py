"""How far raters agree with each other."""

import numpy as np

from fusion.core.ratings import Ratings
from fusion.em.posteriors import vote_shares


def krippendorff_alpha(ratings: Ratings) -> float | None:
    """For nominal labels. None if no item has two ratings, or if there is only one label."""
    paired = ratings.take(ratings.sizes > 1)
    if not paired.n_items:
        return None
    shares, sizes = vote_shares(paired), paired.sizes.astype(float)
    values = paired.counts * sizes
    observed = (values * sizes / (sizes - 1)) @ (1 - (shares * shares).sum(axis=1))
    totals = values @ shares
    expected = (totals.sum() ** 2 - totals @ totals) / (totals.sum() - 1)
    return float(1 - observed / expected) if np.count_nonzero(totals) > 1 else None
