"""Ratings of named items."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fusion.core.interfaces import Feature, Observation
from fusion.core.ratings import Ratings

if TYPE_CHECKING:
    from fusion.core.estimate import LabelEstimate  # noqa: F401 (named in a base class)


@dataclass(frozen=True, eq=False)
class RatingTable(Observation["LabelEstimate"]):
    """Every item that a table lists, in order. `ratings` has those that are `rated`.

    `known` holds each item's true class, or -1, and `carried` the columns that describe the items.
    """

    kind: ClassVar[str] = "ratings tables"

    items: np.ndarray
    rated: np.ndarray
    known: np.ndarray
    ratings: Ratings
    carried: dict[str, np.ndarray] = field(default_factory=dict)

    def features(self) -> frozenset[Feature]:
        return self.ratings.features()

    def reduced(self) -> Ratings:
        return self.ratings
