"""How much two answers disagree, from 0 to 1.

Each distance has a closed form for its sum over all pairs of votes, so no pair is ever listed. In
every method, `votes` is (rows, classes) and `sizes` is (rows,) the number of voters in each row.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import sparse


class Distance(ABC):
    """A measure of disagreement between answers."""

    @abstractmethod
    def between(
        self,
        votes: sparse.csr_array,
        sizes: np.ndarray,
        other_votes: sparse.csr_array,
        other_sizes: np.ndarray,
    ) -> np.ndarray:
        """Return each row's sum of distances from each of its votes to each of the other votes."""

    @abstractmethod
    def to_random(
        self, votes: sparse.csr_array, sizes: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        """Return each row's sum of expected distances to a vote drawn by the classes' `shares`."""

    def within(self, votes: sparse.csr_array, sizes: np.ndarray) -> np.ndarray:
        """Return each row's sum of distances over all ordered pairs of its votes."""
        return self.between(votes, sizes, votes, sizes)


class Nominal(Distance):
    """Classes have no order: the distance is 0 if two are the same, and otherwise 1."""

    def between(
        self,
        votes: sparse.csr_array,
        sizes: np.ndarray,
        other_votes: sparse.csr_array,
        other_sizes: np.ndarray,
    ) -> np.ndarray:
        return sizes * other_sizes - _row_sums(votes * other_votes)

    def to_random(
        self, votes: sparse.csr_array, sizes: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        return sizes - votes @ shares


@dataclass(frozen=True, eq=False)
class Quadratic(Distance):
    """Classes lie on a scale, and the distance is the square of their difference.

    Attributes:
        positions: (classes,) Their places on a scale whose length is at most 1.
    """

    positions: np.ndarray

    def between(
        self,
        votes: sparse.csr_array,
        sizes: np.ndarray,
        other_votes: sparse.csr_array,
        other_sizes: np.ndarray,
    ) -> np.ndarray:
        squares = self.positions**2
        products = (votes @ self.positions) * (other_votes @ self.positions)
        return other_sizes * (votes @ squares) + sizes * (other_votes @ squares) - 2 * products

    def to_random(
        self, votes: sparse.csr_array, sizes: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        deviations = self.positions - shares @ self.positions
        return votes @ deviations**2 + sizes * (shares @ deviations**2)


class Hamming(Distance):
    """Each column is a yes or a no, and the distance is the share of the columns that differ."""

    def between(
        self,
        votes: sparse.csr_array,
        sizes: np.ndarray,
        other_votes: sparse.csr_array,
        other_sizes: np.ndarray,
    ) -> np.ndarray:
        yeses = other_sizes * _row_sums(votes) + sizes * _row_sums(other_votes)
        return (yeses - 2 * _row_sums(votes * other_votes)) / votes.shape[1]

    def to_random(
        self, votes: sparse.csr_array, sizes: np.ndarray, shares: np.ndarray
    ) -> np.ndarray:
        return (votes @ (1 - 2 * shares) + sizes * shares.sum()) / votes.shape[1]


def evenly_spaced(n_grades: int) -> Quadratic:
    """Return the distance of quadratic weights, for which each step of a scale counts alike."""
    return Quadratic(np.linspace(0, 1, n_grades))


def _row_sums(matrix: sparse.csr_array) -> np.ndarray:
    return matrix @ np.ones(matrix.shape[1])
