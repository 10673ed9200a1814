"""The E-step of the confusion-matrix model, over all classes or over each item's live ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.patterns import rank_rows
from fusion.core.ratings import Ratings
from fusion.core.threads import in_threads
from fusion.em.posteriors import answer_matrix, by_rows, count_confusion, one_hot

# Under priors, an item's class is live while it has e^-30 (1e-13) of the best one's probability.
_LIVE = 30.0
# With many classes, a stored posterior leaves out what single precision could not show.
_STORED = 21.0
_FEW_CLASSES = 6
_SMALL_TABLE = 50_000
_BLOCK_CELLS = 1 << 19
_BLOCK_RATINGS = 1 << 21
_GROUP = 5
_MOST_PAIR_RATINGS = 1 << 26


@dataclass(frozen=True, eq=False)
class Tally:
    """What an M-step needs.

    Attributes:
        confusion: (raters, true, observed) Expected numbers of ratings.
        classes: (classes,) Expected numbers of items, among those whose truth is not known.
        log_likelihood: Of the ratings, under the model that gave these expectations.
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


def sum_of_logs(counts: np.ndarray, logs: np.ndarray) -> float:
    """Σ counts × logs, where no count times log 0 is 0."""
    used = counts > 0
    return float((counts[used] * logs[used]).sum())


class AllClasses:
    """The exact E-step, a block of items at a time."""

    def __init__(self, ratings: Ratings) -> None:
        self.ratings = ratings
        classes = len(ratings.classes)
        size = self._block_size()
        self.spans = [slice(at, at + size) for at in range(0, ratings.n_items, size)]
        answers = answer_matrix(ratings)
        self.answers = [answers[span] for span in self.spans]
        self.worth_narrowing = (
            ratings.item_prior is None
            and classes > _FEW_CLASSES
            and ratings.n_items * classes > _SMALL_TABLE
        )

    def _block_size(self) -> int:
        """Each block returns a whole tally, so it should be no smaller than one."""
        classes = len(self.ratings.classes)
        return max(_BLOCK_CELLS // classes, len(self.ratings.raters) * classes)

    def _by_answer(self, log_confusion: np.ndarray) -> np.ndarray:
        """(raters × observed, true), to match the columns of `answer_matrix`."""
        by_rater = np.ascontiguousarray(log_confusion.transpose(0, 2, 1))
        return by_rater.reshape(-1, log_confusion.shape[1])

    def _summed(self, block: int, by_answer: Any) -> np.ndarray:
        """(items, classes) The log-likelihoods of a block's ratings."""
        return self.answers[block] @ by_answer

    def _scores(
        self, block: int, by_answer: Any, log_prior: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """(items, classes) Log joint probabilities less each item's best, and that best."""
        scores = self._summed(block, by_answer)
        if len(log_prior) <= 4 * _FEW_CLASSES:
            scores = np.asfortranarray(scores)  # numpy is slow along a short, contiguous axis
        if self.ratings.item_prior is not None:
            own = np.log(self.ratings.item_prior[self.spans[block]])
            log_prior = np.where(np.isnan(own), log_prior, own)
        scores += log_prior
        top = scores.max(axis=1)
        top[top == -np.inf] = 0  # an item that no class explains gets no weight
        scores -= top[:, None]
        return scores, top

    def tally(self, log_confusion: np.ndarray, log_prior: np.ndarray) -> Tally:
        raters, classes, _ = log_confusion.shape
        by_answer = self._by_answer(log_confusion)

        def expect(block: int) -> Tally:
            scores, top = self._scores(block, by_answer, log_prior)
            weights = np.exp(scores, out=scores)
            total = weights.sum(axis=1).clip(min=1)
            counts = self.ratings.counts[self.spans[block]]
            weights *= (counts / total)[:, None]
            confusion = (self.answers[block].T @ weights).reshape(raters, classes, classes)
            likelihood = float((counts * (top + np.log(total))).sum())
            return Tally(confusion.transpose(0, 2, 1), weights.sum(axis=0), likelihood)

        nothing = Tally(np.zeros(log_confusion.shape), np.zeros(classes))
        return sum(in_threads(expect, range(len(self.spans))), nothing)

    def _within(
        self, reach: float, log_confusion: np.ndarray, log_prior: np.ndarray, most: float = np.inf
    ) -> sparse.csr_array | None:
        """The scores within `reach` of each item's best, or None if there are over `most`."""
        by_answer, classes = self._by_answer(log_confusion), len(log_prior)
        sizes: list[int] = []

        def select(block: int) -> sparse.csr_array | None:
            if sum(sizes) > most:
                return None
            scores, _ = self._scores(block, by_answer, log_prior)
            item, label = np.divmod(np.flatnonzero(scores > -reach), classes)
            sizes.append(len(item))
            starts = np.searchsorted(item, np.arange(len(scores) + 1))
            return by_rows(scores[item, label], label, starts, classes)

        parts = list(in_threads(select, range(len(self.spans))))
        if sum(sizes) > most:
            return None
        return sparse.vstack(parts, format="csr") if parts else sparse.csr_array((0, classes))

    def narrowed(
        self, log_confusion: np.ndarray, log_prior: np.ndarray, floored: bool
    ) -> AllClasses | LiveClasses:
        """The quicker step for this model: over live classes, if they are few enough."""
        if not self.worth_narrowing:
            return self
        ratings = self.ratings
        most = min(0.3 * len(log_prior), _MOST_PAIR_RATINGS / len(ratings.rater)) * ratings.n_items
        # Without priors a dropped class would become an exact zero for good, whereas EM does bring
        # classes back from below 1e-100. There, drop only what is impossible already.
        live = self._within(_LIVE if floored else np.inf, log_confusion, log_prior, most)
        possible = None if floored else nonzero_parameters(log_confusion, log_prior)
        return self if live is None else LiveClasses(ratings, live, possible)

    def posterior(self, log_confusion: np.ndarray, log_prior: np.ndarray) -> sparse.csr_array:
        reach = _STORED if len(log_prior) > _FEW_CLASSES else 700.0
        scores = self._within(reach, log_confusion, log_prior)
        assert scores is not None
        weights = np.exp(scores.data, out=scores.data)
        weights /= np.repeat(scores.sum(axis=1), np.diff(scores.indptr))
        return scores


class LiveClasses:
    """The E-step over each item's live classes. An item with only one is counted once for all.

    `possible` marks the non-zero parameters, if only impossible classes were left out.
    """

    def __init__(
        self, ratings: Ratings, live: sparse.csr_array, possible: np.ndarray | None
    ) -> None:
        self.possible = possible
        classes = len(ratings.classes)
        sizes = np.diff(live.indptr)
        settled = ratings.take(sizes == 1)
        labels = live.indices[live.indptr[:-1][sizes == 1]]
        self.settled = Tally(
            count_confusion(settled, one_hot(labels, classes)),
            np.bincount(labels, settled.counts, classes),
        )
        open_items = np.flatnonzero(sizes > 1)
        work = np.cumsum(sizes[open_items] * ratings.sizes[open_items])
        edges = [0, *np.flatnonzero(np.diff(work // _BLOCK_RATINGS)) + 1, len(open_items)]
        parts = [open_items[low:high] for low, high in pairwise(edges) if high > low]
        self.blocks = list(in_threads(lambda part: _Pairs(ratings.take(part), live[part]), parts))

    def is_exact(self, log_confusion: np.ndarray, log_prior: np.ndarray) -> bool:
        if self.possible is None:
            return False
        return not (nonzero_parameters(log_confusion, log_prior) > self.possible).any()

    def tally(self, log_confusion: np.ndarray, log_prior: np.ndarray) -> Tally:
        confusion, classes = self.settled.confusion, self.settled.classes
        likelihood = sum_of_logs(confusion, log_confusion) + sum_of_logs(classes, log_prior)
        tallies = in_threads(lambda block: block.tally(log_confusion, log_prior), self.blocks)
        return sum(tallies, Tally(confusion, classes, likelihood))


class _Pairs:
    """(item, live class) pairs, each with the confusion cells that its ratings fall in."""

    def __init__(self, ratings: Ratings, live: sparse.csr_array) -> None:
        classes = len(ratings.classes)
        self.counts, self.label = ratings.counts, live.indices
        self.item = np.repeat(np.arange(ratings.n_items), np.diff(live.indptr))
        # Pairs seldom share all their ratings, but often share a few raters'. So sum each distinct
        # (class, group of ratings) once, and let pairs add up those sums.
        groups, members = _grouped(ratings)
        uses = members[self.item]
        true = np.repeat(self.label, np.diff(uses.indptr))
        term, examples = rank_rows([uses.indices, true])
        self.terms = by_rows(uses.data, term, uses.indptr, len(examples))
        parts = groups.take(uses.indices[examples])
        cells = (parts.rater * classes + parts.per_rating(true[examples])) * classes + parts.label
        width = len(ratings.raters) * classes**2
        self.cells = by_rows(np.ones(len(cells)), cells, parts.starts, width)

    def tally(self, log_confusion: np.ndarray, log_prior: np.ndarray) -> Tally:
        scores = self.terms @ (self.cells @ log_confusion.ravel())
        scores += log_prior.take(self.label)
        top = np.full(len(self.counts), -np.inf)
        np.maximum.at(top, self.item, scores)
        top[top == -np.inf] = 0
        scores -= top.take(self.item)
        weights = np.exp(scores, out=scores)
        total = np.bincount(self.item, weights).clip(min=1)
        weights *= (self.counts / total).take(self.item)
        return Tally(
            (self.cells.T @ (self.terms.T @ weights)).reshape(log_confusion.shape),
            np.bincount(self.label, weights, len(log_prior)),
            float((self.counts * (top + np.log(total))).sum()),
        )


def _grouped(ratings: Ratings) -> tuple[Ratings, sparse.csr_array]:
    """Cut items' ratings into short groups: the distinct ones, and (items, groups) membership."""
    first = np.append(0, np.cumsum(-(-ratings.sizes // _GROUP)))
    within = np.arange(first[-1]) - np.repeat(first[:-1], np.diff(first))
    starts = np.repeat(ratings.starts[:-1], np.diff(first)) + within * _GROUP
    pieces = replace(
        ratings, starts=np.append(starts, len(ratings.label)), counts=within, known=None
    )
    answers = ratings.rater * len(ratings.classes) + ratings.label
    group, examples = rank_rows(
        [
            np.where(k < pieces.sizes, answers.take(starts + k, mode="clip"), -1)
            for k in range(_GROUP)
        ]
    )
    return pieces.take(examples), by_rows(np.ones(len(group)), group, first, len(examples))


def nonzero_parameters(log_confusion: np.ndarray, log_prior: np.ndarray) -> np.ndarray:
    return np.isfinite(log_confusion) & np.isfinite(log_prior)[:, None]
