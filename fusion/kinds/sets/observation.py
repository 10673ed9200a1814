"""Sets of labels, as yes-or-no questions."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from fusion.core.interfaces import Feature, Observation
from fusion.core.ratings import Ratings

if TYPE_CHECKING:
    from fusion.core.estimate import LabelEstimate  # noqa: F401 (named in a base class)

NOBODYS = -1


@dataclass(frozen=True, eq=False)
class LabelSets(Observation["LabelEstimate"]):
    """`ratings` has an item for each question, with the class 1 for yes.

    The labels that nobody chose for an item are one question, counted as often as there are such
    labels. So the cost follows what was chosen, however many labels there are.

    Attributes:
        item: (questions,) Indices into `items`.
        label: (questions,) Indices into `labels`, or NOBODYS.
        carried: The columns that describe the items.
    """

    kind: ClassVar[str] = "sets of labels"

    items: np.ndarray
    labels: tuple[str, ...]
    item: np.ndarray
    label: np.ndarray
    ratings: Ratings
    carried: dict[str, np.ndarray] = field(default_factory=dict)

    def features(self) -> frozenset[Feature]:
        return self.ratings.features()

    def reduced(self) -> Ratings:
        return self.ratings
