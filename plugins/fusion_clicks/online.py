"""Deciding whether an online update may build on the last result, or must start afresh."""

import numpy as np

import fusion

# An image is refitted each time that its clicks grow by this factor. A smaller factor follows the
# batch result more closely, and costs more refits.
_GROWTH = 1.6


def needs_refit(clicks: fusion.Clicks) -> np.ndarray:
    """Return whether each image must be clustered from scratch. Shape: (images,).

    With no earlier result, every image must. Otherwise a changed image must if it has no
    candidates, or if its number of clicks has passed another power of `_GROWTH`. Early mistakes
    therefore do not last, and all the refits together cost about three times as much as the last.
    """
    n_images = len(clicks.images)
    earlier = clicks.earlier
    if earlier is None:
        return np.ones(n_images, bool)

    n_clicks = np.bincount(clicks.image, minlength=n_images)
    has_grown = _powers_passed(n_clicks) > _powers_passed(earlier.clicks)
    has_no_candidates = np.bincount(earlier.candidates.image, minlength=n_images) == 0
    return earlier.changed & (has_grown | has_no_candidates)


def _powers_passed(n_clicks: np.ndarray) -> np.ndarray:
    """Return how many powers of `_GROWTH` each count has passed. Adding 1 allows for no clicks."""
    return np.log(n_clicks + 1) // np.log(_GROWTH)
