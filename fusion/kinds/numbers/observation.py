"""The numbers that raters gave to named items."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fusion.core.measurements import Measurements


@dataclass(frozen=True, eq=False, kw_only=True)
class NumberTable(Measurements):
    """Measurements, with the names of their items.

    A table may list items that nobody rated. The arrays below cover every listed item, whereas
    `item` and `known` count only the rated ones.

    Attributes:
        items: (listed items,) Their names, in order.
        rated: (listed items,) Whether each has any measurement.
        truths: (listed items,) The true number where it is known, and otherwise NaN.
        carried: The input's columns that describe the items, by name.
    """

    kind: ClassVar[str] = "numbers"

    items: np.ndarray
    rated: np.ndarray
    truths: np.ndarray
    carried: dict[str, np.ndarray] = field(default_factory=dict)
