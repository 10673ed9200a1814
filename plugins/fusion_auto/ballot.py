"""What the votes on each item settle, and which labels they leave in the running."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import fusion
from fusion_auto import voices

_CACHED_CELLS = 1 << 19


@dataclass(frozen=True, eq=False)
class Ballot:
    """Arrays "by entry" have a value for each label that each item was given, as `shares` has.

    Attributes:
        ratings: With one voice for each rater.
        careless: (raters,) Those whose votes do not count towards a majority.
    """

    ratings: fusion.Ratings
    careless: np.ndarray

    @cached_property
    def shares(self) -> Any:
        from fusion import em

        return em.vote_shares(self.ratings)

    @cached_property
    def _item(self) -> np.ndarray:
        return voices.row_of_entries(self.shares)

    @cached_property
    def _votes(self) -> np.ndarray:
        return (self.shares.data * self.ratings.sizes[self._item]).round()

    @cached_property
    def _backers(self) -> list[tuple[slice, Any]]:
        """Who gave each label: for some entries at a time, an (entries, raters) array of ones.

        A product with it is far quicker than a new vote.
        """
        from scipy import sparse

        ratings, shares, classes = self.ratings, self.shares, len(self.ratings.classes)
        step = max(min(_CACHED_CELLS // classes, ratings.n_items), 1)
        entry_at, offsets = np.empty(step * classes, np.int32), np.arange(step) * classes
        ones, blocks = np.ones(0), []
        for first in range(0, ratings.n_items, step):
            starts, ends = (
                own[first : first + step + 1] for own in (ratings.starts, shares.indptr)
            )
            entries, given = slice(ends[0], ends[-1]), slice(starts[0], starts[-1])
            rows, size = offsets[: len(starts) - 1], ends[-1] - ends[0]
            entry_at[rows.repeat(np.diff(ends)) + shares.indices[entries]] = np.arange(size)
            entry = entry_at[rows.repeat(np.diff(starts)) + ratings.label[given]]
            ones = ones if len(ones) >= len(entry) else np.ones(len(entry))
            cells = ones[: len(entry)], (entry, ratings.rater[given])
            blocks.append((entries, sparse.coo_array(cells, (size, len(ratings.raters)))))
        return blocks

    def _sums(self, weights: np.ndarray) -> np.ndarray:
        """By entry, the sum of the weights of those who gave that label."""
        return np.hstack([backers @ weights for _, backers in self._backers])

    def right_answers(self, chances: np.ndarray) -> np.ndarray:
        """(raters,) How many each is expected to have, given each entry's chance of being true."""
        expected = chances * self.ratings.counts[self._item]
        parts = (backers.T @ expected[entries] for entries, backers in self._backers)
        return sum(parts, np.zeros(len(self.ratings.raters)))

    @cached_property
    def _careful_votes(self) -> np.ndarray:
        if self.careless.any() and not self.careless.all():
            return self._sums(1.0 - self.careless)
        return self._votes * (not self.careless.any())

    @cached_property
    def is_tie(self) -> np.ndarray:
        """(items,) Even splits between two labels, unless we know better than to count heads."""
        if self.careless.any() or self.ratings.item_prior is not None:
            return np.zeros(self.ratings.n_items, bool)
        first, labels = self.shares.indptr[:-1], np.diff(self.shares.indptr)
        return (labels == 2) & (self.shares.data[first] == 0.5) & (self.settled < 0)

    @cached_property
    def settled(self) -> np.ndarray:
        """(items,) The class that is known, or that all or a careful majority gave; else -1."""
        ratings = self.ratings
        wins = self.shares.data == 1
        if ratings.item_prior is None:
            wins |= 2 * self._careful_votes > ratings.sizes[self._item]
        settled = np.full(ratings.n_items, -1)
        settled[self._item[wins]] = self.shares.indices[wins]
        if ratings.known is None:
            return settled
        return np.where(ratings.known < 0, settled, ratings.known)

    @cached_property
    def allowed(self) -> np.ndarray:
        """By entry, whether a label may win. One voice cannot, against two careful ones."""
        if self.ratings.item_prior is not None:
            return np.ones(len(self._item), bool)
        strongest = voices.row_maxima(self.shares, self._careful_votes)
        return (self._votes > 1) | (strongest[self._item] < 2)

    def chances(self, weights: np.ndarray | None) -> np.ndarray:
        """By entry: the weighted vote for open items, the plain one for the rest, or what is known.

        `weights` are the log-odds that each rater's vote is worth.
        """
        from fusion import em

        chances, prior, known = self.shares.data, self.ratings.item_prior, self.ratings.known
        if weights is not None:
            scores = self._sums(weights)
            if prior is not None:
                scores += np.log(np.nan_to_num(prior[self._item, self.shares.indices], nan=1))
            odds = em.softmax(voices.with_values(self.shares, scores)).data.clip(min=1e-300)
            if not self.allowed.all():
                odds = voices.held_to(voices.with_values(self.shares, odds), self.allowed).data
            chances = np.where(self.settled[self._item] < 0, odds, chances)
        if known is None:
            return chances
        return np.where(known[self._item] < 0, chances, known[self._item] == self.shares.indices)

    def evidence(self, weights: np.ndarray) -> Any:
        """(items, classes) The same, with any known label that nobody gave."""
        from fusion import em

        return em.with_known(self.ratings, voices.with_values(self.shares, self.chances(weights)))
