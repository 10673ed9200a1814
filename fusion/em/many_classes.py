"""The E-step for sparse confusion matrices, which never makes a whole one.

A review scores every class of every item. Until the next, only the classes that were given or are
at all likely are scored again, and the rest keep their probabilities, as in the sparse EM of Neal
and Hinton (1998). Those are counted against each rater as errors that fall evenly.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import SparseConfusion, diagonal_keys, union
from fusion.core.threads import in_threads
from fusion.em.expectation import AllClasses, Tally, nonzero_parameters
from fusion.em.posteriors import by_rows

# Of over 256 classes, all can be this likely only if the raters are little better than chance.
_LIKELY = 0.002
_BLOCK_CELLS = 1 << 19  # ratings × classes
_LEAST_SCORE = -60  # exp is slow where it underflows


@dataclass(frozen=True, eq=False)
class _Review:
    """What some items' scores came to.

    Attributes:
        item, label: (pairs,) The classes that stay live.
        live_share: (items,) Their probability together.
        other_ratings, other_items: (raters, classes) and (classes,) Expected counts of the rest.
    """

    item: np.ndarray
    label: np.ndarray
    live_share: np.ndarray
    other_ratings: np.ndarray | float
    other_items: np.ndarray | float


class ManyClasses(AllClasses):
    def _block_size(self) -> int:
        cells = len(self.ratings.classes) * int(self.ratings.sizes.max(initial=1))
        return max(_BLOCK_CELLS // cells, 1)

    def _by_answer(self, log_confusion: Any) -> Any:
        return SparseConfusion.of(log_confusion)

    def _summed(self, block: int, by_answer: Any) -> np.ndarray:
        answers = self.answers[block]
        given, columns = np.unique(answers.indices, return_inverse=True)
        by_item = by_rows(answers.data, columns, answers.indptr, len(given))
        return by_item @ by_answer.by_answer(given)

    def narrowed(self, log_confusion: Any, log_prior: np.ndarray, floored: bool) -> Any:
        logs, ratings = self._by_answer(log_confusion), self.ratings
        # Without priors few classes are possible at all, and so none is left out.
        leaves_some = floored or np.isfinite(logs.rest).mean() > 0.5

        def review(block: int) -> _Review:
            part, scores = ratings.take(self.spans[block]), self._scores(block, logs, log_prior)[0]
            first = self.spans[block].start
            if not leaves_some:
                item, label = np.divmod(np.flatnonzero(scores > -np.inf), len(log_prior))
                return _Review(item + first, label, np.ones(len(scores)), 0, 0)
            # Single precision is twice as quick, and enough for what is small anyway.
            odds = np.maximum(scores, _LEAST_SCORE, dtype=np.float32)
            totals = np.exp(odds, out=odds).sum(axis=1).clip(min=1)
            is_live = odds >= _LIKELY * totals[:, None]
            is_live[part.per_rating(np.arange(part.n_items)), part.label] = True
            item, label = np.divmod(np.flatnonzero(is_live), len(log_prior))
            odds[item, label] = 0
            weights = (part.counts / totals).astype(np.float32)
            raters = by_rows(part.per_rating(weights), part.rater, part.starts, len(logs))
            live_share = 1 - (odds.sum(axis=1) / totals).astype(float)
            return _Review(item + first, label, live_share, raters.T @ odds, weights @ odds)

        possible = None if leaves_some else nonzero_parameters(logs, log_prior)
        return _LivePairs(ratings, in_threads(review, range(len(self.spans))), possible)


class _LivePairs:
    """The step between reviews. `possible` is as for `LiveClasses`."""

    def __init__(self, ratings: Ratings, reviews: Any, possible: Any) -> None:
        raters, classes = len(ratings.raters), len(ratings.classes)
        self.possible, self.counts = possible, ratings.counts
        self.other_errors, self.other_items = np.zeros((raters, classes)), np.zeros(classes)
        parts = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for review in reviews:
            parts.append((review.item, review.label, review.live_share))
            self.other_errors += review.other_ratings / (classes - 1)
            self.other_items += review.other_items
        self.item, self.label, self.live_share = map(np.concatenate, zip(*parts, strict=True))

        given = ratings.take(self.item)
        rows = given.rater.astype(np.int64) * classes + given.per_rating(self.label)
        used, cell = np.unique(rows * classes + given.label, return_inverse=True)
        self.keys = union([used, diagonal_keys(raters * classes, classes)])
        cell = np.searchsorted(self.keys, used)[cell]
        self.cells: sparse.csr_array = by_rows(
            np.ones(len(cell)), cell, given.starts, len(self.keys)
        )
        self.rows, said = np.divmod(self.keys, classes)
        self.other_cells = self.other_errors.ravel()[self.rows] * (self.rows % classes != said)

    def is_exact(self, log_confusion: Any, log_prior: np.ndarray) -> bool:
        if self.possible is None:
            return False
        return not (nonzero_parameters(log_confusion, log_prior) > self.possible).any()

    def tally(self, log_confusion: Any, log_prior: np.ndarray) -> Tally:
        logs = SparseConfusion.of(log_confusion).at(self.keys)
        scores = self.cells @ logs + log_prior[self.label]
        top = np.full(len(self.counts), -np.inf)
        np.maximum.at(top, self.item, scores)
        top[top == -np.inf] = 0
        weights = np.exp(scores - top[self.item])
        live_total = np.bincount(self.item, weights, len(top)).clip(min=1)
        total = live_total / self.live_share.clip(min=1e-300)
        weights *= (self.counts / total)[self.item]
        counts = self.cells.T @ weights + self.other_cells
        confusion: Any = SparseConfusion(self.other_errors, self.keys, counts, self.rows)
        return Tally(
            confusion,
            np.bincount(self.label, weights, len(log_prior)) + self.other_items,
            float((self.counts * (top + np.log(total))).sum()),
        )
