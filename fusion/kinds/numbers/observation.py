"""Numbers that raters gave named items."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fusion.core.measurements import Measurements


@dataclass(frozen=True, eq=False, kw_only=True)
class NumberTable(Measurements):
    """Measurements, with the names of their items.

    Attributes:
        items: Every item that the table lists, in order. The measurements are of those `rated`.
        truths: (items,) What is known, or NaN.
        carried: The columns that describe the items.
    """

    kind: ClassVar[str] = "numbers"

    items: np.ndarray
    rated: np.ndarray
    truths: np.ndarray
    carried: dict[str, np.ndarray] = field(default_factory=dict)
