"""How far raters agree with each other."""

import numpy as np

from fusion.core.ratings import Ratings
from fusion.em.posteriors import vote_shares


def krippendorff_alpha(ratings: Ratings) -> float | None:
    """Return Krippendorff's alpha for nominal labels: 1 - observed / expected disagreement.

    It is None if no item has two ratings, or if such items all have the same single label.
    """
    pairable = ratings.take(ratings.sizes > 1)
    if pairable.n_items == 0:
        return None
    shares = vote_shares(pairable)
    sizes = pairable.sizes.astype(float)
    item_totals = pairable.counts * sizes
    class_totals = item_totals @ shares
    if np.count_nonzero(class_totals) < 2:
        return None
    # This is the chance that two of an item's ratings, drawn with replacement, differ.
    impurity = 1 - (shares * shares).sum(axis=1)
    observed = (item_totals * sizes / (sizes - 1)) @ impurity
    expected = (class_totals.sum() ** 2 - class_totals @ class_totals) / (class_totals.sum() - 1)
    return float(1 - observed / expected)
