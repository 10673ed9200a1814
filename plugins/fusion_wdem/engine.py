"""EM for a weighted-data Gaussian mixture that has a given number of components."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fusion import em
from fusion_wdem.weights import TINY, FixedWeights

# In a model with uniform outliers, the Gaussian components start with this share of the points.
_INITIAL_INLIER_SHARE = 0.9
# The outliers' share is never taken to be less than this, so that its logarithm is finite.
_LEAST_OUTLIER_SHARE = 1e-12


@dataclass(frozen=True, eq=False)
class Mixture:
    """The parameters of a Gaussian mixture.

    Attributes:
        proportions: (components,) If the model has uniform outliers, these fall short of 1 by the
            outliers' share.
        means: (components, dimensions)
        covariances: (components, dimensions, dimensions) for a point of weight 1. Diagonal ones
            are held as (components, dimensions) variances.
    """

    proportions: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @property
    def n_components(self) -> int:
        return len(self.means)

    @property
    def is_diagonal(self) -> bool:
        return self.covariances.ndim == 2

    def take(self, chosen: np.ndarray) -> Mixture:
        """Return the components that a mask or some indices choose, with unchanged proportions."""
        return Mixture(self.proportions[chosen], self.means[chosen], self.covariances[chosen])


@dataclass(frozen=True, eq=False)
class Fit:
    """The outcome of one run of EM.

    Attributes:
        mixture: The fitted parameters.
        log_likelihood: The total over all points.
        iterations: The number of EM iterations.
        converged: Whether EM met its tolerance before its limit on iterations.
        criterion: The BIC, ICL or message length by which fits are compared. Lower is better.
    """

    mixture: Mixture
    log_likelihood: float
    iterations: int
    converged: bool
    criterion: float = 0.0


class Expectation(NamedTuple):
    """The outcome of an E-step.

    Attributes:
        responsibilities: (components, points) Each component's posterior probability. If the model
            has uniform outliers, a point's responsibilities fall short of 1 by their share.
        expected_weights: (components, points) A point's mean weight, if it is in that component.
        log_likelihood: The total over all points.
    """

    responsibilities: np.ndarray
    expected_weights: np.ndarray
    log_likelihood: float


@dataclass(frozen=True, eq=False)
class Problem:
    """Weighted points and the settings of their fit, with the steps of EM as methods.

    Attributes:
        cloud: The points.
        weight_model: Their weights, which are fixed or have gamma priors.
        variance_floor: (dimensions,) This is added to the variance of a cluster's typical point.
        log_volume: The log of the volume of the box that uniform outliers fill. It is None if the
            model has no such outliers.
        max_iter: The most iterations in one run.
        tol: A run stops when the mean log-likelihood of a point changes by less than this.
    """

    cloud: em.Cloud
    weight_model: FixedWeights
    variance_floor: np.ndarray
    log_volume: float | None
    max_iter: int
    tol: float

    def initial_mixture(self, labels: np.ndarray) -> Mixture:
        """Return the mixture that fits a hard clustering, given as (points,) labels from 0."""
        components = np.arange(labels.max() + 1)
        responsibilities = (labels == components[:, None]).astype(float)
        mixture = self.m_step(responsibilities, self.weight_model.weights)
        if self.log_volume is None:
            return mixture
        return replace(mixture, proportions=mixture.proportions * _INITIAL_INLIER_SHARE)

    def run_em(self, mixture: Mixture) -> Fit:
        """Run EM from this mixture, until it converges or reaches `max_iter`."""
        expectation = self.e_step(mixture)
        iterations = 0
        converged = False
        while not converged and iterations < self.max_iter:
            previous_log_likelihood = expectation.log_likelihood
            mixture = self.m_step(expectation.responsibilities, expectation.expected_weights)
            expectation = self.e_step(mixture)
            iterations += 1
            converged = self.has_converged(previous_log_likelihood, expectation.log_likelihood)
        return Fit(mixture, expectation.log_likelihood, iterations, converged)

    def has_converged(self, previous: float, current: float) -> bool:
        """Return whether a total over the points has changed by less than `tol` for each point."""
        return bool(abs(current - previous) < self.tol * self.cloud.size)

    def e_step(self, mixture: Mixture) -> Expectation:
        """Return the responsibilities (equation 6 or 16) and expected weights under a mixture."""
        log_joint, expected_weights = self.log_densities(mixture.means, mixture.covariances)
        log_joint += np.log(mixture.proportions)[:, None]
        if self.log_volume is not None:
            outlier_share = max(1 - mixture.proportions.sum(), _LEAST_OUTLIER_SHARE)
            outlier_log_joint = np.log(outlier_share) - self.log_volume
            log_joint = np.vstack([log_joint, np.full(self.cloud.size, outlier_log_joint)])
        responsibilities, log_likelihoods = em.responsibilities(log_joint)
        return Expectation(
            responsibilities[: mixture.n_components], expected_weights, float(log_likelihoods.sum())
        )

    def log_densities(
        self, means: np.ndarray, covariances: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the log-densities and the expected weights, both as (components, points)."""
        squared_distances, log_peaks = self.cloud.distances(means, covariances)
        log_densities, expected_weights = self.weight_model.evaluate(squared_distances)
        log_densities += log_peaks[:, None]
        return log_densities, expected_weights

    def m_step(self, responsibilities: np.ndarray, expected_weights: np.ndarray) -> Mixture:
        """Return the mixture that maximises the expected log-likelihood (equations 25 to 27).

        Args:
            responsibilities: (components, points)
            expected_weights: (components, points), or (points,) if the components share them.
        """
        weighted_responsibilities = responsibilities * expected_weights
        sizes = responsibilities.sum(axis=1).clip(min=TINY)
        means, scatters = self.cloud.moments(weighted_responsibilities, compact=True)
        # A point's covariance is its cluster's divided by its weight. So the floor is scaled by the
        # cluster's weights, and a typical point gets just the floor.
        floor = self.variance_floor if scatters.ndim == 2 else np.diag(self.variance_floor)
        total_weights = weighted_responsibilities.sum(axis=1).clip(min=TINY)
        scatters += np.multiply.outer(total_weights, floor)
        # Transposing puts the components on the last axis, for full and diagonal ones alike.
        covariances = (scatters.T / sizes).T
        return Mixture(sizes / self.cloud.size, means, covariances)
