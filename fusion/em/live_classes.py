"""The narrowed E-step for dense confusion matrices, which scores only each item's live classes."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from fusion.core.patterns import rank_rows
from fusion.core.ratings import Ratings
from fusion.core.sparse_confusion import dense
from fusion.core.threads import in_threads
from fusion.em.counting import count_confusion
from fusion.em.expectation import (
    LogModel,
    NarrowedStep,
    Tally,
    odds_of_pairs,
    sum_of_logs,
    total_log_likelihood,
)
from fusion.em.posteriors import by_rows, one_hot, row_of_entries

# One thread takes about this many ratings × live classes at a time.
_BLOCK_PAIR_RATINGS = 1 << 21
# An item's ratings are cut into groups of this many, which are short enough to recur often.
_GROUP_SIZE = 5


class LiveClasses(NarrowedStep):
    """The E-step over each item's live classes.

    An item with only one live class is certain, so it is counted once and not in every iteration.

    Args:
        ratings: The items.
        live: (items, classes) A sparse array with an entry for each live class.
        possible_cells: See `NarrowedStep`.
    """

    def __init__(
        self, ratings: Ratings, live: sparse.csr_array, possible_cells: np.ndarray | None
    ) -> None:
        """Count the certain items, and prepare blocks of pairs for the others."""
        super().__init__(possible_cells)
        classes = len(ratings.classes)
        live_sizes = np.diff(live.indptr)

        is_certain = live_sizes == 1
        certain = ratings.take(is_certain)
        labels = live.indices[live.indptr[:-1][is_certain]]
        self._certain_confusion = count_confusion(certain, one_hot(labels, classes))
        self._certain_classes = np.bincount(labels, certain.counts, classes)

        def pairs_of(items: np.ndarray) -> _PairBlock:
            return _PairBlock(ratings.take(items), live[items])

        uncertain = np.flatnonzero(live_sizes > 1)
        blocks = _split_by_work(uncertain, live_sizes[uncertain] * ratings.sizes[uncertain])
        self._blocks = list(in_threads(pairs_of, blocks))

    def tally(self, logs: LogModel) -> Tally:
        logs = LogModel(dense(logs.confusion), logs.prior)
        confusion, classes = self._certain_confusion, self._certain_classes
        log_likelihood = sum_of_logs(confusion, logs.confusion) + sum_of_logs(classes, logs.prior)
        tallies = in_threads(lambda block: block.tally(logs), self._blocks)
        return sum(tallies, Tally(confusion, classes, log_likelihood))


def _split_by_work(items: np.ndarray, work: np.ndarray) -> list[np.ndarray]:
    """Split items into consecutive blocks, given each item's ratings × live classes."""
    block_of_item = np.cumsum(work) // _BLOCK_PAIR_RATINGS
    block_starts = np.flatnonzero(np.diff(block_of_item)) + 1
    edges = [0, *block_starts, len(items)]
    return [items[start:stop] for start, stop in pairwise(edges) if stop > start]


class _PairBlock:
    """The (item, live class) pairs of a block of items, and the cells that their ratings fall in.

    Pairs seldom share all their ratings, but often share a few raters'. So each distinct
    combination of a class and a group of ratings is a term, whose logs are summed once. A pair's
    score then adds up its terms.

    Attributes:
        counts: (items,) How many times each item occurs.
        item: (pairs,) Each pair's item.
        label: (pairs,) Each pair's class.
        terms: (pairs, terms) A sparse table of the terms that each pair has.
        cells: (terms, raters × true × observed) A sparse table of the cells that each term has.
    """

    def __init__(self, ratings: Ratings, live: sparse.csr_array) -> None:
        """Build the two tables that lead from the pairs, through their terms, to the cells."""
        classes = len(ratings.classes)
        self.counts = ratings.counts
        self.item = row_of_entries(live)
        self.label = live.indices

        groups, groups_of_item = _group_ratings(ratings)
        groups_of_pair = groups_of_item[self.item]
        # Each entry of that table is one use of a group, by a pair that has one class.
        group_of_use = groups_of_pair.indices
        class_of_use = np.repeat(self.label, np.diff(groups_of_pair.indptr))
        term_of_use, examples = rank_rows([group_of_use, class_of_use])
        self.terms = by_rows(groups_of_pair.data, term_of_use, groups_of_pair.indptr, len(examples))

        term_ratings = groups.take(group_of_use[examples])
        rows = term_ratings.rater * classes + term_ratings.per_rating(class_of_use[examples])
        keys = rows * classes + term_ratings.label
        all_cells = len(ratings.raters) * classes**2
        self.cells = by_rows(np.ones(len(keys)), keys, term_ratings.starts, all_cells)

    def tally(self, logs: LogModel) -> Tally:
        """Return this block's expected counts under a model."""
        scores = self.terms @ (self.cells @ logs.confusion.ravel())
        scores += logs.prior.take(self.label)
        weights, best = odds_of_pairs(scores, self.item, len(self.counts))
        total_odds = np.bincount(self.item, weights).clip(min=1)
        # Each weight becomes the posterior, times how often the item occurs.
        weights *= (self.counts / total_odds).take(self.item)
        return Tally(
            (self.cells.T @ (self.terms.T @ weights)).reshape(logs.confusion.shape),
            np.bincount(self.label, weights, len(logs.prior)),
            total_log_likelihood(self.counts, best, total_odds),
        )


def _group_ratings(ratings: Ratings) -> tuple[Ratings, sparse.csr_array]:
    """Cut each item's ratings into short groups.

    Returns:
        The distinct groups, as the items of a `Ratings`, and a sparse (items, distinct groups)
        table of those that each item has.
    """
    groups_per_item = (ratings.sizes + _GROUP_SIZE - 1) // _GROUP_SIZE
    first_group = np.append(0, np.cumsum(groups_per_item))
    n_groups = first_group[-1]
    place_in_item = np.arange(n_groups) - np.repeat(first_group[:-1], groups_per_item)
    starts = np.repeat(ratings.starts[:-1], groups_per_item) + place_in_item * _GROUP_SIZE
    groups = replace(
        ratings,
        starts=np.append(starts, len(ratings.label)),
        counts=np.ones(n_groups, int),
        known=None,
    )

    # A group is a row of answers, padded with -1 if it is short.
    answers = ratings.rater * len(ratings.classes) + ratings.label
    columns = [
        np.where(place < groups.sizes, answers.take(starts + place, mode="clip"), -1)
        for place in range(_GROUP_SIZE)
    ]
    distinct_group, examples = rank_rows(columns)
    del columns
    groups_of_item = by_rows(np.ones(n_groups), distinct_group, first_group, len(examples))
    return groups.take(examples), groups_of_item
