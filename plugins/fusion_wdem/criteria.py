"""Criteria that compare fits with different numbers of components. Lower is better.

The paper's own criterion, the message length, is in `pruning`.
"""

import numpy as np
from scipy.special import entr

from fusion_wdem.engine import Fit, Problem

# The small-sample correction divides by a cluster's spare points, which count as at least this
# many. A cluster with too few points for its covariance thus gets a huge, but finite, penalty.
_FEWEST_SPARE_POINTS = 1e-3


def bic(problem: Problem, fit: Fit) -> float:
    """Return the Bayesian information criterion of a fit."""
    # Each component has a mean, a covariance and a proportion.
    n_parameters = fit.mixture.n_components * (problem.cloud.parameters + 1)
    if problem.log_volume is None:
        # With no share for outliers the proportions sum to 1, so one of them is not free.
        n_parameters -= 1
    return n_parameters * np.log(problem.cloud.size) - 2 * fit.log_likelihood


def small_sample_icl(problem: Problem, fit: Fit) -> float:
    """Return the integrated completed likelihood (ICL) of a fit, corrected for small clusters.

    ICL is BIC plus twice the entropy of the responsibilities. To that we add Hurvich and Tsai's
    small-sample correction for each cluster. It is needed because the closest few points of any
    sample have a huge likelihood, and the message length charges almost nothing for such a cluster.
    """
    cloud = problem.cloud
    responsibilities = problem.e_step(fit.mixture).responsibilities
    # The correction is finite above d + 2 points, where d dimensions are estimated together. In a
    # diagonal covariance each variance is estimated alone, so d is 1.
    joint_dimensions = 1 if fit.mixture.is_diagonal else cloud.dimensions
    needed_points = joint_dimensions + 2
    spare_points = (responsibilities.sum(axis=1) - needed_points).clip(min=_FEWEST_SPARE_POINTS)
    corrections = cloud.parameters * needed_points / spare_points
    entropy = entr(responsibilities).sum()
    return bic(problem, fit) + 2 * (entropy + corrections.sum())
