"""Fused numbers beside true ones."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fusion.kinds.ratings.amounts import OnAScale


@dataclass(frozen=True, eq=False)
class NumberPair(OnAScale):
    """The fused and the true number of each item that has a true number.

    Attributes:
        result: (items,) The fused numbers, with NaN where the result has none.
        truth: (items,) The true numbers.
    """

    kind: ClassVar[str] = "numbers"

    result: np.ndarray
    truth: np.ndarray
