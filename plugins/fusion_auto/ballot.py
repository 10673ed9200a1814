"""What the votes on each item settle, and which labels they leave in the running."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import fusion
from fusion_auto import voices


@dataclass(frozen=True, eq=False)
class Ballot:
    """Attributes:
    ratings: With one voice for each rater.
    shares: (items, classes) Their vote shares. Arrays "by entry" follow its stored entries.
    weights: (raters,) The log-odds that each one's vote is worth.
    careless: (raters,) Those whose votes do not count towards a majority.
    """

    ratings: fusion.Ratings
    shares: Any
    weights: np.ndarray
    careless: np.ndarray

    @cached_property
    def _item(self) -> np.ndarray:
        return voices.row_of_entries(self.shares)

    @cached_property
    def _votes(self) -> np.ndarray:
        return (self.shares.data * self.ratings.sizes[self._item]).round()

    def _sums(self, weights: np.ndarray) -> np.ndarray:
        """By entry, the sum of the (positive) weights of those who gave that label."""
        from fusion import em

        totals = np.add.reduceat(weights[self.ratings.rater], self.ratings.starts[:-1])
        return em.vote_shares(self.ratings, weights).data * totals[self._item]

    @cached_property
    def _careful_votes(self) -> np.ndarray:
        if not self.careless.any():
            return self._votes
        return (self._sums(2.0 - self.careless) - self._votes).round()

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

    def evidence(self) -> Any:
        """(items, classes) The weighted vote for open items, and the plain one for the rest."""
        from fusion import em

        scores, prior = self._sums(self.weights), self.ratings.item_prior
        if prior is not None:
            scores += np.log(np.nan_to_num(prior[self._item, self.shares.indices], nan=1))
        odds = em.softmax(voices.with_values(self.shares, scores)).data.clip(min=1e-300)
        weighted = voices.held_to(voices.with_values(self.shares, odds), self.allowed).data
        chances = np.where(self.settled[self._item] < 0, weighted, self.shares.data)
        return em.with_known(self.ratings, voices.with_values(self.shares, chances))
