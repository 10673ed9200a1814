"""EM for a weighted mixture with a given number of components, and two ways to choose that."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import entr

from fusion import em
from fusion_wdem.weights import FixedWeights


@dataclass(frozen=True, eq=False)
class Mixture:
    """The proportions fall short of 1 by the share of uniform outliers, if the model has them.

    Diagonal covariances are held as (components, dimensions) variances.
    """

    proportions: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    def take(self, chosen: np.ndarray) -> Mixture:
        return Mixture(self.proportions[chosen], self.means[chosen], self.covariances[chosen])


@dataclass(frozen=True, eq=False)
class Fit:
    mixture: Mixture
    log_likelihood: float
    iterations: int
    converged: bool
    criterion: float = 0.0  # message length or BIC; lower is better


@dataclass(frozen=True, eq=False)
class Problem:
    """Points with their weights, and the rules of the fit.

    Attributes:
        floor: (dimensions,) Variance added to that of a cluster's typical point.
        log_volume: Of the box that uniform outliers fill; None if the model has none.
    """

    cloud: em.Cloud
    weights: FixedWeights
    floor: np.ndarray
    log_volume: float | None
    max_iter: int
    tol: float

    def log_densities(
        self, means: np.ndarray, covariances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(components, points) twice: the log-densities, and the expected weights."""
        squares, peaks = self.cloud.distances(means, covariances)
        logs, expected = self.weights.expect(squares)
        logs += peaks[:, None]
        return logs, expected

    def expect(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray, float]:
        """Responsibilities (less the outliers' share), expected weights, and the log-likelihood."""
        logs, expected = self.log_densities(mixture.means, mixture.covariances)
        logs += np.log(mixture.proportions)[:, None]
        if self.log_volume is not None:
            stray = np.log(max(1 - mixture.proportions.sum(), 1e-12)) - self.log_volume
            logs = np.vstack([logs, np.full(self.cloud.size, stray)])
        shares, totals = em.responsibilities(logs)
        return shares[: len(mixture.means)], expected, float(totals.sum())

    def maximise(self, shares: np.ndarray, expected: np.ndarray) -> Mixture:
        """Equations 25 to 27."""
        weighted, counts = shares * expected, shares.sum(axis=1).clip(min=1e-300)
        means, squares = self.cloud.moments(weighted, compact=True)
        floor = self.floor if squares.ndim == 2 else np.diag(self.floor)
        squares += np.multiply.outer(weighted.sum(axis=1).clip(min=1e-300), floor)
        return Mixture(counts / self.cloud.size, means, (squares.T / counts).T)

    def start(self, labels: np.ndarray) -> Mixture:
        shares = (labels == np.arange(labels.max() + 1)[:, None]) * 1.0
        mixture = self.maximise(shares, self.weights.weights)
        return replace(
            mixture, proportions=mixture.proportions * (1 if self.log_volume is None else 0.9)
        )

    def run(self, mixture: Mixture) -> Fit:
        """Until the mean log-likelihood gains less than `tol`."""
        before, converged, iterations = -np.inf, False, 0
        while True:
            shares, expected, likelihood = self.expect(mixture)
            converged = abs(likelihood - before) < self.tol * self.cloud.size
            if converged or iterations == self.max_iter:
                return Fit(mixture, likelihood, iterations, converged)
            mixture, before, iterations = (
                self.maximise(shares, expected),
                likelihood,
                iterations + 1,
            )

    def with_bic(self, fit: Fit) -> Fit:
        free = len(fit.mixture.means) * (self.cloud.parameters + 1)
        if self.log_volume is None:  # with no share for outliers, the proportions sum to 1
            free -= 1
        return replace(fit, criterion=free * np.log(self.cloud.size) - 2 * fit.log_likelihood)

    def with_small_sample_icl(self, fit: Fit) -> Fit:
        """BIC plus twice the entropy, plus Hurvich and Tsai's correction for each small cluster.

        The message length charges almost nothing for a cluster of a few points, while the closest
        few points of any sample have a huge likelihood.
        """
        shares = self.expect(fit.mixture)[0]
        sizes, spare = shares.sum(axis=1), self.cloud.dimensions + 2
        if self.cloud.parameters == 2 * self.cloud.dimensions:
            spare = 3  # each variance is estimated alone
        small_sample_bias = self.cloud.parameters * spare / (sizes - spare).clip(min=1e-3)
        extra = 2 * (entr(shares).sum() + small_sample_bias.sum())
        return replace(fit, criterion=self.with_bic(fit).criterion + extra)

    def pruned_fits(self, mixture: Mixture, fewest: int) -> list[Fit]:
        """Algorithm 1: component-wise EM from many components down to `fewest`."""
        fits: list[Fit] = []
        while True:
            fits.append(self._component_wise(mixture, fewest))
            mixture = fits[-1].mixture
            if len(mixture.means) <= fewest:
                iterations = sum(fit.iterations for fit in fits)
                return [replace(fit, iterations=iterations) for fit in fits]
            mixture = mixture.take(np.arange(len(mixture.means)) != mixture.proportions.argmin())

    def _component_wise(self, mixture: Mixture, fewest: int) -> Fit:
        size, half = self.cloud.size, self.cloud.parameters / 2
        proportions = mixture.proportions / mixture.proportions.sum()
        means, covariances = mixture.means.copy(), mixture.covariances.copy()
        logs, expected = self.log_densities(means, covariances)
        expected, length, converged = expected.copy(), np.inf, False
        for iteration in range(1, self.max_iter + 1):  # noqa: B007
            # Densities relative to each point's best, so that one component's turn is cheap.
            top = logs[proportions > 0].max(axis=0)
            densities = np.exp((logs - top).clip(-600, 100))
            for k in np.flatnonzero(proportions):
                inverse = 1 / (proportions @ densities)
                support = (proportions * (densities @ inverse) - half).clip(min=0)  # equation 37
                shares = proportions[k] * densities[k] * inverse
                if support[k] > 0:
                    proportions[k] = support[k] / support.sum()
                elif np.count_nonzero(proportions) > fewest:
                    proportions[k] = 0
                proportions /= proportions.sum()
                if proportions[k]:
                    part = self.maximise(shares[None], expected[k])
                    means[k], covariances[k] = part.means[0], part.covariances[0]
                    logs[k], expected[k] = (
                        a[0] for a in self.log_densities(part.means, part.covariances)
                    )
                    densities[k] = np.exp((logs[k] - top).clip(-600, 100))
            alive = proportions > 0
            likelihood = float((np.log(proportions @ densities) + top).sum())
            parameter_length = half * np.log(proportions[alive]).sum() + alive.sum() * (
                half + 0.5
            ) * (1 + np.log(size / 12))
            before, length = length, parameter_length - likelihood
            if converged := abs(before - length) < self.tol * size:
                break
        shares = proportions[:, None] * densities / (proportions @ densities)
        # Equation 36 has the complete-data likelihood, which is less by the entropy.
        length += entr(shares).sum()
        return Fit(
            Mixture(proportions, means, covariances).take(alive),
            likelihood,
            iteration,
            bool(converged),
            length,
        )
