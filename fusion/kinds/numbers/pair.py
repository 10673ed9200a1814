"""Fused numbers beside true ones."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fusion.kinds.ratings.amounts import OnAScale


@dataclass(frozen=True, eq=False)
class NumberPair(OnAScale):
    """For each item that has a true number. `result` is NaN where it has none."""

    kind: ClassVar[str] = "numbers"

    result: np.ndarray
    truth: np.ndarray

    def _amounts(self) -> tuple[np.ndarray, np.ndarray]:
        return self.result, self.truth
