"""Raters' placements of named points."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from fusion.core.measurements import Measurements


@dataclass(frozen=True, eq=False, kw_only=True)
class Landmarks(Measurements):
    """Measurements whose items are landmarks, and whose ratings are the raters' points.

    A landmark is one name on one image. Landmarks are sorted by image, and then by name.

    Attributes:
        images: The images' names.
        names: The landmarks' names.
        image: (landmarks,) Each one's index into `images`.
        group: (landmarks,) Each one's index into `names`.
        space: RAS or LPS, if that is known.
        carried: The input's columns that describe the images, each with the shape (images,).
    """

    kind: ClassVar[str] = "landmarks"

    images: tuple[str, ...]
    names: tuple[str, ...]
    image: np.ndarray
    group: np.ndarray
    space: str | None = None
    carried: dict[str, np.ndarray] = field(default_factory=dict)
