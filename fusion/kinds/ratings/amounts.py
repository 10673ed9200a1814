"""The base class of a result and a truth whose labels lie on a scale."""

from typing import ClassVar

import numpy as np


class OnAScale:
    """A result and a truth of grades or of numbers, so that an error has a size."""

    kind: ClassVar[str] = "grades, numbers"

    result: np.ndarray
    truth: np.ndarray

    def amounts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the result's and the truth's positions on the scale, each of shape (items,).

        The result has NaN for an item that it lacks. By default, the labels are the amounts.
        """
        return self.result, self.truth
