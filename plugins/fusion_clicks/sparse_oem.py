"""OEM for crowded images: seeded at density peaks, local, and pruned many components at a time.

Coordinates are in units of each image's scatter, and many images are fitted in one set of arrays.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

import fusion
from fusion_clicks import moves
from fusion_clicks.batches import Batch
from fusion_clicks.gathering import gathered
from fusion_clicks.scene import Components, Fit, Scene

# Set by hand on the public and simulated sets. docs/constants.md has what each is worth.
# Lengths are in scatters.
_DOUBLE_CLICK = 0.3  # a rater's clicks this close together are one click
_BANDWIDTH = 0.8  # of the kernel density whose peaks seed the components
_PEAK_GAP = 1.6  # of two peaks this close, only the higher is a seed
_FAINTEST = 0.005  # the least share of a typical peak's clicks that a seed has
_NEARBY = 3  # components that a click can belong to
_REACH = 12.0  # beyond which a component is not among those
_STEPS_A_ROUND = 4  # of EM, between rounds of merging and dropping
_SETTLED = 0.05  # the largest move of a mean at convergence
# How many clicks the priors on a rater's relative variance and reliability count for.
_RATER_SPREAD, _RATER_RELIABILITY = 5.0, 4.0


@dataclass
class _Raters:
    """For each look: the share of clicks on objects, and the relative variance of those."""

    reliability: np.ndarray
    spread: np.ndarray


def density_peaks(scene: Scene) -> Components:
    """Local maxima of the clicks' smoothed density, found on a grid so that crowds cost little."""
    cell, cells = scene.cells(0.5)
    count, image = np.bincount(cell).astype(float), np.zeros(cells, int)
    image[cell] = scene.image
    centre = np.column_stack([np.bincount(cell, axis) / count for axis in scene.z.T])
    a, b = (
        KDTree(scene.apart(image, centre), balanced_tree=False)
        .query_pairs(2.5, output_type="ndarray")
        .T
    )
    squares = ((centre[a] - centre[b]) ** 2).sum(axis=1)
    kernel = np.exp(-squares / (2 * _BANDWIDTH**2))
    density = (
        count
        + np.bincount(a, kernel * count[b], len(count))
        + np.bincount(b, kernel * count[a], len(count))
    )
    around = count + np.bincount(a, count[b], len(count)) + np.bincount(b, count[a], len(count))
    # Rounded, so that equal densities stay equal in other units.
    rank = np.argsort(np.argsort(density.round(6), kind="stable"))
    close = squares < _PEAK_GAP**2
    is_peak = around >= 2
    is_peak[np.where(rank[a] < rank[b], a, b)[close]] = False
    # Among thousands of raters, stray clicks make peaks everywhere, which take long to merge away.
    clicks = around * is_peak
    typical = np.bincount(image, clicks**2) / np.bincount(image, clicks).clip(min=1)
    is_peak &= around >= _FAINTEST * typical[image]
    return Components.round(image[is_peak], centre[is_peak], around[is_peak])


def cluster_batch(batch: Batch, max_iter: int) -> fusion.DetectionResult:
    clicks, unit = batch.clicks, batch.scatter
    first_clicks = np.searchsorted(clicks.image, np.arange(len(unit)))
    origin = np.minimum.reduceat(clicks.coordinates, first_clicks)
    z = (clicks.coordinates - origin[clicks.image]) / unit[clicks.image, None]
    kept, place = _without_double_clicks(clicks.look, z)
    volume, least = batch.volume / unit ** z.shape[1], (batch.least_scatter / unit) ** 2
    scene = Scene(z[kept], clicks.look[kept], clicks.looks[:, 0], volume, least)
    if (start := batch.start) is None:
        fit, iterations, converged = _fit(scene, density_peaks(scene), _STEPS_A_ROUND, 2, max_iter)
    else:
        scale = unit[start.image, None]
        usual = np.bincount(scene.image)[start.image] / np.bincount(start.image)[start.image]
        mean, covariance = (
            (start.position - origin[start.image]) / scale,
            start.covariance / scale[..., None] ** 2,
        )
        known = Components(start.image, mean, covariance, usual, start.identity)
        fit, iterations, converged = _fit(scene, _with_newcomers(scene, known), 2, 0, max_iter)
    found, scale = fit.components, unit[fit.components.image, None]
    position, covariance = (
        found.mean * scale + origin[found.image],
        found.covariance * scale[..., None] ** 2,
    )
    result = fusion.DetectionResult(
        clicks=clicks,
        candidates=fusion.Candidates(
            found.image, position, covariance, np.ones(len(scale)), found.identity
        ),
        assignment=fit.assignment[place],
        inlier=1 - fit.stray[place],
        iterations=iterations,
        converged=converged,
    )
    return gathered(batch, result)


def _without_double_clicks(look: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The clicks to keep, and which of those stands for each click."""
    tree, twin = KDTree(np.column_stack([look, z]), balanced_tree=False), np.arange(len(z))
    first, again = tree.query_pairs(_DOUBLE_CLICK, output_type="ndarray").T
    np.minimum.at(twin, again, first)
    return np.unique(twin, return_inverse=True)


def _with_newcomers(scene: Scene, known: Components) -> Components:
    """Add the peaks of clicks that are far from all known components, if they could survive."""
    tree = KDTree(scene.apart(known.image, known.mean))
    far = tree.query(scene.apart(scene.image, scene.z), distance_upper_bound=3)[0] > 3
    if far.sum() < 2:
        return known
    peaks = density_peaks(replace(scene, z=scene.z[far], look=scene.look[far]))
    few_raters = np.bincount(scene.look_image)[peaks.image] < 10
    return Components.join(known, peaks.take((peaks.clicks > 2) | few_raters))


def _fit(
    scene: Scene, components: Components, steps: int, splits: int, max_iter: int
) -> tuple[Fit, int, bool]:
    """Alternate a few EM steps with moves. Also returns the iterations and whether it converged."""
    looks, iterations = len(scene.look_image), 0
    raters = _Raters(np.full(looks, 0.8), np.ones(looks))
    is_update = not splits
    while True:
        nearby = _nearby(scene, components)
        for _ in range(min(steps, max_iter - iterations)):
            before = components.mean
            fit = _step(scene, components, raters, nearby)
            components, iterations = fit.components, iterations + 1
        if is_update and iterations > steps:
            return fit, iterations, True  # what is left to do falls to the next update
        moved = np.abs(components.mean - before).max(axis=1, initial=0)
        changed = moves.simplified(scene, fit)
        if changed is None and splits:
            changed, splits = moves.split(scene, fit), splits - 1
        converged = changed is None and (
            is_update or np.mean(np.append(moved, 0) > _SETTLED) <= 0.01
        )
        if converged or iterations >= max_iter:
            return fit, iterations, bool(converged)
        components = changed or components


def _nearby(scene: Scene, components: Components) -> np.ndarray:
    """(nearby, clicks) Component numbers; one past the last stands for none."""
    tree = KDTree(scene.apart(components.image, components.mean))
    widest = np.sqrt(np.trace(components.covariance, axis1=1, axis2=2).max(initial=1))
    reach = min(max(_REACH, 4 * widest), scene.gap / 2)
    found = tree.query(scene.apart(scene.image, scene.z), _NEARBY, distance_upper_bound=reach)[1]
    return np.ascontiguousarray(found.T)


def _step(scene: Scene, components: Components, raters: _Raters, nearby: np.ndarray) -> Fit:
    """One E-step and M-step: equations 8, 9 and 12 to 15, with priors. Updates `raters`."""
    size, dimensions = components.mean.shape
    slot, click = np.nonzero(nearby < size)
    of, look = nearby[slot, click], scene.look[click]
    looks, images = len(scene.look_image), len(scene.volume)
    gaps = [scene.z[click, i] - components.mean[of, i] for i in range(dimensions)]
    precision = np.linalg.inv(components.covariance)
    entries = [(i, j) for i in range(dimensions) for j in range(i, dimensions)]
    products = [gaps[i] * gaps[j] for i, j in entries]
    distance = sum(
        (precision[:, i, j] * (1 + (i != j)))[of] * product
        for (i, j), product in zip(entries, products, strict=True)
    )
    share = components.clicks / np.bincount(components.image, components.clicks)[
        components.image
    ].clip(min=1e-9)
    height = share * np.sqrt(np.linalg.det(precision) / (2 * np.pi) ** dimensions)
    # Each component's density over the outliers', for this rater.
    odds = raters.reliability / (1 - raters.reliability) * scene.volume[scene.look_image]
    rater_precision = (1 / raters.spread)[look]
    ratio = (
        height[of]
        * (odds / raters.spread ** (dimensions / 2))[look]
        * np.exp(-0.5 * distance * rater_precision)
    )
    total = 1 + np.bincount(click, ratio, len(scene.z))
    responsibilities = ratio / total[click]

    count, weights = np.bincount(of, responsibilities, size), responsibilities * rater_precision
    weight = np.bincount(of, weights, size).clip(min=1e-12)
    shift = np.column_stack([np.bincount(of, weights * gap, size) / weight for gap in gaps])
    squares = np.empty((size, dimensions, dimensions))
    for (i, j), product in zip(entries, products, strict=True):
        moment = np.bincount(of, weights * product, size) - weight * shift[:, i] * shift[:, j]
        squares[:, i, j] = squares[:, j, i] = moment
    traces = np.bincount(components.image, np.trace(squares, axis1=1, axis2=2), images) / dimensions
    freedom = np.bincount(components.image, (count - 1).clip(min=0), images)
    pooled = np.maximum((traces + moves.POOLING) / (freedom + moves.POOLING), scene.least_variance)

    made, good = (
        np.bincount(scene.look, minlength=looks),
        np.bincount(look, responsibilities, looks),
    )
    usual = (np.bincount(scene.look_image, good, images) + 2) / (
        np.bincount(scene.image, minlength=images) + 3
    )
    raters.reliability = (good + _RATER_RELIABILITY * usual[scene.look_image]) / (
        made + _RATER_RELIABILITY
    )
    spread = (
        np.bincount(look, responsibilities * distance, looks) / dimensions + _RATER_SPREAD
    ) / (good + _RATER_SPREAD)
    raters.spread = spread.clip(0.25, 25)

    covariance = moves.shrunk_covariances(squares, count, pooled[components.image])
    fitted = Components(
        components.image, components.mean + shift, covariance, count, components.identity
    )
    table = np.zeros(nearby.shape)
    table[slot, click] = responsibilities
    return Fit(fitted, nearby, table, 1 / total, squares, weight, pooled)
