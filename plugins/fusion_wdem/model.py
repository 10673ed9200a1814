"""A fitted mixture, and the result that it gives for any points."""

from dataclasses import dataclass, replace

import numpy as np

import fusion
from fusion import em
from fusion_wdem.engine import Mixture, Problem
from fusion_wdem.weights import DensityWeights, FixedWeights, GammaWeights


@dataclass(frozen=True, eq=False)
class Space:
    """Mixtures live among the features that vary, centred and scaled."""

    centre: np.ndarray
    scale: np.ndarray  # 0 for a constant feature

    def enter(self, coordinates: np.ndarray) -> np.ndarray:
        varying = self.scale > 0
        if not varying.any():
            return np.zeros((len(coordinates), 1))
        return (coordinates - self.centre)[:, varying] / self.scale[varying]

    def leave(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
        """The means and covariances in the input's units."""
        back = np.diag(self.scale)[self.scale > 0] if self.scale.any() else self.scale[None]
        means, spreads = self.centre + mixture.means @ back, mixture.covariances
        if spreads.ndim == 2:
            return means, (spreads @ back**2)[:, :, None] * np.eye(len(self.scale))
        return means, back.T @ spreads @ back


@dataclass(frozen=True, eq=False)
class Weighting:
    """Points' weights are all 1 unless `weighted`, and fixed unless there is a variance."""

    weighted: bool
    density: DensityWeights | None = None
    variance: float | None = None

    def values(self, x: np.ndarray, given: np.ndarray | None) -> np.ndarray:
        if (given is not None) != (self.weighted and self.density is None):
            raise fusion.InputError("New points need weights if, and only if, the fitted ones had.")
        if given is not None:
            return given
        return self.density(x) if self.density else np.ones(len(x))

    def model(self, values: np.ndarray, dimensions: int) -> FixedWeights:
        if self.variance is None:
            return FixedWeights(values, dimensions)
        return GammaWeights(values, dimensions, self.variance)


@dataclass(frozen=True, eq=False)
class Model:
    mixture: Mixture
    space: Space
    weighting: Weighting
    log_volume: float | None
    cutoffs: np.ndarray  # (clusters,) The weights below which points are outliers

    def __call__(self, points: fusion.Points) -> fusion.ClusterResult:
        x = self.space.enter(points.coordinates)
        weights = self.weighting.model(self.weighting.values(x, points.weights), x.shape[1])
        cloud = em.Cloud(x, diagonal=self.mixture.covariances.ndim == 2)
        problem = Problem(cloud, weights, np.zeros(0), self.log_volume, 0, 0)
        return self.result(points, *judge(problem, self.mixture))

    def result(
        self, points: fusion.Points, shares: np.ndarray, weights: np.ndarray
    ) -> fusion.ClusterResult:
        means, covariances = self.space.leave(self.mixture)
        return fusion.ClusterResult(
            points=points,
            responsibilities=shares.T,
            weights=weights,
            outliers=weights < self.cutoffs[shares.argmax(axis=0)],
            proportions=self.mixture.proportions,
            means=means,
            covariances=covariances,
            assigner=self,
        )


def judge(problem: Problem, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """(clusters, points) responsibilities, and each point's weight (equation 23)."""
    shares, expected, _ = replace(problem, log_volume=None).expect(mixture)
    if problem.log_volume is not None:
        return shares, problem.expect(mixture)[0].sum(axis=0)
    return shares, (shares * expected).sum(axis=0)
