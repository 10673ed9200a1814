"""Weights from density (equation 38), and the two ways that a weight enters the model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gammaln

from fusion_wdem.neighbours import nearest_gaps

# Set by hand on the public and simulated sets. docs/constants.md has what each is worth.
# Far from everything, a sum of kernels would underflow to zero.
_LEAST_WEIGHT = 1e-2
# Neighbours come from at most this many points, which keeps the cost linear.
_MOST_REFERENCES = 5000
# The kernel's σ, in squared typical distances to the last neighbour.
_WIDTH = 1.5
# The gamma prior's standard deviation, as a share of a typical weight.
_PRIOR_SPREAD = 0.4


@dataclass(frozen=True, eq=False)
class DensityWeights:
    """The sum of a Gaussian kernel over a point's nearest neighbours."""

    tree: KDTree
    neighbours: int
    width: float  # the paper's σ: a squared distance

    @classmethod
    def fit(
        cls, points: np.ndarray, neighbours: int, width: float | None, rng: np.random.Generator
    ) -> "DensityWeights":
        if len(points) > _MOST_REFERENCES:
            points = points[np.sort(rng.choice(len(points), _MOST_REFERENCES, replace=False))]
        tree, neighbours = KDTree(points), min(neighbours, max(len(points) // 5, 1))
        if width is None:
            reach = nearest_gaps(tree, points[:: len(points) // 1000 + 1], neighbours + 1)[:, -1]
            reach = reach[np.isfinite(reach) & (reach > 0)]
            width = _WIDTH * float(np.median(reach)) ** 2 if len(reach) else 1.0
        return cls(tree, neighbours, width)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        gaps = nearest_gaps(self.tree, points, self.neighbours + 1)
        # A point is not its own neighbour.
        gaps = np.where(gaps[:, :1] == 0, gaps[:, 1:], gaps[:, :-1])
        return np.exp(-(gaps**2) / self.width).sum(axis=1).clip(min=_LEAST_WEIGHT)


@dataclass(frozen=True, eq=False)
class FixedWeights:
    """A point's covariance is its cluster's divided by its weight (equation 1)."""

    weights: np.ndarray
    dimensions: int

    @cached_property
    def constant(self) -> np.ndarray:
        return self.dimensions / 2 * np.log(self.weights)

    def expect(self, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From squared distances: log-densities less the Gaussian's peak, and expected weights."""
        return self.constant - self.weights / 2 * squares, np.broadcast_to(
            self.weights, squares.shape
        )


def usual_variance(weights: np.ndarray) -> float:
    """A prior variance that does not depend on the weights' units."""
    return float(_PRIOR_SPREAD * (weights @ weights) / weights.sum()) ** 2


@dataclass(frozen=True, eq=False)
class GammaWeights(FixedWeights):
    """Weights are random, with gamma priors of these means and this variance."""

    variance: float

    @cached_property
    def rate(self) -> np.ndarray:
        return self.weights / self.variance

    @cached_property
    def shape(self) -> np.ndarray:
        """The posterior's (equation 19)."""
        return self.weights * self.rate + self.dimensions / 2

    @cached_property
    def constant(self) -> np.ndarray:
        prior, half = (self.weights * self.rate).clip(min=1e-300), self.dimensions / 2
        # For huge shapes the difference of log-gammas is all rounding, and its limit is exact.
        ratio = np.where(prior > 1e8, half * np.log(prior), gammaln(self.shape) - gammaln(prior))
        return ratio - half * np.log(self.rate)

    def expect(self, squares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Equation 17 takes the prior's parameters. Algorithm 1 suggests the posterior's, under
        # which the likelihood can fall.
        excess = squares * (0.5 / self.rate)
        logs = np.log1p(excess)
        logs *= -self.shape
        logs += self.constant
        excess += 1
        return logs, np.divide(self.shape / self.rate, excess, out=excess)  # equation 21
