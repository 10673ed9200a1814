"""The E-step of the confusion-matrix model, as the EM loop sees it.

With many classes, most of them are out of the question for any one item. So now and then a review
scores every class and chooses each item's live ones, and the iterations in between score only
those. This module decides when to review, and counts the items whose truth is known.
"""

from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import SparseConfusion, dense, in_same_form
from fusion.em.all_classes import AllClasses
from fusion.em.counting import count_confusion
from fusion.em.expectation import LogModel, NarrowedStep, Tally, sum_of_logs
from fusion.em.many_classes import ManyClasses
from fusion.em.posteriors import one_hot, replace_rows

# A review is scheduled after these numbers of iterations: often at first, as the model moves fast.
_REVIEWS = frozenset({0, 4, 16, 64, 256, 1024})
# Sparse matrices need more, since the frozen classes' probabilities go stale between reviews.
_SPARSE_REVIEWS = _REVIEWS | {2, 8, 32}


class EStep:
    """Finds the expected counts under each successive model of one EM run.

    Args:
        ratings: All the items, whether or not their truth is known.
        is_sparse: Whether the confusion matrices are sparse.
        has_floor: Whether priors keep every cell of the matrices above zero.

    Attributes:
        was_exact: Whether the last tally took account of every class that is possible.
    """

    def __init__(self, ratings: Ratings, is_sparse: bool, has_floor: bool) -> None:
        """Count the known items once, and prepare to score the others."""
        known = np.full(ratings.n_items, -1) if ratings.known is None else ratings.known
        self._is_unknown = known < 0
        self._known_posterior = one_hot(known, len(ratings.classes))
        self._known_counts = None
        unknown_items = ratings
        if not self._is_unknown.all():
            self._known_counts = count_confusion(ratings, self._known_posterior, is_sparse)
            unknown_items = ratings.take(self._is_unknown)

        self._scorer = ManyClasses(unknown_items) if is_sparse else AllClasses(unknown_items)
        self._has_floor = has_floor
        self._scheduled_reviews = _SPARSE_REVIEWS if is_sparse else _REVIEWS
        # The last review chose this step. Before the first review there is none.
        self._step: AllClasses | NarrowedStep | None = None
        self._iterations = 0
        self._is_exact_requested = False
        self.was_exact = True

    def tally(self, logs: LogModel) -> Tally:
        """Return the expected counts under the next iteration's model."""
        tally = self._step_for(logs).tally(logs)
        self._iterations += 1
        self._is_exact_requested = False
        if self._known_counts is None:
            return tally
        # Known items count towards the confusion matrices, but not towards the class prior.
        expected_counts, known_counts = in_same_form(tally.confusion, self._known_counts)
        log_likelihood = tally.log_likelihood + _log_likelihood(self._known_counts, logs.confusion)
        return Tally(expected_counts + known_counts, tally.classes, log_likelihood)

    def request_exact(self) -> None:
        """Make the next tally take account of every class."""
        self._is_exact_requested = True

    def posterior(self, logs: LogModel) -> sparse.csr_array:
        """Return the (items, classes) posterior under the final model, from every class's score.

        An item that no class explains has an empty row.
        """
        self._step = None  # This frees the narrowed step's memory.
        posterior = self._scorer.posterior(logs)
        if self._known_counts is None:
            return posterior
        return replace_rows(self._known_posterior, self._is_unknown, posterior)

    def _step_for(self, logs: LogModel) -> AllClasses | NarrowedStep:
        """Return the step for this iteration, after a review if one is due."""
        if self._step is not None and not self._is_review_due(logs):
            self.was_exact = not self._step.omits_unlikely_classes
            return self._step
        self._step = None  # This frees the old step's memory before the new one is built.
        self._step = self._scorer.review(logs, self._has_floor)
        self.was_exact = True
        return self._step

    def _is_review_due(self, logs: LogModel) -> bool:
        """Say whether the live classes have to be chosen again for this model."""
        is_scheduled = self._iterations in self._scheduled_reviews
        if not isinstance(self._step, NarrowedStep):
            # Every class is being scored, but narrowing may have become worthwhile.
            return is_scheduled
        if self._step.omits_unlikely_classes:
            return is_scheduled or self._is_exact_requested
        # Only impossible classes were left out, so all is well until one becomes possible.
        return self._step.has_newly_possible_cells(logs)


def _log_likelihood(counts: Any, log_confusion: Any) -> float:
    """Return the log-likelihood of ratings of known truth, from their confusion counts."""
    if isinstance(counts, SparseConfusion):
        return sum_of_logs(counts.values, SparseConfusion.of(log_confusion).at(counts.keys))
    return sum_of_logs(counts, dense(log_confusion))
