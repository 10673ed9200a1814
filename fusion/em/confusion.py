"""EM for a class prior and one confusion matrix a rater.

STAPLE, STAPLER, Dawid-Skene and DEM are this loop with different starts and M-steps.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.notices import progress
from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import SparseConfusion
from fusion.em.expectation import AllClasses, LiveClasses, Tally, sum_of_logs
from fusion.em.many_classes import ManyClasses
from fusion.em.posteriors import count_confusion, one_hot, replace_rows, vote_shares

# Live classes are found again after these iterations: often while the model moves fast.
_REVIEWS = frozenset({0, 4, 16, 64, 256, 1024})
# With sparse matrices, the other classes' probabilities go stale between reviews.
_SPARSE_REVIEWS = _REVIEWS | {2, 8, 32}


@dataclass(frozen=True, eq=False)
class ConfusionModel:
    confusion: np.ndarray  # (raters, true, observed)
    prior: np.ndarray  # (classes,)

    def logs(self) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(divide="ignore"):
            return np.log(self.confusion), np.log(self.prior)


@dataclass(frozen=True, eq=False)
class ConfusionFit:
    """The end of an EM run.

    Attributes:
        model: The last M-step's parameters.
        posterior: (items, classes) Under that model.
        counts: (raters, true, observed) The expected counts that the last M-step was given.
        unexplained: (items,) Items that the model holds impossible. They get their vote shares.
        log_posteriors: Of the model that each iteration began with. With no prior, likelihoods.
    """

    model: ConfusionModel
    posterior: sparse.csr_array
    counts: np.ndarray
    unexplained: np.ndarray
    log_posteriors: list[float]
    converged: bool

    @property
    def iterations(self) -> int:
        return len(self.log_posteriors)


def normalised(counts: Any, axis: int = -1) -> Any:
    """Scale to sum to 1 along an axis. Where there are no counts, zeros stay zeros."""
    totals = counts.sum(axis=axis, keepdims=True)
    totals = np.where(totals > 0, totals, 1)
    if isinstance(counts, SparseConfusion) and axis == 1 and not counts.rest.any():
        rater, said = counts.rows // counts.classes, counts.keys % counts.classes
        return SparseConfusion(counts.rest, counts.keys, counts.values / totals[rater, 0, said])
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
    """Alternate E-steps with `update` until no parameter moves by `tol` or more.

    Known items keep their class, and count towards the confusion matrices but not the prior.
    """
    classes = len(ratings.classes)
    known = np.full(ratings.n_items, -1) if ratings.known is None else ratings.known
    unknown = known < 0
    certain = one_hot(known, classes)
    is_sparse = isinstance(start.confusion, SparseConfusion)
    training = None if unknown.all() else count_confusion(ratings, certain, is_sparse)
    free = ratings if training is None else ratings.take(unknown)
    exact = ManyClasses(free) if is_sparse else AllClasses(free)

    # Whether priors keep every cell above zero, even with no data for it.
    nothing = Tally(np.isnan(start.confusion) * 0.0, np.zeros(classes))
    floored = bool(update(nothing).confusion.all())
    step: AllClasses | LiveClasses = exact
    model, converged, settled, complete = start, False, False, True
    likelihoods: list[float] = []
    while len(likelihoods) < max_iter and not converged:
        logs = model.logs()
        due = len(likelihoods) in (_SPARSE_REVIEWS if is_sparse else _REVIEWS)
        if not isinstance(step, AllClasses):
            complete = step.is_exact(*logs)
            due = not complete and (due or settled or step.possible is not None)
        if due:
            step = exact  # frees the old pairs before the new ones are built
            step, complete = exact.narrowed(*logs, floored), True
        tally = step.tally(*logs)
        if training is not None:
            tally += Tally(training, np.zeros(classes), _log_likelihood(training, logs[0]))
        likelihoods.append(tally.log_likelihood + (log_prior(model) if log_prior else 0))
        previous, model = model, update(tally)
        settled = _largest_move(previous, model) < tol
        # Only a step that has considered every class may end the run.
        converged = settled and complete
        progress("Estimating", len(likelihoods))

    del step
    posterior = exact.posterior(*model.logs())
    if training is not None:
        posterior = replace_rows(certain, unknown, posterior)
    unexplained = np.diff(posterior.indptr) == 0
    if unexplained.any():
        posterior = replace_rows(posterior, unexplained, vote_shares(ratings.take(unexplained)))
    return ConfusionFit(model, posterior, tally.confusion, unexplained, likelihoods, converged)


def _log_likelihood(counts: Any, log_confusion: Any) -> float:
    if isinstance(counts, SparseConfusion):
        return sum_of_logs(counts.values, SparseConfusion.of(log_confusion).at(counts.keys))
    return sum_of_logs(counts, log_confusion)


def _largest_move(before: ConfusionModel, after: ConfusionModel) -> float:
    moves = after.confusion - before.confusion, after.prior - before.prior
    return max(float(abs(move).max()) for move in moves)
