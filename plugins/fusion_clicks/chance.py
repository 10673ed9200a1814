"""How often clicks made at random would fall as close together as some did."""

import numpy as np
from scipy.special import gammainc, gammaln

import fusion
from fusion_clicks.scatter import least_scatter

Numbers = np.ndarray | float

# The share of images of random clicks that may have a detection. The sums below are upper bounds.
_FALSE_ALARMS = 0.04
# An image of unstated size reaches back to the origin, but by no more than this many times the
# clicks' span: coordinates may come from a map.
_FURTHEST_ORIGIN = 20.0


def log_chance_groups(
    size: Numbers,
    squares: Numbers,
    raters: Numbers,
    clicks: Numbers,
    volume: Numbers,
    dimensions: int,
) -> np.ndarray:
    """The log of how many groups as tight as these there would be among random clicks.

    The clicks of a group, less their mean, lie in a ball of (size - 1) × dimensions dimensions.

    Args:
        size, squares: A group's clicks, by different raters; and their sum of squared distances
            from their mean.
        raters, clicks, volume: Of the image that it is in.
    """
    free = (size - 1) * dimensions
    ball = free / 2 * np.log(np.pi * squares) - gammaln(free / 2 + 1)
    chance = ball + dimensions / 2 * np.log(size) - (size - 1) * np.log(volume)
    panels = gammaln(raters + 1) - gammaln(size + 1) - gammaln(raters - size + 1)
    # Groups of every size are tried, and 1 / (size × (size - 1)) sums to 1 over them.
    return chance + panels + size * np.log(clicks / raters) + np.log(size * (size - 1))


def beyond_chance(clusters: fusion.DetectionResult) -> np.ndarray:
    """(images,) Whether an image's candidates are too many or too tight for random clicks."""
    clicks, images = clusters.clicks, len(clusters.clicks.images)
    shared = np.flatnonzero(clusters.support > 1)
    if not len(shared):
        return np.zeros(images, bool)
    size, image = clusters.support[shared], clusters.candidates.image[shared]
    dimensions = clicks.coordinates.shape[1]
    rounding = size * dimensions * least_scatter(clicks) ** 2 / 4
    raters = np.bincount(clicks.looks[np.unique(clicks.look), 0], minlength=images)
    made = np.bincount(clicks.image, minlength=images)
    squares, volume = _squares(clusters)[shared] + rounding, _volumes(clicks)
    logs = log_chance_groups(size, squares, raters[image], made[image], volume[image], dimensions)

    # In a crowded image no one group stands out, but their number does.
    order = np.lexsort((logs, image))
    image, expected = image[order], np.exp(logs[order].clip(max=50))
    rank = np.arange(len(image)) - np.searchsorted(image, image) + 1
    if images == 1 and np.isnan(clicks.sizes).all() and size[0] == made[0]:
        return expected < 1  # one click each on one thing, and nothing to show the image's size
    surprising = gammainc(rank, expected) * rank * (rank + 1) < _FALSE_ALARMS
    return np.bincount(image, surprising, images) > 0


def _squares(clusters: fusion.DetectionResult) -> np.ndarray:
    """(candidates,) The sum of squares about each, of each rater's nearest click in it."""
    clicks, inside = clusters.clicks, np.flatnonzero(clusters.assignment >= 0)
    candidate = clusters.assignment[inside]
    gaps = ((clicks.coordinates[inside] - clusters.candidates.position[candidate]) ** 2).sum(axis=1)
    pairs, pair = np.unique(
        candidate * len(clicks.looks) + clicks.look[inside], return_inverse=True
    )
    nearest = np.full(len(pairs), np.inf)
    np.minimum.at(nearest, pair, gaps)
    return np.bincount(pairs // len(clicks.looks), nearest, len(clusters.candidates))


def _volumes(clicks: fusion.Clicks) -> np.ndarray:
    """(images,) Unlike the mixture's, these owe nothing to the scatter, which noise inflates."""
    low, high = clicks.coordinates.min(axis=0), clicks.coordinates.max(axis=0)
    least = 10 * least_scatter(clicks)
    from_origin = np.maximum(high, 0) - np.minimum(low, 0)
    sides = from_origin.clip(least, _FURTHEST_ORIGIN * max((high - low).max(), least))
    return np.where(np.isnan(clicks.sizes), sides, clicks.sizes).prod(axis=1)
