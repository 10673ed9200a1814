"""Ratings of named items."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fusion.interfaces import Feature, Observation
from fusion.observations.ratings import Ratings


@dataclass(frozen=True, eq=False)
class RatingTable(Observation):
    """Every item that a table lists, in order. `ratings` has those that are `rated`.

    `known` holds each item's true class, or -1.
    """

    kind: ClassVar[str] = "ratings tables"

    items: np.ndarray
    rated: np.ndarray
    known: np.ndarray
    ratings: Ratings

    def features(self) -> frozenset[Feature]:
        return self.ratings.features()

    def reduced(self) -> Ratings:
        return self.ratings
