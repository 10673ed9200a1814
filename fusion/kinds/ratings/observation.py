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
    """Every item that a table lists, with the ratings of those that have any.

    Attributes:
        items: (items,) The items' ids, in order.
        rated: (items,) Whether each item has a rating.
        known: (items,) The index of each item's true class, or -1 if it is not known.
        ratings: The ratings. Its items are only those that are `rated`.
        carried: The columns that describe the items, each of shape (items,).
    """

    kind: ClassVar[str] = "ratings tables"

    items: np.ndarray
    rated: np.ndarray
    known: np.ndarray
    ratings: Ratings
    carried: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def with_numbered_items(cls, ratings: Ratings) -> "RatingTable":
        """Make a table of ratings whose items have no ids, by numbering them from 0."""
        return cls(
            items=np.arange(ratings.n_items),
            rated=np.ones(ratings.n_items, bool),
            known=np.full(ratings.n_items, -1),
            ratings=ratings,
        )

    def features(self) -> frozenset[Feature]:
        return self.ratings.features()

    def reduced(self) -> Ratings:
        return self.ratings
