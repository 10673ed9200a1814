"""Testing clusters against the null hypothesis that all clicks are uniformly random."""

from __future__ import annotations

import numpy as np
from scipy.special import gammainc, gammaln

import fusion
from fusion_clicks.scatter import least_scatter

Numbers = np.ndarray | float

# At most this share of the images of random clicks may have a detection. The true share is lower,
# since the sums below are upper bounds.
_FALSE_ALARMS = 0.04
# An image of unstated size is taken to reach back to the origin. But coordinates may come from a
# map, so no side may be more than this many times the span of the clicks.
_FURTHEST_ORIGIN = 20.0
# Each side of such an image is at least this many times the least scatter.
_SHORTEST_SIDE = 10
# The log of an expected number is capped here, so that the number does not overflow.
_LARGEST_LOG = 50


def log_chance_groups(
    size: Numbers,
    sum_of_squares: Numbers,
    n_raters: Numbers,
    n_clicks: Numbers,
    volume: Numbers,
    dimensions: int,
) -> np.ndarray:
    """Return the log of the expected number of groups, among random clicks, as tight as these.

    The arguments are broadcast against each other.

    Args:
        size: The number of clicks in a group, each by a different rater.
        sum_of_squares: The sum of those clicks' squared distances from their mean.
        n_raters: The number of raters of the group's image.
        n_clicks: The number of clicks in that image.
        volume: The area or volume of that image.
        dimensions: The number of coordinates that a click has.
    """
    # A group's offsets from its mean lie in a ball with this many dimensions. The ball's volume
    # gives the probability that a given set of clicks is so tight.
    degrees_of_freedom = (size - 1) * dimensions
    half_degrees = degrees_of_freedom / 2
    log_ball = half_degrees * np.log(np.pi * sum_of_squares) - gammaln(half_degrees + 1)
    log_probability = log_ball + dimensions / 2 * np.log(size) - (size - 1) * np.log(volume)

    # A set of clicks is a choice of the raters, and then of one click from each of them.
    log_rater_choices = gammaln(n_raters + 1) - gammaln(size + 1) - gammaln(n_raters - size + 1)
    log_click_choices = size * np.log(n_clicks / n_raters)
    # Groups of every size are tested. The Bonferroni weights 1 / (size × (size - 1)) sum to 1.
    log_correction = np.log(size * (size - 1))
    return log_probability + log_rater_choices + log_click_choices + log_correction


def beyond_chance(clusters: fusion.DetectionResult) -> np.ndarray:
    """Return whether each image's candidates are too many or too tight for random clicks.

    Only the candidates that two or more raters clicked are tested. Shape: (images,).
    """
    clicks = clusters.clicks
    n_images = len(clicks.images)
    shared = np.flatnonzero(clusters.support > 1)
    if not len(shared):
        return np.zeros(n_images, bool)

    size = clusters.support[shared]
    image = clusters.candidates.image[shared]
    dimensions = clicks.coordinates.shape[1]
    active_raters = np.bincount(clicks.looks[np.unique(clicks.look), 0], minlength=n_images)
    n_clicks = np.bincount(clicks.image, minlength=n_images)
    # Clicks that were rounded to the same coordinates must not count as infinitely tight.
    rounding_squares = size * dimensions * least_scatter(clicks) ** 2 / 4
    log_expected = log_chance_groups(
        size=size,
        sum_of_squares=_sums_of_squares(clusters)[shared] + rounding_squares,
        n_raters=active_raters[image],
        n_clicks=n_clicks[image],
        volume=_image_volumes(clicks)[image],
        dimensions=dimensions,
    )
    expected = np.exp(log_expected.clip(max=_LARGEST_LOG))

    # If the raters clicked once each, all on one thing, then nothing shows the image's size. It is
    # enough that chance would give less than one such group.
    if n_images == 1 and np.isnan(clicks.sizes).all() and size[0] == n_clicks[0]:
        return expected < 1

    # In a crowded image no one group stands out, but their number does. So the k-th tightest group
    # is tested by the Poisson probability of k or more groups as tight. The Bonferroni weights
    # 1 / (k × (k + 1)) sum to 1.
    order = np.lexsort((log_expected, image))
    image = image[order]
    rank = np.arange(len(image)) - np.searchsorted(image, image) + 1
    p_value = gammainc(rank, expected[order])
    is_significant = p_value * rank * (rank + 1) < _FALSE_ALARMS
    return np.bincount(image, weights=is_significant, minlength=n_images) > 0


def _sums_of_squares(clusters: fusion.DetectionResult) -> np.ndarray:
    """Return the sum of the squared distances of each candidate's clicks. Shape: (candidates,).

    If a rater has several clicks in a candidate, only the nearest counts.
    """
    clicks = clusters.clicks
    n_looks = len(clicks.looks)
    assigned = np.flatnonzero(clusters.assignment >= 0)
    candidate = clusters.assignment[assigned]
    position = clusters.candidates.position
    squared_distance = ((clicks.coordinates[assigned] - position[candidate]) ** 2).sum(axis=1)

    # Each pair of a candidate and a look is coded as one integer.
    codes, pair = np.unique(candidate * n_looks + clicks.look[assigned], return_inverse=True)
    nearest = np.full(len(codes), np.inf)
    np.minimum.at(nearest, pair, squared_distance)
    return np.bincount(codes // n_looks, weights=nearest, minlength=len(clusters.candidates))


def _image_volumes(clicks: fusion.Clicks) -> np.ndarray:
    """Return each image's area or volume, guessing the sizes that are unstated. Shape: (images,).

    Unlike the mixture's guess, this one does not use the estimated scatter, which noise inflates.
    """
    low = clicks.coordinates.min(axis=0)
    high = clicks.coordinates.max(axis=0)
    shortest_side = _SHORTEST_SIDE * least_scatter(clicks)
    longest_side = _FURTHEST_ORIGIN * max((high - low).max(), shortest_side)
    span_with_origin = np.maximum(high, 0) - np.minimum(low, 0)
    guessed_sides = span_with_origin.clip(shortest_side, longest_side)
    return np.where(np.isnan(clicks.sizes), guessed_sides, clicks.sizes).prod(axis=1)
