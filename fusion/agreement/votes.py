"""Raters' votes, in the two forms that the coefficients of agreement are computed from.

Each rater has one vote on an item. If they rated it several times, that vote is split evenly among
their answers. A figure is then close to its average over the ways of keeping just one repeat.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fusion.core.ratings import Ratings

# Items are merged only if the patterns that are possible are no more than this.
_MOST_PATTERNS = 2**40


@dataclass(frozen=True, eq=False)
class ItemVotes:
    """Each item's votes, without the raters' names.

    Attributes:
        votes: (items, classes) How many raters chose each class.
        sizes: (items,) How many raters there were.
        counts: (items,) How many times each item occurs.
        split_votes: (split votes, classes) The votes of the raters who rated an item several times.
        split_item: (split votes,) The item of each of those.
    """

    votes: sparse.csr_array
    sizes: np.ndarray
    counts: np.ndarray
    split_votes: sparse.csr_array
    split_item: np.ndarray

    def class_by_class(self) -> Iterator["ItemVotes"]:
        """Yield the votes for each class alone, as a single column.

        The items that have no vote for the class are merged, if they have equally many raters. So
        all the classes together cost little more than one.
        """
        distinct_sizes, size_index = np.unique(self.sizes, return_inverse=True)
        items_of_size = np.bincount(size_index, self.counts)
        votes, split_votes = self.votes.tocsc(), self.split_votes.tocsc()
        for column in range(votes.shape[1]):
            items, for_class = _column(votes, column)
            splits, split_for_class = _column(split_votes, column)
            counts = self.counts[items]
            others = items_of_size - np.bincount(size_index[items], counts, len(distinct_sizes))
            yield ItemVotes(
                votes=_single_column(np.append(for_class, np.zeros(len(others)))),
                sizes=np.append(self.sizes[items], distinct_sizes),
                counts=np.append(counts, others),
                split_votes=_single_column(split_for_class),
                split_item=np.searchsorted(items, self.split_item[splits]),
            )


def _column(matrix: sparse.csc_array, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the values of one column's entries."""
    entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
    return matrix.indices[entries], matrix.data[entries]


def _single_column(values: np.ndarray) -> sparse.csr_array:
    first_column = np.zeros(len(values), int)
    return sparse.csr_array((values, first_column, np.arange(len(values) + 1)), (len(values), 1))


@dataclass(frozen=True, eq=False)
class RaterVotes:
    """One vote for each item and rater, sorted by item and then by rater.

    Attributes:
        item, rater: (votes,) Whose vote each is, and on which item.
        shares: (votes, classes) The share of that rater's answers that had each class. For sets of
            labels the columns are the labels, so a row need not sum to 1.
        n_answers: (votes,) How many times the rater rated the item.
        counts: (items,) How many times each item occurs.
    """

    item: np.ndarray
    rater: np.ndarray
    shares: sparse.csr_array
    n_answers: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, ratings: Ratings) -> "RaterVotes":
        """Turn ratings of classes into votes."""
        item = ratings.per_rating(np.arange(ratings.n_items))
        vote, firsts = votes_of_answers(item, ratings.rater)
        n_answers = np.bincount(vote)
        shape = len(firsts), len(ratings.classes)
        shares = sparse.coo_array((1 / n_answers[vote], (vote, ratings.label)), shape).tocsr()
        return cls(item[firsts], ratings.rater[firsts], shares, n_answers, ratings.counts)

    @cached_property
    def by_item(self) -> ItemVotes:
        """The same votes, added up for each item."""
        shares = self.shares.tocoo()
        shape = len(self.counts), self.shares.shape[1]
        votes = sparse.coo_array((shares.data, (self.item[shares.row], shares.col)), shape).tocsr()
        sizes = np.bincount(self.item, minlength=len(self.counts)).astype(float)
        split = np.flatnonzero(self.n_answers > 1)
        return ItemVotes(
            votes, sizes, self.counts.astype(float), self.shares[split], self.item[split]
        )

    def repeats_by_rater(self) -> Iterator[tuple[int, ItemVotes]]:
        """Yield each rater who repeated any item, with those answers as if by different raters."""
        repeated = np.flatnonzero(self.n_answers > 1)
        repeated = repeated[np.argsort(self.rater[repeated], kind="stable")]
        raters, starts = np.unique(self.rater[repeated], return_index=True)
        no_votes = self.shares[:0]
        for rater, rows in zip(raters.tolist(), np.split(repeated, starts[1:]), strict=False):
            sizes = self.n_answers[rows].astype(float)
            votes = (self.shares[rows] * sizes[:, None]).tocsr()
            counts = self.counts[self.item[rows]].astype(float)
            yield rater, ItemVotes(votes, sizes, counts, no_votes, np.zeros(0, int))


def merged_patterns(ratings: Ratings) -> tuple[Ratings, np.ndarray]:
    """Merge the items that got the same class from each rater, if there are few such patterns.

    Returns:
        The ratings of the patterns, and (items,) the pattern that each item became.
    """
    # A pattern is numbered with a digit for each rater, which is 0 if they skipped the item.
    base = len(ratings.classes) + 1
    has_few_patterns = len(ratings.raters) * math.log(base) <= math.log(_MOST_PATTERNS)
    if ratings.repeats or not ratings.n_items or not has_few_patterns:
        return ratings, np.arange(ratings.n_items)
    place_values = base ** np.arange(len(ratings.raters), dtype=np.int64)
    digits = (ratings.label + 1) * place_values[ratings.rater]
    numbers = np.add.reduceat(digits, ratings.starts[:-1])
    _, examples, pattern_of_item = np.unique(numbers, return_index=True, return_inverse=True)
    counts = np.bincount(pattern_of_item, ratings.counts)
    return replace(ratings.take(examples), counts=counts), pattern_of_item


def votes_of_answers(item: np.ndarray, rater: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Group answers that are sorted by item and rater into votes.

    Returns:
        (answers,) The vote that each answer is part of.
        (votes,) The first answer of each vote.
    """
    starts_vote = (np.diff(item, prepend=-1) != 0) | (np.diff(rater, prepend=-1) != 0)
    return np.cumsum(starts_vote) - 1, np.flatnonzero(starts_vote)
