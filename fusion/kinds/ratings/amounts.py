"""Pairs whose labels lie on a scale."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np


class OnAScale(ABC):
    """A pair of grades or of numbers."""

    kind: ClassVar[str] = "grades, numbers"

    @abstractmethod
    def _amounts(self) -> tuple[np.ndarray, np.ndarray]:
        """The result's and the truth's, for each item. The result has NaN where it lacks one."""


def quadratic_kappa(counts: np.ndarray) -> float | None:
    """Cohen's (1968), from a square table of counts. None if chance alone would agree fully."""
    steps = np.arange(len(counts))
    weights = (steps - steps[:, None]) ** 2
    by_chance = counts.sum(axis=1) @ weights @ counts.sum(axis=0)
    return float(1 - np.sum(weights * counts) * counts.sum() / by_chance) if by_chance else None
