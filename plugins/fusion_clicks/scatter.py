"""How far clicks on one object fall from each other, and how large the images are."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gamma

import fusion

# Set by hand on the public and simulated sets. docs/constants.md has what each is worth.
# The neighbour, among a rater's own clicks, whose distance gives that rater's local density.
_DENSITY_NEIGHBOUR = 5
# How many pairs of a click and another rater are sampled: in all, and at least in each image.
_PAIRS, _LEAST_PAIRS_AN_IMAGE = 6_000, 30
# An image of unknown size extends this many scatters past the outermost clicks.
_MARGIN = 6.0
# In pairs of clicks: how strongly one image's scatter is held to that of all images.
_POOLING = 30.0
# Whatever the clicks suggest, an object is a small part of an image whose size is stated.
_LARGEST_SHARE = 0.1


def volumes(clicks: fusion.Clicks, scatter: np.ndarray) -> np.ndarray:
    """(images,) Each image's area or volume. Unstated sizes are the span of all the clicks."""
    return _volumes(clicks, _span(clicks), scatter)


def _span(clicks: fusion.Clicks) -> np.ndarray:
    return np.array([np.ptp(axis) if len(axis) else 1.0 for axis in clicks.coordinates.T])


def _volumes(clicks: fusion.Clicks, span: np.ndarray, scatter: np.ndarray) -> np.ndarray:
    estimated = span + 2 * _MARGIN * scatter[:, None]
    sizes = np.where(np.isnan(clicks.sizes), estimated, clicks.sizes)
    # A thin slab holds its clicks no more densely than their own scatter does.
    return np.maximum(sizes, 4 * scatter[:, None]).prod(axis=1)


def least_scatter(clicks: fusion.Clicks) -> float:
    """What rounding to the coordinates' grid adds, so that equal clicks have some spread."""
    steps = np.concatenate([np.diff(np.sort(axis)) for axis in clicks.coordinates.T])
    size = np.abs(clicks.coordinates).max(initial=0) or 1.0
    steps = steps[steps > 1e-9 * size]
    if len(steps) < 4 * clicks.coordinates.shape[1]:
        # Too few values to show a grid: their gaps are the distances between objects.
        return float(steps.min()) / 20 if len(steps) else size * 1e-3
    return float(np.quantile(steps, 0.1, method="lower")) / 3


def scatter_of(candidates: fusion.Candidates, images: int) -> np.ndarray:
    """(images,) The scatter that earlier candidates show; 0 where there are none."""
    variances = np.trace(candidates.covariance, axis1=1, axis2=2) / candidates.position.shape[1]
    totals = np.bincount(candidates.image, variances, images)
    return np.sqrt(totals / np.bincount(candidates.image, minlength=images).clip(min=1))


def estimate_scatter(clicks: fusion.Clicks, floor: float, rng: np.random.Generator) -> np.ndarray:
    """(images,) The standard deviation, along one axis, of clicks round their object.

    From a click, another rater's nearest click is either on the same object, or is as far off as
    that rater's local density makes likely. EM tells the two apart.
    """
    dimensions = clicks.coordinates.shape[1]
    image, near, density, others_clicks = _nearest_clicks_of_others(clicks, rng)
    if not len(near):
        return np.full(len(clicks.images), floor)

    span = _span(clicks)

    def fit(
        group: np.ndarray,
        variance: np.ndarray,
        share: np.ndarray,
        strength: float,
        most: np.ndarray,
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """The log-likelihood, and each group's variance and share of pairs on one object."""
        usual, groups = variance, len(variance)
        for _ in range(40):
            whole = _volumes(clicks, span, np.sqrt(variance) * np.ones(len(clicks.images)))
            height = share / (4 * np.pi * variance) ** (dimensions / 2)
            same = height[group] * np.exp(np.maximum(-(near**2) / (4 * variance[group]), -200))
            other = (1 - share[group]) * np.where(
                np.isnan(density), others_clicks / whole[image], density
            )
            matched = same / (same + other) / 2  # a pair can be drawn from either end
            count = np.bincount(group, matched, groups)
            share = (count + 0.5) / (np.bincount(group, None, groups) / 2 + 1)
            squares = np.bincount(group, matched * near**2, groups) / (2 * dimensions)
            before, variance = variance, (squares + strength * usual) / (count + strength)
            variance = variance.clip(floor**2, most**2)
            if np.all(np.abs(variance - before) <= 0.01 * before):
                break
        return np.log(same + other).sum(), variance, share

    # Where each rater clicks few of the objects, only the very nearest pairs are on one object.
    together, images = np.zeros(len(near), int), len(clicks.images)
    shares = [share for share in (0.3, 0.02) if share == 0.3 or share * len(near) > 20]
    starts = [np.array([max(np.quantile(near, share / 2), floor) ** 2, share]) for share in shares]
    runs = [fit(together, start[:1], start[1:], 1e-3, np.array(np.inf)) for start in starts]
    _, variance, share = max(runs, key=lambda run: run[0])
    variance *= 1 + 4 / (share * len(near) + 1)  # from few pairs, too large is the safer error
    sizes = np.nan_to_num(clicks.sizes[:, :2].min(axis=1), nan=1e100)
    most = np.maximum(_LARGEST_SHARE * sizes, floor)
    return np.sqrt(fit(image, variance.repeat(images), share.repeat(images), _POOLING, most)[1])


def _nearest_clicks_of_others(
    clicks: fusion.Clicks, rng: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """For sampled pairs of a click and another rater: the image, and the distance to that rater's
    nearest click; and that rater's density of clicks there, and their number in the image.

    The density is NaN if they made too few clicks to estimate it.
    """
    dimensions = clicks.coordinates.shape[1]
    made = np.bincount(clicks.look, minlength=len(clicks.looks))
    active, look, made = (
        np.flatnonzero(made),
        (np.cumsum(made > 0) - 1)[clicks.look],
        made[made > 0],
    )
    image = clicks.image
    raters = np.bincount(clicks.looks[active, 0], minlength=len(clicks.images))
    sizes = np.bincount(image, minlength=len(raters))
    possible = sizes * (raters - 1).clip(min=0)
    drawn = np.minimum(possible, max(_PAIRS // len(raters), _LEAST_PAIRS_AN_IMAGE))
    of = np.repeat(np.arange(len(raters)), drawn)
    # Evenly spaced through each image's pairs, so that a small image gives each pair once.
    rank = np.arange(len(of)) - (np.cumsum(drawn) - drawn)[of]
    pair = ((rank + rng.random(len(of))) * (possible / drawn.clip(min=1))[of]).astype(int)
    within, step = np.divmod(pair, raters[of] - 1)
    click, first = (np.cumsum(sizes) - sizes)[of] + within, (np.cumsum(raters) - raters)[of]
    other = first + (look[click] - first + 1 + step) % raters[of]
    if not len(click):
        return of, np.zeros(0), np.zeros(0), np.zeros(0)

    apart = 2 * np.linalg.norm(_span(clicks)) or 1.0
    tree = KDTree(np.column_stack([look * apart, clicks.coordinates]), balanced_tree=False)
    asked = np.column_stack([other * apart, clicks.coordinates[click]])
    near, far = tree.query(asked, [1, _DENSITY_NEIGHBOUR], distance_upper_bound=0.75 * apart)[0].T
    ball = np.pi ** (dimensions / 2) / gamma(dimensions / 2 + 1) * far**dimensions
    is_local = np.isfinite(far) & (far > near)
    return of, near, (_DENSITY_NEIGHBOUR - 1) / np.where(is_local, ball, np.nan), made[other]
