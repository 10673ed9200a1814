"""The E-step for sparse confusion matrices, which never makes a dense one.

A review scores every class of every item. Until the next review, only the live classes are scored
again: those that someone gave, or that are at all likely. The rest are frozen, and keep their
probabilities, as in the sparse EM of Neal and Hinton (1998). Frozen classes are counted against
each rater as errors that fall evenly.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.core.ratings import Ratings
from fusion.core.sorted_keys import union
from fusion.core.sparse_confusion import SparseConfusion, diagonal_keys
from fusion.core.threads import in_threads
from fusion.em.expectation import (
    BLOCK_CELLS,
    ClassScorer,
    LogModel,
    NarrowedStep,
    Tally,
    odds_of_pairs,
    total_log_likelihood,
)
from fusion.em.posteriors import by_rows

# A class with this probability is live. Of over 256 classes, all can be this likely only if the
# raters are little better than chance.
_LIKELY = 0.002
# Lower scores are raised to this, since exp is slow where it underflows.
_LEAST_SCORE = -60
# If more than this share of rows allow errors that were never seen, most classes are possible.
_MOST_OPEN_ROWS = 0.5
# This keeps a division by the live classes' probability finite.
_LEAST_LIVE_SHARE = 1e-300


@dataclass(frozen=True, eq=False)
class _BlockReview:
    """What a review found for one block of items.

    Attributes:
        item: (pairs,) The item of each live (item, class) pair, counted among all the items.
        label: (pairs,) The class of each live pair.
        live_share: (items,) The probability of each item's live classes together.
        frozen_ratings: (raters, true) The expected ratings of frozen classes; 0 if there are none.
        frozen_items: (classes,) The expected items of frozen classes; 0 if there are none.
    """

    item: np.ndarray
    label: np.ndarray
    live_share: np.ndarray
    frozen_ratings: np.ndarray | float = 0
    frozen_items: np.ndarray | float = 0


class ManyClasses(ClassScorer):
    """Scores every class under sparse matrices, to review the live ones or find the posterior."""

    def __init__(self, ratings: Ratings) -> None:
        # A block needs a column of a matrix for each of its ratings.
        most_cells_per_item = len(ratings.classes) * int(ratings.sizes.max(initial=1))
        super().__init__(ratings, max(BLOCK_CELLS // most_cells_per_item, 1))

    def _arranged(self, logs: LogModel) -> LogModel:
        return LogModel(SparseConfusion.of(logs.confusion), logs.prior)

    def _log_likelihoods(self, block: int, log_confusion: SparseConfusion) -> np.ndarray:
        answers = self.answers[block]
        distinct_answers, columns = np.unique(answers.indices, return_inverse=True)
        answers = by_rows(answers.data, columns, answers.indptr, len(distinct_answers))
        return answers @ log_confusion.dense_columns(distinct_answers)

    def review(self, logs: LogModel, has_floor: bool) -> _LivePairs:
        """Return a step over each item's live classes."""
        logs = self._arranged(logs)
        blocks = range(len(self.spans))
        if has_floor or np.isfinite(logs.confusion.rest).mean() > _MOST_OPEN_ROWS:
            reviews = in_threads(lambda block: self._keep_likely(block, logs), blocks)
            return _LivePairs(self.ratings, reviews, None)
        # Without priors few classes are possible at all, and so none of those is frozen.
        reviews = in_threads(lambda block: self._keep_possible(block, logs), blocks)
        return _LivePairs(self.ratings, reviews, logs.possible_cells())

    def _keep_possible(self, block: int, logs: LogModel) -> _BlockReview:
        """Review a block, keeping live every class that is not impossible."""
        scores, _ = self._scores(block, logs)
        item, label = np.divmod(np.flatnonzero(scores > -np.inf), len(logs.prior))
        return _BlockReview(item + self.spans[block].start, label, np.ones(len(scores)))

    def _keep_likely(self, block: int, logs: LogModel) -> _BlockReview:
        """Review a block, keeping live the classes that were given or are likely."""
        ratings = self.ratings.take(self.spans[block])
        scores, _ = self._scores(block, logs)
        # Single precision is twice as quick, and enough for probabilities that are small anyway.
        odds = np.maximum(scores, _LEAST_SCORE, dtype=np.float32)
        np.exp(odds, out=odds)
        total_odds = odds.sum(axis=1).clip(min=1)
        is_live = odds >= _LIKELY * total_odds[:, None]
        is_live[ratings.per_rating(np.arange(ratings.n_items)), ratings.label] = True
        item, label = np.divmod(np.flatnonzero(is_live), len(logs.prior))

        # From here on, `odds` holds only the frozen classes.
        odds[item, label] = 0
        item_weights = (ratings.counts / total_odds).astype(np.float32)
        weights_by_rater = by_rows(
            ratings.per_rating(item_weights), ratings.rater, ratings.starts, len(ratings.raters)
        )
        return _BlockReview(
            item=item + self.spans[block].start,
            label=label,
            live_share=1 - (odds.sum(axis=1) / total_odds).astype(float),
            frozen_ratings=weights_by_rater.T @ odds,
            frozen_items=item_weights @ odds,
        )


class _LivePairs(NarrowedStep):
    """The E-step between reviews, over the live (item, class) pairs.

    Attributes:
        counts: (items,) How many times each item occurs.
        item, label, live_share: As in `_BlockReview`, for all the items.
        frozen_items: (classes,) The expected items of frozen classes.
        frozen_errors: (raters, true) What frozen classes add to each cell off a row's diagonal.
        keys, rows: (cells,) The cells that a tally stores, as in `SparseConfusion`. They are the
            diagonals, and those that the live pairs' ratings fall in.
        cells: (pairs, cells) A sparse table of the cells that each pair's ratings fall in.
        frozen_counts: (cells,) What frozen classes add to each stored cell.
    """

    def __init__(
        self, ratings: Ratings, reviews: Iterable[_BlockReview], possible_cells: Any
    ) -> None:
        super().__init__(possible_cells)
        self.counts = ratings.counts
        self._join(reviews, len(ratings.raters), len(ratings.classes))
        self._find_cells(ratings)

    def _join(self, reviews: Iterable[_BlockReview], raters: int, classes: int) -> None:
        """Join the blocks' live pairs, and add up their frozen counts as they arrive."""
        self.frozen_errors = np.zeros((raters, classes))
        self.frozen_items = np.zeros(classes)
        items, labels, live_shares = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for review in reviews:
            items.append(review.item)
            labels.append(review.label)
            live_shares.append(review.live_share)
            self.frozen_errors += review.frozen_ratings / (classes - 1)
            self.frozen_items += review.frozen_items
        self.item = np.concatenate(items)
        self.label = np.concatenate(labels)
        self.live_share = np.concatenate(live_shares)

    def _find_cells(self, ratings: Ratings) -> None:
        """Find the cell that each rating of each live pair falls in."""
        raters, classes = len(ratings.raters), len(ratings.classes)
        pair_ratings = ratings.take(self.item)
        rows = pair_ratings.rater.astype(np.int64) * classes + pair_ratings.per_rating(self.label)
        used_keys, used_key = np.unique(rows * classes + pair_ratings.label, return_inverse=True)
        self.keys = union([used_keys, diagonal_keys(raters * classes, classes)])
        cell = np.searchsorted(self.keys, used_keys)[used_key]
        self.cells = by_rows(np.ones(len(cell)), cell, pair_ratings.starts, len(self.keys))

        self.rows, observed = np.divmod(self.keys, classes)
        is_error = self.rows % classes != observed
        self.frozen_counts = self.frozen_errors.ravel()[self.rows] * is_error

    def tally(self, logs: LogModel) -> Tally:
        cell_logs = SparseConfusion.of(logs.confusion).at(self.keys)
        scores = self.cells @ cell_logs + logs.prior[self.label]
        weights, best = odds_of_pairs(scores, self.item, len(self.counts))
        live_odds = np.bincount(self.item, weights, len(self.counts)).clip(min=1)
        # The live classes share out the probability that they had together at the review.
        total_odds = live_odds / self.live_share.clip(min=_LEAST_LIVE_SHARE)
        weights *= (self.counts / total_odds)[self.item]
        cell_counts = self.cells.T @ weights + self.frozen_counts
        confusion: Any = SparseConfusion(self.frozen_errors, self.keys, cell_counts, self.rows)
        return Tally(
            confusion,
            np.bincount(self.label, weights, len(logs.prior)) + self.frozen_items,
            total_log_likelihood(self.counts, best, total_odds),
        )
