"""Algorithm 1: start with many components, and prune them by minimum message length."""

from dataclasses import replace

import numpy as np
from scipy.special import entr

from fusion_wdem.engine import Fit, Mixture, Problem

# Relative log-densities are clipped to this range, so that their exponentials neither underflow
# nor overflow.
_LOWEST_LOG_DENSITY = -600
_HIGHEST_LOG_DENSITY = 100


def pruned_fits(problem: Problem, mixture: Mixture, fewest: int) -> list[Fit]:
    """Return fits with ever fewer components, from this mixture down to `fewest`.

    After each run of component-wise EM, the smallest component is removed, and EM goes on. Each
    fit has its message length as its criterion, and the iterations of all the runs together.
    """
    fits = [_component_wise_em(problem, mixture, fewest)]
    while fits[-1].mixture.n_components > fewest:
        fits.append(_component_wise_em(problem, _without_smallest(fits[-1].mixture), fewest))
    total_iterations = sum(fit.iterations for fit in fits)
    return [replace(fit, iterations=total_iterations) for fit in fits]


def _without_smallest(mixture: Mixture) -> Mixture:
    """Return the mixture without the component that has the lowest proportion."""
    smallest = mixture.proportions.argmin()
    return mixture.take(np.arange(mixture.n_components) != smallest)


def _component_wise_em(problem: Problem, mixture: Mixture, fewest: int) -> Fit:
    """Update one component at a time, until the message length settles or `max_iter` is reached."""
    state = _ComponentWiseState(problem, mixture, fewest)
    message_length = np.inf
    iterations = 0
    converged = False
    while not converged and iterations < problem.max_iter:
        previous_length = message_length
        state.update_components()
        log_likelihood = state.log_likelihood()
        message_length = state.parameter_length() - log_likelihood
        iterations += 1
        converged = problem.has_converged(previous_length, message_length)
    # Equation 36 has the complete-data log-likelihood, which is lower by the entropy.
    message_length += state.entropy()
    return Fit(state.mixture(), log_likelihood, iterations, converged, message_length)


class _ComponentWiseState:
    """A mixture in the course of component-wise EM, with its densities at every point.

    A component that is annihilated keeps its place in the arrays, with a proportion of 0.
    """

    # Each iteration sets these anew: the (points,) logs of each point's scale, and the
    # (components, points) densities divided by that scale.
    _log_scales: np.ndarray
    _densities: np.ndarray

    def __init__(self, problem: Problem, mixture: Mixture, fewest: int) -> None:
        self._problem = problem
        self._fewest = fewest
        # This is M / 2 in equations 36 and 37, where M counts one component's parameters.
        self._half_parameters = problem.cloud.parameters / 2
        self._proportions = mixture.proportions / mixture.proportions.sum()
        self._means = mixture.means.copy()
        self._covariances = mixture.covariances.copy()
        # Both of these are (components, points). Fixed weights come as a read-only view.
        self._log_densities, expected_weights = problem.log_densities(
            self._means, self._covariances
        )
        self._expected_weights = expected_weights.copy()

    def update_components(self) -> None:
        """Run one iteration: an E-step and an M-step for each living component in turn."""
        # Densities are kept relative to each point's highest at the start of the iteration. One
        # component's turn then needs the exponentials of its own row alone.
        self._log_scales = self._log_densities[self._proportions > 0].max(axis=0)
        self._densities = self._relative_densities(self._log_densities)
        for component in np.flatnonzero(self._proportions).tolist():
            self._update_component(component)

    def _update_component(self, component: int) -> None:
        """Estimate one component anew, or annihilate it if too few points support it."""
        proportions, densities = self._proportions, self._densities

        # The E-step gives this component's responsibilities, and every component's size.
        inverse_totals = 1 / (proportions @ densities)
        responsibilities = proportions[component] * densities[component] * inverse_totals
        sizes = proportions * (densities @ inverse_totals)

        # Equation 37 gives the proportion. The last few components stay, even without support.
        support = (sizes - self._half_parameters).clip(min=0)
        if support[component] > 0:
            proportions[component] = support[component] / support.sum()
        elif np.count_nonzero(proportions) > self._fewest:
            proportions[component] = 0
        proportions /= proportions.sum()
        if proportions[component] == 0:
            return

        # The M-step treats the component as a mixture of one.
        updated = self._problem.m_step(responsibilities[None], self._expected_weights[component])
        self._means[component] = updated.means[0]
        self._covariances[component] = updated.covariances[0]
        log_densities, weights = self._problem.log_densities(updated.means, updated.covariances)
        self._log_densities[component] = log_densities[0]
        self._expected_weights[component] = weights[0]
        densities[component] = self._relative_densities(log_densities[0])

    def _relative_densities(self, log_densities: np.ndarray) -> np.ndarray:
        """Return densities divided by each point's scale. The points are on the last axis."""
        return np.exp(
            (log_densities - self._log_scales).clip(_LOWEST_LOG_DENSITY, _HIGHEST_LOG_DENSITY)
        )

    def log_likelihood(self) -> float:
        """Return the total log-likelihood of the points."""
        return float((np.log(self._proportions @ self._densities) + self._log_scales).sum())

    def parameter_length(self) -> float:
        """Return the part of the message length that encodes the parameters (equation 36)."""
        living = self._proportions[self._proportions > 0]
        proportions_term = self._half_parameters * np.log(living).sum()
        size_factor = 1 + np.log(self._problem.cloud.size / 12)
        return proportions_term + len(living) * (self._half_parameters + 0.5) * size_factor

    def entropy(self) -> float:
        """Return the total entropy of the points' responsibilities."""
        totals = self._proportions @ self._densities
        return entr(self._proportions[:, None] * self._densities / totals).sum()

    def mixture(self) -> Mixture:
        """Return the living components."""
        everything = Mixture(self._proportions, self._means, self._covariances)
        return everything.take(self._proportions > 0)
