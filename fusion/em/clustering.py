"""Weighted k-means, as a method of its own and as a start for Gaussian mixtures."""

from typing import NamedTuple

import numpy as np

# Costs this close, relatively, differ only by rounding. The first of them wins.
_TIE = 1e-9
# A squared distance under this share of the largest squared norm is rounding, and counts as 0.
_ROUNDING = 1e-12
# Lloyd's algorithm stops when an iteration lowers the cost by less than this share.
_LEAST_IMPROVEMENT = 1e-4


class _Run(NamedTuple):
    """The outcome of one run. Its cost is the weighted sum of squared distances to the centres."""

    cost: float
    centres: np.ndarray
    labels: np.ndarray


def k_means(
    points: np.ndarray,
    clusters: int,
    rng: np.random.Generator,
    *,
    weights: np.ndarray | None = None,
    restarts: int = 1,
    max_iter: int = 100,
) -> tuple[np.ndarray, np.ndarray]:
    """Cluster points by Lloyd's algorithm, from greedy k-means++ starts.

    Args:
        points: (points, dimensions) The data.
        clusters: How many clusters to look for. Empty ones are dropped, so there may be fewer.
        rng: The generator that draws the starts.
        weights: (points,) How much each point counts. By default all count equally.
        restarts: The number of runs. The one with the least sum of squares is kept.
        max_iter: The most iterations of each run.

    Returns:
        The (clusters, dimensions) centres, and each point's cluster.

    Example:
        >>> import numpy as np
        >>> from fusion import em
        >>> points = np.array([[0.0], [1.0], [10.0], [11.0]])
        >>> centres, labels = em.k_means(points, 2, np.random.default_rng(0))
        >>> centres[labels].ravel().tolist()
        [0.5, 0.5, 10.5, 10.5]
    """
    if weights is None:
        weights = np.ones(len(points))
    mean = points.mean(axis=0)
    centred = points - mean
    runs = []
    for _ in range(restarts):
        start = _k_means_plus_plus(centred, weights, clusters, rng)
        runs.append(_lloyd(centred, weights, start, max_iter))
    least_cost = min(run.cost for run in runs)
    best = next(run for run in runs if run.cost <= least_cost * (1 + _TIE))
    used_clusters, labels = np.unique(best.labels, return_inverse=True)
    return best.centres[used_clusters] + mean, labels


def _k_means_plus_plus(
    points: np.ndarray, weights: np.ndarray, clusters: int, rng: np.random.Generator
) -> np.ndarray:
    """Choose up to `clusters` of the points as starting centres, by greedy k-means++.

    For each centre a few candidates are drawn, in proportion to their weight times their squared
    distance from the nearest centre so far. The candidate that leaves the least cost is taken.
    """
    squared_norms = (points**2).sum(axis=1)
    n_candidates = 2 + int(np.log(clusters))
    chosen: list[int] = []
    to_nearest = np.full(len(points), np.inf)
    chances = weights
    while len(chosen) < clusters:
        cumulative = np.cumsum(chances)
        is_any_point_left = cumulative[-1] > 0
        if not is_any_point_left:
            break
        draws = rng.random(n_candidates) * cumulative[-1]
        candidates = np.searchsorted(cumulative, draws).clip(max=len(points) - 1)
        squares = (
            squared_norms - 2 * points[candidates] @ points.T + squared_norms[candidates, None]
        )
        squares = np.where(squares > _ROUNDING * squared_norms.max(), squares, 0)
        to_nearest_by_candidate = np.minimum(squares, to_nearest)
        costs = to_nearest_by_candidate @ weights
        best = int(np.argmax(costs <= costs.min() * (1 + _TIE)))
        chosen.append(candidates[best])
        to_nearest = to_nearest_by_candidate[best]
        chances = to_nearest * weights
    return points[chosen]


def _lloyd(points: np.ndarray, weights: np.ndarray, centres: np.ndarray, max_iter: int) -> _Run:
    """Run Lloyd's algorithm, which moves `centres` in place. An empty cluster's centre stays."""
    from scipy.cluster.vq import vq  # This is slow to import, and only clustering needs it.

    weighted_coordinates = (points * weights[:, None]).T.copy()
    previous_cost = np.inf
    for _ in range(max_iter):
        labels, distances = vq(points, centres, check_finite=False)
        totals = np.bincount(labels, weights, len(centres))
        sums = np.column_stack(
            [np.bincount(labels, coordinate, len(centres)) for coordinate in weighted_coordinates]
        )
        has_points = totals > 0
        centres[has_points] = sums[has_points] / totals[has_points, None]
        cost = float(distances**2 @ weights)
        if cost >= previous_cost * (1 - _LEAST_IMPROVEMENT):
            break
        previous_cost = cost
    return _Run(cost, centres, labels)
