"""One image as a format reader hands it over."""

from dataclasses import dataclass

import numpy as np

from fusion.observations.grid import Grid


@dataclass(frozen=True, eq=False)
class Volume:
    name: str  # for messages
    data: np.ndarray  # indexed x, y, z
    grid: Grid
