"""What every form of the confusion-matrix model's E-step shares.

An item's score for a class is their log joint probability: the log prior of the class, plus, for
each of the item's ratings, the log of the rater's chance of giving that label to that class. The
posterior is the softmax of the item's scores.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import in_same_form
from fusion.core.threads import in_threads
from fusion.em.counting import answer_matrix
from fusion.em.posteriors import by_rows

# Up to this many classes, leaving out the unlikely ones saves too little to be worth it.
FEW_CLASSES = 6
# A block of items should have about this many cells, so that its scores stay in the cache.
BLOCK_CELLS = 1 << 19
# The posterior leaves out classes whose score is this far below the item's best. With few classes
# that is only where exp underflows. With more it is e^-21 (1e-9), beyond single precision.
_STORED_REACH_OF_FEW = 700.0
_STORED_REACH_OF_MANY = 21.0
# numpy is slow along a short contiguous axis, so up to this many classes scores are column-major.
_SHORT_AXIS = 24


@dataclass(frozen=True, eq=False)
class Tally:
    """The expected counts that an E-step finds and an M-step needs. Tallies can be added.

    Attributes:
        confusion: (raters, true, observed) Expected numbers of ratings.
        classes: (classes,) Expected numbers of items, among those whose truth is not known.
        log_likelihood: The ratings' log-likelihood, under the model that gave these expectations.
    """

    confusion: np.ndarray
    classes: np.ndarray
    log_likelihood: float = 0.0

    def __add__(self, other: Tally) -> Tally:
        return Tally(
            self.confusion + other.confusion,
            self.classes + other.classes,
            self.log_likelihood + other.log_likelihood,
        )


class LogModel(NamedTuple):
    """The logarithms of a model's parameters. A parameter of zero is -inf.

    Attributes:
        confusion: (raters, true, observed) Dense or sparse.
        prior: (classes,)
    """

    confusion: Any
    prior: np.ndarray

    def possible_cells(self) -> Any:
        """Return a (raters, true, observed) mask of the cells whose chance and prior are not 0."""
        return np.isfinite(self.confusion) & np.isfinite(self.prior)[:, None]


class NarrowedStep(ABC):
    """An E-step that scores only each item's live classes, as an earlier review chose them.

    Args:
        possible_cells: If the review left out only impossible classes, its model's
            `possible_cells`. None if it also left out unlikely ones.
    """

    def __init__(self, possible_cells: Any) -> None:
        self._possible_cells = possible_cells

    @property
    def omits_unlikely_classes(self) -> bool:
        """Whether the step is an approximation, even for the model of its review."""
        return self._possible_cells is None

    def has_newly_possible_cells(self, logs: LogModel) -> bool:
        """Say whether this model allows a cell that was impossible at the review."""
        possible_now, possible_then = in_same_form(logs.possible_cells(), self._possible_cells)
        return bool((possible_now > possible_then).any())

    @abstractmethod
    def tally(self, logs: LogModel) -> Tally:
        """Return the expected counts under a model."""


class ClassScorer(ABC):
    """Scores every class of every item, a block of items at a time.

    Attributes:
        ratings: The items to score.
        spans: Each block's items.
        answers: Each block's rows of the `answer_matrix`.
    """

    def __init__(self, ratings: Ratings, block_items: int) -> None:
        self.ratings = ratings
        starts = range(0, ratings.n_items, block_items)
        self.spans = [slice(start, start + block_items) for start in starts]
        answers = answer_matrix(ratings)
        self.answers = [answers[span] for span in self.spans]

    @abstractmethod
    def review(self, logs: LogModel, has_floor: bool) -> Any:
        """Score every class, and return the quickest E-step for models like this one.

        That is a `NarrowedStep`, or else this object, if it has a `tally` of its own.

        Args:
            logs: The present model.
            has_floor: Whether priors keep every cell of the confusion matrices above zero.
        """

    @abstractmethod
    def _arranged(self, logs: LogModel) -> LogModel:
        """Return the model with its matrices in the form that `_log_likelihoods` takes."""

    @abstractmethod
    def _log_likelihoods(self, block: int, log_confusion: Any) -> np.ndarray:
        """Return the (items, classes) log-likelihoods of a block's ratings, given each class."""

    def _scores(self, block: int, arranged: LogModel) -> tuple[np.ndarray, np.ndarray]:
        """Return a block's (items, classes) scores less each item's best, and the (items,) best."""
        scores = self._log_likelihoods(block, arranged.confusion)
        if len(arranged.prior) <= _SHORT_AXIS:
            scores = np.asfortranarray(scores)
        if self.ratings.item_prior is None:
            scores += arranged.prior
        else:
            log_item_prior = np.log(self.ratings.item_prior[self.spans[block]])
            scores += np.where(np.isnan(log_item_prior), arranged.prior, log_item_prior)
        best = scores.max(axis=1)
        best[best == -np.inf] = 0  # An item that no class explains gets no weight.
        scores -= best[:, None]
        return scores, best

    def _scores_within(
        self, reach: float, logs: LogModel, most: float = np.inf
    ) -> sparse.csr_array | None:
        """Return the scores within `reach` of each item's best, or None if there are over `most`.

        They are a sparse (items, classes) array, in which each item's best is a stored 0.
        """
        arranged = self._arranged(logs)
        classes = len(logs.prior)
        selected_in_blocks: list[int] = []

        def select(block: int) -> sparse.csr_array | None:
            if sum(selected_in_blocks) > most:
                return None
            scores, _ = self._scores(block, arranged)
            item, label = np.divmod(np.flatnonzero(scores > -reach), classes)
            selected_in_blocks.append(len(item))
            starts = np.searchsorted(item, np.arange(len(scores) + 1))
            return by_rows(scores[item, label], label, starts, classes)

        blocks = list(in_threads(select, range(len(self.spans))))
        if sum(selected_in_blocks) > most:
            return None
        if not blocks:
            return sparse.csr_array((0, classes))
        return sparse.vstack(blocks, format="csr")

    def posterior(self, logs: LogModel) -> sparse.csr_array:
        """Return the (items, classes) posterior, with an empty row where no class is possible."""
        reach = _STORED_REACH_OF_MANY if len(logs.prior) > FEW_CLASSES else _STORED_REACH_OF_FEW
        table = self._scores_within(reach, logs)
        assert table is not None
        # The scores become probabilities in place.
        np.exp(table.data, out=table.data)
        table.data /= np.repeat(table.sum(axis=1), np.diff(table.indptr))
        return table


def odds_of_pairs(
    scores: np.ndarray, item: np.ndarray, items: int
) -> tuple[np.ndarray, np.ndarray]:
    """Turn the scores of (item, class) pairs, in place, into odds against each item's best class.

    Args:
        scores: (pairs,) Each pair's score.
        item: (pairs,) Each pair's item.
        items: The number of items.

    Returns:
        The (pairs,) odds, and each item's best score, which is 0 if no class explains it.
    """
    best = np.full(items, -np.inf)
    np.maximum.at(best, item, scores)
    best[best == -np.inf] = 0
    scores -= best.take(item)
    return np.exp(scores, out=scores), best


def total_log_likelihood(counts: np.ndarray, best: np.ndarray, total_odds: np.ndarray) -> float:
    """Return the log-likelihood of items, from each one's count, best score and sum of odds."""
    return float((counts * (best + np.log(total_odds))).sum())


def sum_of_logs(counts: np.ndarray, logs: np.ndarray) -> float:
    """Return the sum of `counts * logs`, in which a count of 0 times log 0 is 0."""
    is_counted = counts > 0
    return float((counts[is_counted] * logs[is_counted]).sum())
