"""One image as a format reader hands it over."""

from dataclasses import dataclass, field

import numpy as np

from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend


@dataclass(frozen=True, eq=False)
class Volume:
    """One image, as a format reads it.

    Attributes:
        name: For messages.
        data: Indexed x, y, z.
        legends: The file's own names for its values. Named labels are matched by name.
        palette: A picture's colour for each value.
        is_cropped: Whether the format leaves out empty margins, as Slicer's does.
    """

    name: str
    data: np.ndarray
    grid: Grid
    legends: dict[int, Legend] = field(default_factory=dict)
    palette: dict[int, str] = field(default_factory=dict)
    is_cropped: bool = False
