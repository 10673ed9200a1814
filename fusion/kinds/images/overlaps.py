"""Count how much two raters' labels overlap, from the patterns of votes."""

from typing import NamedTuple

import numpy as np

#: Stands for the class of a pattern that a rater did not label.
NO_CLASS = -1


class Overlaps(NamedTuple):
    """The sizes of each class, among the voxels that both raters labelled.

    Attributes:
        both: (classes,) How many voxels both raters gave the class.
        first, second: (classes,) How many each of them did.
    """

    both: np.ndarray
    first: np.ndarray
    second: np.ndarray

    @property
    def is_drawn(self) -> np.ndarray:
        """(classes,) Whether either rater used the class."""
        return self.first + self.second > 0

    @property
    def union(self) -> np.ndarray:
        return self.first + self.second - self.both

    @property
    def dice(self) -> np.ndarray:
        """(classes,) Each class's Dice, which is NaN if neither rater used it."""
        with np.errstate(invalid="ignore"):
            return 2 * self.both / (self.first + self.second)


def overlaps_of(
    first: np.ndarray, second: np.ndarray, counts: np.ndarray, n_classes: int
) -> Overlaps:
    """Count two raters' overlaps.

    Args:
        first, second: (patterns,) The index of the class that each rater gave, or `NO_CLASS`.
        counts: (patterns,) How many voxels have each pattern.
        n_classes: The number of classes.
    """
    is_shared = (first != NO_CLASS) & (second != NO_CLASS)
    if not is_shared.all():
        first, second, counts = first[is_shared], second[is_shared], counts[is_shared]
    return Overlaps(
        both=np.bincount(first, counts * (first == second), n_classes),
        first=np.bincount(first, counts, n_classes),
        second=np.bincount(second, counts, n_classes),
    )
