"""The parts of Gaussian-mixture EM that every variant shares, and k-means to start from."""

from collections.abc import Iterator

import numpy as np

_KEPT_CELLS = 1 << 24


class Cloud:
    """Points, ready for repeated E- and M-steps.

    Distances and moments are both linear in a point's products of coordinates, so with those at
    hand each step is one matrix product for all components. That loses precision on clusters
    under about 1e-6 of the data's width, so keep variances above 1e-10 of the data's.

    Covariances are (components, dimensions, dimensions); `diagonal` keeps the rest zero. Such a
    cloud also works with (components, dimensions) variances, which cost far less.
    """

    def __init__(self, points: np.ndarray, diagonal: bool = False) -> None:
        self.size, self.dimensions = points.shape
        self._centre = points.mean(axis=0)
        self._points = np.ascontiguousarray((points - self._centre).T)
        axes = np.arange(self.dimensions)
        self._rows, self._columns = (axes, axes) if diagonal else np.triu_indices(self.dimensions)
        self._is_diagonal = diagonal
        self._twice = 2.0 - (self._rows == self._columns)
        self._step = max(_KEPT_CELLS // (self.parameters + 1), 1)
        self._kept: list[np.ndarray] | None = None
        if self.size <= self._step:
            self._kept = list(self._features())

    @property
    def parameters(self) -> int:
        """The number of free parameters in one component's mean and covariance."""
        return len(self._rows) + self.dimensions

    def _features(self) -> Iterator[np.ndarray]:
        if self._kept is not None:
            yield from self._kept
            return
        for start in range(0, self.size, self._step):
            part = self._points[:, start : start + self._step]
            yield np.vstack([part[self._rows] * part[self._columns], part, np.ones(part.shape[1])])

    def distances(
        self, means: np.ndarray, covariances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(components, points) squared Mahalanobis distances, and each peak's log-density."""
        centred = means - self._centre
        if covariances.ndim == 2:
            quadratic, log_sizes = 1 / covariances, np.log(covariances).sum(axis=1)
            precision_times_mean = quadratic * centred
        else:
            precisions, log_sizes = np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1]
            precision_times_mean = (precisions @ centred[:, :, None])[:, :, 0]
            quadratic = precisions[:, self._rows, self._columns] * self._twice
        terms = np.concatenate(
            [
                quadratic,
                -2 * precision_times_mean,
                (precision_times_mean * centred).sum(axis=1, keepdims=True),
            ],
            axis=1,
        )
        parts = [terms @ features for features in self._features()]
        squares = np.hstack(parts) if parts[1:] else parts[0]
        peaks = -(log_sizes + self.dimensions * np.log(2 * np.pi)) / 2
        return np.maximum(squares, 0, out=squares), peaks

    def moments(self, weights: np.ndarray, compact: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """Means, and sums of squares about them, under (components, points) weights.

        With `compact`, a diagonal cloud gives only the diagonals.
        """
        starts = range(0, self.size, self._step)
        sums = sum(
            weights[:, at : at + self._step] @ part.T
            for at, part in zip(starts, self._features(), strict=True)
        )
        assert isinstance(sums, np.ndarray)
        products, totals = len(self._rows), sums[:, -1:]
        means = sums[:, products:-1] / np.maximum(totals, 1e-300)
        entries = sums[:, :products] - totals * means[:, self._rows] * means[:, self._columns]
        if compact and self._is_diagonal:
            return means + self._centre, entries
        squares = np.zeros((len(weights), self.dimensions, self.dimensions))
        squares[:, self._rows, self._columns] = squares[:, self._columns, self._rows] = entries
        return means + self._centre, squares


def responsibilities(log_joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Normalise (components, points) log-densities in place. Also returns the log totals."""
    top = log_joint.max(axis=0)
    log_joint -= top
    # exp is many times slower where it underflows.
    shares = np.exp(np.maximum(log_joint, -600, out=log_joint), out=log_joint)
    total = shares.sum(axis=0)
    shares /= total
    return shares, top + np.log(total)


def k_means(
    points: np.ndarray,
    clusters: int,
    rng: np.random.Generator,
    *,
    weights: np.ndarray | None = None,
    restarts: int = 1,
    max_iter: int = 100,
) -> tuple[np.ndarray, np.ndarray]:
    """Centres and labels of the best of some greedy k-means++ runs. Empty clusters are dropped."""
    weights = np.ones(len(points)) if weights is None else weights
    centre = points.mean(axis=0)
    centred = points - centre
    runs = [
        _lloyd(centred, weights, _k_means_plus_plus(centred, weights, clusters, rng), max_iter)
        for _ in range(restarts)
    ]
    least = min(run[0] for run in runs)
    _, centres, labels = next(run for run in runs if run[0] <= least * (1 + 1e-9))
    used, labels = np.unique(labels, return_inverse=True)
    return centres[used] + centre, labels


def _k_means_plus_plus(
    points: np.ndarray, weights: np.ndarray, clusters: int, rng: np.random.Generator
) -> np.ndarray:
    norms = (points**2).sum(axis=1)
    tries, chosen = 2 + int(np.log(clusters)), list[int]()
    nearest, chances = np.full(len(points), np.inf), weights
    while len(chosen) < clusters and (cumulative := np.cumsum(chances))[-1] > 0:
        drawn = np.searchsorted(cumulative, rng.random(tries) * cumulative[-1]).clip(
            max=len(points) - 1
        )
        squares = norms - 2 * points[drawn] @ points.T + norms[drawn, None]
        options = np.minimum(np.where(squares > 1e-12 * norms.max(), squares, 0), nearest)
        costs = options @ weights
        best = int(np.argmax(costs <= costs.min() * (1 + 1e-9)))
        chosen.append(drawn[best])
        nearest, chances = options[best], options[best] * weights
    return points[chosen]


def _lloyd(
    points: np.ndarray, weights: np.ndarray, centres: np.ndarray, max_iter: int
) -> tuple[float, np.ndarray, np.ndarray]:
    from scipy.cluster.vq import vq  # slow to import, and only clustering needs it

    weighted, cost = (points * weights[:, None]).T.copy(), np.inf
    for _ in range(max_iter):
        labels, gaps = vq(points, centres, check_finite=False)
        totals = np.bincount(labels, weights, len(centres))
        sums = np.column_stack([np.bincount(labels, axis, len(centres)) for axis in weighted])
        centres[totals > 0] = sums[totals > 0] / totals[totals > 0, None]
        before, cost = cost, float(gaps**2 @ weights)
        if cost >= before * (1 - 1e-4):
            break
    return cost, centres, labels
