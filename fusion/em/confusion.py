"""EM for a class prior and one confusion matrix for each rater.

STAPLE, STAPLER, Dawid-Skene and DEM are this loop with different starts and M-steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.errors import OptionError
from fusion.core.notices import progress
from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import SparseConfusion, in_same_form
from fusion.em.e_step import EStep
from fusion.em.expectation import LogModel, Tally
from fusion.em.posteriors import replace_rows, vote_shares


@dataclass(frozen=True, eq=False)
class ConfusionModel:
    """The parameters that EM estimates.

    Attributes:
        confusion: (raters, true, observed) Each rater's chance of each label, given the truth.
        prior: (classes,) The chance of each true class.
    """

    confusion: np.ndarray
    prior: np.ndarray

    def logs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the logarithms of `confusion` and `prior`, with -inf for zero."""
        with np.errstate(divide="ignore"):
            return np.log(self.confusion), np.log(self.prior)


@dataclass(frozen=True, eq=False)
class ConfusionFit:
    """The outcome of an EM run.

    Attributes:
        model: The last M-step's parameters.
        posterior: (items, classes) Sparse class probabilities under that model.
        counts: (raters, true, observed) The expected counts that the last M-step was given.
        unexplained: (items,) Whether the model holds an item impossible. Such an item's posterior
            is its vote shares.
        log_posteriors: The log-posterior of the model that each iteration began with. With no
            `log_prior`, these are log-likelihoods.
        converged: Whether the parameters stopped moving within `max_iter` iterations.
    """

    model: ConfusionModel
    posterior: sparse.csr_array
    counts: np.ndarray
    unexplained: np.ndarray
    log_posteriors: list[float]
    converged: bool

    @property
    def iterations(self) -> int:
        """The number of iterations that were run."""
        return len(self.log_posteriors)


def normalised(counts: Any, axis: int = -1) -> Any:
    """Scale counts to sum to 1 along an axis. Where there are no counts, zeros stay zeros.

    Args:
        counts: An array, or compact matrices as from `count_confusion`.
        axis: The axis to sum along. For confusion counts, the default gives each rater's chance
            of each label given the truth.

    Example:
        >>> import numpy as np
        >>> from fusion import em
        >>> em.normalised(np.array([[3, 1], [0, 0]])).tolist()
        [[0.75, 0.25], [0.0, 0.0]]
    """
    totals = counts.sum(axis=axis, keepdims=True)
    totals = np.where(totals > 0, totals, 1)
    is_sparse_stack = isinstance(counts, SparseConfusion) and counts.ndim == 3
    if is_sparse_stack and axis == 1 and not counts.rest.any():
        # Columns have different totals, but the cells that are not stored stay zero.
        rater = counts.rows // counts.classes
        observed = counts.keys % counts.classes
        return SparseConfusion(counts.rest, counts.keys, counts.values / totals[rater, 0, observed])
    return counts / totals


def fit_confusion(
    ratings: Ratings,
    start: ConfusionModel,
    update: Callable[[Tally], ConfusionModel],
    *,
    max_iter: int,
    tol: float,
    log_prior: Callable[[ConfusionModel], float] | None = None,
) -> ConfusionFit:
    """Fit confusion matrices and a class prior by EM.

    Known items keep their class, and count towards the confusion matrices but not the prior.

    Args:
        ratings: The ratings to fit.
        start: The model for the first E-step.
        update: The M-step, which returns the next model from the expected counts. It is also
            called once beforehand with counts of zero, to find out whether it has priors.
        max_iter: The most iterations, at least 1.
        tol: The run has converged when no parameter moves by this much.
        log_prior: The log prior density of a model. It is added to each log-likelihood.

    Returns:
        The final model, the posterior under it, and the course of the run.

    Example:
        This is Dawid and Skene's method, with one imagined rating in every cell.

        >>> import numpy as np
        >>> import fusion
        >>> from fusion import em
        >>> ratings = fusion.Ratings(
        ...     raters=("ann", "bob", "cy"),
        ...     classes=("cat", "dog"),
        ...     starts=np.array([0, 3, 6, 9]),
        ...     rater=np.array([0, 1, 2, 0, 1, 2, 0, 1, 2]),
        ...     label=np.array([0, 0, 0, 1, 1, 1, 1, 1, 0]),
        ...     counts=np.array([10, 10, 2]),
        ... )
        >>> def m_step(tally):
        ...     confusion = em.normalised(tally.confusion + 1)
        ...     return em.ConfusionModel(confusion, em.normalised(tally.classes + 1))
        >>> start = em.ConfusionModel(em.even_errors(ratings, 0.8), np.array([0.5, 0.5]))
        >>> fit = em.fit_confusion(ratings, start, m_step, max_iter=100, tol=1e-6)
        >>> fit.converged, em.decide(fit.posterior)[0].tolist()
        (True, [0, 1, 1])
    """
    if max_iter < 1:
        raise OptionError(f"max_iter must be at least 1, not {max_iter}.")
    is_sparse = isinstance(start.confusion, SparseConfusion)
    e_step = EStep(ratings, is_sparse, has_floor=_has_floor(update, start))
    model = start
    log_posteriors: list[float] = []
    converged = False

    for iteration in range(1, max_iter + 1):
        # E-step. With many classes, it may skip those that were very unlikely last time.
        tally = e_step.tally(LogModel(*model.logs()))
        log_posteriors.append(tally.log_likelihood + (log_prior(model) if log_prior else 0))

        # M-step
        previous_model = model
        model = update(tally)
        progress("Estimating", iteration)

        # Convergence test. Only an E-step that took account of every class may end the run.
        if _largest_change(previous_model, model) < tol:
            if e_step.was_exact:
                converged = True
                break
            e_step.request_exact()

    posterior = e_step.posterior(LogModel(*model.logs()))
    unexplained = np.diff(posterior.indptr) == 0
    if unexplained.any():
        posterior = replace_rows(posterior, unexplained, vote_shares(ratings.take(unexplained)))
    return ConfusionFit(model, posterior, tally.confusion, unexplained, log_posteriors, converged)


def _has_floor(update: Callable[[Tally], ConfusionModel], start: ConfusionModel) -> bool:
    """Say whether an M-step's priors keep every cell above zero, even with no data for it."""
    no_ratings = _zeros_like(start.confusion)
    no_items = np.zeros(len(start.prior))
    return bool(update(Tally(no_ratings, no_items)).confusion.all())


def _zeros_like(matrices: Any) -> Any:
    """Return zeros in the shape and form of some confusion matrices, dense or sparse."""
    if isinstance(matrices, SparseConfusion):
        zeros = np.zeros_like(matrices.values)
        return SparseConfusion(np.zeros_like(matrices.rest), matrices.keys, zeros)
    return np.zeros(np.shape(matrices))


def _largest_change(before: ConfusionModel, after: ConfusionModel) -> float:
    """Return the largest absolute change in any parameter."""
    old_confusion, new_confusion = in_same_form(before.confusion, after.confusion)
    confusion_change = float(abs(new_confusion - old_confusion).max())
    prior_change = float(abs(after.prior - before.prior).max())
    return max(confusion_change, prior_change)
