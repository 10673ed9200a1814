"""When an online update may build on the last result, and when it starts afresh."""

import numpy as np

import fusion

# A smaller factor follows the batch result more closely, and costs more refits.
_GROWTH = 1.6


def needs_refit(clicks: fusion.Clicks) -> np.ndarray:
    """(images,) Those whose clicks have passed another power of 1.6, or that have no candidates.

    Early mistakes therefore do not last, and all the refits together cost about as much as three
    of the last.
    """
    earlier, images = clicks.earlier, len(clicks.images)
    if earlier is None:
        return np.ones(images, bool)
    powers = np.log(
        [earlier.clicks + 1, np.bincount(clicks.image, minlength=images) + 1]
    ) // np.log(_GROWTH)
    is_empty = np.bincount(earlier.candidates.image, minlength=images) == 0
    return earlier.changed & ((powers[1] > powers[0]) | is_empty)
