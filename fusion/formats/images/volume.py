"""One image as a format reader hands it over."""

from dataclasses import dataclass, field

import numpy as np

from fusion.core.errors import PluginError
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


def checked_volume(volume: object, owner: str) -> Volume:
    """Hold what a format read to its interface."""
    if not (isinstance(volume, Volume) and isinstance(volume.data, np.ndarray)):
        raise PluginError(f"{owner} must read a Volume whose data is a numpy array.")
    shape, grid = volume.data.shape, volume.grid
    if Grid(shape).shape3 != grid.shape3:
        raise PluginError(f"{owner} read data of shape {shape} on a grid of shape {grid.shape}.")
    if grid.affine is not None and getattr(grid.affine, "shape", None) != (4, 4):
        raise PluginError(f"{owner} must give its grid a 4×4 numpy array as `affine`, or None.")
    return volume
