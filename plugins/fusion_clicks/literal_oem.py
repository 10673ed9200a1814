"""OEM as the paper's Algorithm 1 states it, and CEM, which is the same without outliers.

Both fit one image at a time, and compare every click with every component. They start with far too
many components. Each time that EM converges, the weakest is removed and EM goes on. The result is
the mixture that had the highest criterion along the way.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

import fusion
from fusion import em
from fusion_clicks.batches import Batch, clicks_per_rater, one_image_result

# EM has converged when the criterion gains less than this fraction of itself (equation 17).
_TOLERANCE = 1e-5
# These three starting values are from section 3.1. The first is the number of components for each
# click of an average rater. The variance of all the clicks is divided by the second.
_STARTING_COMPONENTS_A_CLICK = 6
_STARTING_VARIANCE_DIVISOR = 200
_STARTING_RELIABILITY = 0.9
# A (components, clicks) table may have this many cells, which take 400 MB.
_MOST_CELLS = 50_000_000
# `em.Cloud` loses precision on variances below this fraction of the variance of all the clicks.
_LEAST_RELATIVE_VARIANCE = 1e-10
# A component with no more expected clicks than this is empty.
_EMPTY = 1e-6
# A weak component that awaits its removal has its count divided by this in the mixing weights.
_WEAK_DISCOUNT = 100
# These three keep the arithmetic finite. Smaller responsibilities are set to zero, and smaller
# log-densities and reliabilities are raised to the limit.
_LEAST_RESPONSIBILITY = 1e-250
_LEAST_LOG_DENSITY = -1e300
_LEAST_RELIABILITY = 1e-12


@dataclass(frozen=True, eq=False)
class _Mixture:
    """The parameters of the model (equation 3).

    Attributes:
        means: (components, dimensions)
        covariances: (components, dimensions, dimensions)
        mixing_weights: (components,)
        reliability: (raters,) The probability that a rater's click is not an outlier.
    """

    means: np.ndarray
    covariances: np.ndarray
    mixing_weights: np.ndarray
    reliability: np.ndarray

    @property
    def n_components(self) -> int:
        return len(self.means)

    def without_weakest(self) -> _Mixture:
        """Return the mixture without the component that has the smallest mixing weight."""
        is_kept = np.arange(self.n_components) != self.mixing_weights.argmin()
        return replace(
            self,
            means=self.means[is_kept],
            covariances=self.covariances[is_kept],
            mixing_weights=em.normalised(self.mixing_weights[is_kept]),
        )


class _Steps:
    """The steps of EM on one image's clicks. The arguments are as in `fit_image`.

    Tables of log-densities and of responsibilities are (components + 1, clicks). Their last row is
    for the outliers. `counts` are the (components,) expected numbers of clicks.
    """

    def __init__(self, batch: Batch, outliers: bool, floored: bool) -> None:
        """Prepare the clicks, and work out the limits that stay the same throughout the fit."""
        self.clicks = batch.clicks
        self.outliers = outliers
        self.volume = batch.volume[0]
        self.cloud = em.Cloud(self.clicks.coordinates)
        # Only the raters who clicked are numbered.
        _, self.rater = np.unique(self.clicks.look, return_inverse=True)
        self.clicks_by_rater = np.bincount(self.rater)

        self.overall_variance = self.clicks.coordinates.var(axis=0).mean() or batch.least_scatter**2
        least_variance = _LEAST_RELATIVE_VARIANCE * self.overall_variance
        if floored:
            least_variance = max(least_variance, batch.scatter[0] ** 2 / 4)
        self.covariance_floor = least_variance * np.eye(self.cloud.dimensions)

        # A component of L parameters is weak unless it has more than L / 4 clicks in OEM (equation
        # 15), or L / 2 in CEM (the thesis's equation 2.17).
        self.weak_count = self.cloud.parameters / (4 if outliers else 2)

    def starting_mixture(self, seed: int) -> _Mixture:
        """Return many narrow components of equal weight, at the centres that k-means finds."""
        points = self.clicks.coordinates
        n_centres = round(_STARTING_COMPONENTS_A_CLICK * clicks_per_rater(self.clicks))
        if n_centres * len(points) > _MOST_CELLS:
            raise fusion.OptionError(
                f"Image {self.clicks.images[0]} has too many clicks for the paper's dense EM. "
                "Use -m oem."
            )
        means, _ = em.k_means(points, n_centres, np.random.default_rng(seed))
        variance = self.overall_variance / _STARTING_VARIANCE_DIVISOR
        reliability = _STARTING_RELIABILITY if self.outliers else 1.0
        return _Mixture(
            means=means,
            covariances=np.tile(variance * np.eye(self.cloud.dimensions), (len(means), 1, 1)),
            mixing_weights=np.full(len(means), 1 / len(means)),
            reliability=np.full(len(self.clicks_by_rater), reliability),
        )

    def log_joint(self, mixture: _Mixture) -> np.ndarray:
        """Return the log of each term of each click's likelihood (equation 4)."""
        squared_distances, log_peaks = self.cloud.distances(mixture.means, mixture.covariances)
        with np.errstate(divide="ignore"):  # A reliability of 1 leaves no chance of an outlier.
            log_reliability = np.log(mixture.reliability)[self.rater]
            log_outlier = np.log((1 - mixture.reliability) / self.volume)[self.rater]
        log_weighted_peaks = (np.log(mixture.mixing_weights) + log_peaks)[:, None]
        log_joint = np.vstack(
            [log_weighted_peaks - squared_distances / 2 + log_reliability, log_outlier]
        )
        return log_joint.clip(min=_LEAST_LOG_DENSITY)

    def e_step(self, log_joint: np.ndarray) -> np.ndarray:
        """Turn `log_joint` into the responsibilities, in place (equations 8 and 9)."""
        responsibilities, _ = em.responsibilities(log_joint)
        responsibilities[responsibilities < _LEAST_RESPONSIBILITY] = 0
        return responsibilities

    def survivors(self, counts: np.ndarray) -> np.ndarray:
        """Return whether each component is kept in this M-step. At least one always is."""
        is_strong = counts > self.weak_count
        if self.outliers and is_strong.any():
            return is_strong

        # Weak components are removed one at a time, as in component-wise EM, so that the other weak
        # ones can inherit the clicks.
        survives = counts > _EMPTY
        weakest = counts.argmin()
        if not is_strong[weakest]:
            survives[weakest] = False
        survives[counts.argmax()] = True
        return survives

    def m_step(self, responsibilities: np.ndarray, counts: np.ndarray) -> _Mixture:
        """Estimate the parameters of the surviving components (equations 12 to 15)."""
        means, sums_of_squares = self.cloud.moments(responsibilities[:-1])
        weights = np.where(
            counts > self.weak_count, counts - self.weak_count, counts / _WEAK_DISCOUNT
        )
        outliers_by_rater = np.bincount(self.rater, weights=responsibilities[-1])
        return _Mixture(
            means=means,
            covariances=sums_of_squares / counts[:, None, None] + self.covariance_floor,
            mixing_weights=em.normalised(weights),
            reliability=(1 - outliers_by_rater / self.clicks_by_rater).clip(_LEAST_RELIABILITY, 1),
        )

    def criterion(
        self, mixture: _Mixture, responsibilities: np.ndarray, log_joint: np.ndarray
    ) -> float:
        """Return the penalised log-likelihood by which mixtures of different sizes are compared."""
        n_components = mixture.n_components
        n_parameters = self.cloud.parameters
        n_inliers = max(self.cloud.size - responsibilities[-1].sum(), 1)
        if self.outliers:
            # OEM uses equation 16.
            expected_log_likelihood = (responsibilities * log_joint).sum()
            weight_penalty = self.weak_count * np.log(mixture.mixing_weights).sum()
            all_parameters = n_components * (n_parameters + 1) + len(self.clicks_by_rater)
            size_penalty = all_parameters / 2 * np.log(n_inliers)
            return expected_log_likelihood - weight_penalty - size_penalty

        # CEM uses the message length of Figueiredo and Jain (2002), negated.
        _, log_likelihoods = em.responsibilities(log_joint.copy())
        weight_penalty = self.weak_count * np.log(n_inliers * mixture.mixing_weights / 12).sum()
        size_penalty = n_components / 2 * (np.log(n_inliers / 12) + n_parameters + 1)
        return log_likelihoods.sum() - weight_penalty - size_penalty


class _Search(NamedTuple):
    """The outcome of Algorithm 1. It has converged if it got down to one component."""

    best: _Mixture
    iterations: int
    converged: bool


def fit_image(
    batch: Batch, outliers: bool, floored: bool, max_iter: int, seed: int
) -> fusion.DetectionResult:
    """Cluster the clicks of a batch that holds one image.

    Args:
        outliers: Whether the mixture has uniform outliers, as in OEM, or none, as in CEM.
        floored: Whether to keep variances above a quarter of the squared scatter. The paper sets
            no such floor.
        max_iter: The most EM iterations, over all the sizes of mixture together.
        seed: The seed of the k-means start.
    """
    steps = _Steps(batch, outliers, floored)
    best, iterations, converged = _search(steps, steps.starting_mixture(seed), max_iter)

    # As in section 4, each click that is not a likely outlier goes to its likeliest component.
    responsibilities, _ = em.responsibilities(steps.log_joint(best))
    outlier_probability = responsibilities[-1]
    assignment = np.where(outlier_probability <= 0.5, responsibilities[:-1].argmax(axis=0), -1)
    inlier = 1 - outlier_probability
    return one_image_result(
        batch, best.means, best.covariances, assignment, inlier, iterations, converged
    )


def _search(steps: _Steps, mixture: _Mixture, max_iter: int) -> _Search:
    """Run EM on ever smaller mixtures, and return the best of them (Algorithm 1)."""
    best = mixture
    best_criterion = -np.inf
    previous_criterion = -np.inf
    log_joint = steps.log_joint(mixture)

    for iteration in range(1, max_iter + 1):
        responsibilities = steps.e_step(log_joint)

        # The M-step begins by removing weak components. The outliers' row always stays.
        counts = responsibilities[:-1].sum(axis=1)
        survives = steps.survivors(counts)
        responsibilities = responsibilities[np.append(survives, True)]
        counts = counts[survives]
        mixture = steps.m_step(responsibilities, counts)

        # A mixture can be the best (equation 18) only if no weak component awaits its removal.
        log_joint = steps.log_joint(mixture)
        criterion = steps.criterion(mixture, responsibilities, log_joint)
        is_eligible = mixture.n_components == 1 or counts.min() > steps.weak_count
        if is_eligible and criterion > best_criterion:
            best = mixture
            best_criterion = criterion

        # The convergence test (equation 17) is for this number of components.
        gain = criterion - previous_criterion
        previous_criterion = criterion
        if survives.all() and gain < _TOLERANCE * abs(criterion):
            if mixture.n_components == 1:
                return _Search(best, iteration, converged=True)
            mixture = mixture.without_weakest()
            log_joint = steps.log_joint(mixture)
            previous_criterion = -np.inf

    return _Search(best, max_iter, converged=False)
