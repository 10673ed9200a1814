"""A fitted mixture, and the result that it gives for any points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

import fusion
from fusion import em
from fusion_wdem.engine import Mixture, Problem
from fusion_wdem.weights import DensityWeights, FixedWeights, GammaWeights


@dataclass(frozen=True, eq=False)
class Space:
    """The space in which mixtures are fitted: the features that vary, centred and scaled.

    Attributes:
        centre: (features,) The mean of each of the input's features.
        scale: (features,) What each is divided by. It is 0 for a constant one, which is left out.
    """

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def fit(cls, coordinates: np.ndarray, standardise: bool) -> Space:
        """Return the space for (points, features) coordinates.

        With `standardise`, each feature is scaled by its own standard deviation. Otherwise all are
        scaled by the largest, which keeps their proportions.
        """
        # The range decides, since rounding can give a constant feature a tiny standard deviation.
        is_constant = np.ptp(coordinates, axis=0) == 0
        scale = np.where(is_constant, 0, coordinates.std(axis=0))
        if not standardise:
            scale = np.where(scale > 0, scale.max(), 0)
        return cls(coordinates.mean(axis=0), scale)

    def transform(self, coordinates: np.ndarray) -> np.ndarray:
        """Convert (points, features) coordinates to (points, dimensions) ones in this space.

        If no feature varies, the space has one dimension, in which every point is at 0.
        """
        varies = self.scale > 0
        if not varies.any():
            return np.zeros((len(coordinates), 1))
        return (coordinates - self.centre)[:, varies] / self.scale[varies]

    def in_input_units(self, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
        """Return a mixture's means and full covariances over all features, in the input's units."""
        n_features = len(self.scale)
        # This (dimensions, features) matrix undoes the scaling, and puts constant features back.
        if self.scale.any():
            to_input = np.diag(self.scale)[self.scale > 0]
        else:
            to_input = np.zeros((1, n_features))
        means = self.centre + mixture.means @ to_input
        if mixture.is_diagonal:
            variances = mixture.covariances @ to_input**2
            return means, variances[:, :, None] * np.eye(n_features)
        return means, to_input.T @ mixture.covariances @ to_input


@dataclass(frozen=True, eq=False)
class Weighting:
    """Where the points' weights come from, and how they enter the model.

    Attributes:
        weighted: If this is False, every weight is 1.
        density: The function that gives the weights. It is None if they come with the input.
        variance: The variance of the weights' gamma priors. It is None if they are fixed.
    """

    weighted: bool
    density: DensityWeights | None = None
    variance: float | None = None

    def weights_of(self, coordinates: np.ndarray, input_weights: np.ndarray | None) -> np.ndarray:
        """Return the (points,) weights of points in the model's space, before any fit.

        Raises:
            InputError: The points have weights and the fitted ones had none, or the reverse.
        """
        needs_input_weights = self.weighted and self.density is None
        if (input_weights is not None) != needs_input_weights:
            raise fusion.InputError("New points need weights if, and only if, the fitted ones had.")
        if input_weights is not None:
            return input_weights
        if self.density is not None:
            return self.density(coordinates)
        return np.ones(len(coordinates))

    def weight_model(self, weights: np.ndarray, dimensions: int) -> FixedWeights:
        """Return the model in which these weights are fixed, or are the means of gamma priors."""
        if self.variance is None:
            return FixedWeights(weights, dimensions)
        return GammaWeights(weights, dimensions, self.variance)


@dataclass(frozen=True, eq=False)
class Model:
    """A fitted mixture, with all that it takes to assign new points to its clusters.

    Attributes:
        mixture: The parameters, in `space`.
        space: The centring and scaling of the features.
        weighting: How points get their weights.
        log_volume: As in `Problem`.
        cutoffs: (clusters,) A point is an outlier if its weight after the fit is below the cutoff
            of its likeliest cluster.
    """

    mixture: Mixture
    space: Space
    weighting: Weighting
    log_volume: float | None
    cutoffs: np.ndarray

    def __call__(self, points: fusion.Points) -> fusion.ClusterResult:
        """Return the result for new points, without fitting again."""
        coordinates = self.space.transform(points.coordinates)
        weights = self.weighting.weights_of(coordinates, points.weights)
        problem = Problem(
            cloud=em.Cloud(coordinates, diagonal=self.mixture.is_diagonal),
            weight_model=self.weighting.weight_model(weights, coordinates.shape[1]),
            log_volume=self.log_volume,
            # Only an E-step is run, and it uses none of these three.
            variance_floor=np.zeros(0),
            max_iter=0,
            tol=0,
        )
        responsibilities, posterior_weights = assign_points(problem, self.mixture)
        return self.result(points, responsibilities, posterior_weights)

    def result(
        self, points: fusion.Points, responsibilities: np.ndarray, posterior_weights: np.ndarray
    ) -> fusion.ClusterResult:
        """Return the result for points, given what `assign_points` returned for them."""
        means, covariances = self.space.in_input_units(self.mixture)
        likeliest_clusters = responsibilities.argmax(axis=0)
        return fusion.ClusterResult(
            points=points,
            responsibilities=responsibilities.T,
            weights=posterior_weights,
            outliers=posterior_weights < self.cutoffs[likeliest_clusters],
            proportions=self.mixture.proportions,
            means=means,
            covariances=covariances,
            assigner=self,
        )


def assign_points(problem: Problem, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """Return the responsibilities of a problem's points, and their weights after the fit.

    Returns:
        (clusters, points) The responsibilities. They sum to 1 for each point, even an outlier.
        (points,) The posterior mean of each weight (equation 23). In a model with uniform outliers,
        it is the probability that the point is not one of them.
    """
    without_outliers = replace(problem, log_volume=None)
    responsibilities, expected_weights, _ = without_outliers.e_step(mixture)
    if problem.log_volume is None:
        return responsibilities, (responsibilities * expected_weights).sum(axis=0)
    return responsibilities, problem.e_step(mixture).responsibilities.sum(axis=0)
