"""Raters' placements of named points."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fusion.core.measurements import Measurements


@dataclass(frozen=True, eq=False, kw_only=True)
class Landmarks(Measurements):
    """An item is one name on one image. Items are sorted by image, and then by name.

    Attributes:
        image, group: (items,) Indices into `images` and `names`.
        space: RAS or LPS, if that is known.
        carried: (images,) The columns that describe them.
    """

    kind: ClassVar[str] = "landmarks"

    images: tuple[str, ...]
    names: tuple[str, ...]
    image: np.ndarray
    group: np.ndarray
    space: str | None = None
    carried: dict[str, np.ndarray] = field(default_factory=dict)
