"""One image as a format reader hands it over."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fusion.core.errors import PluginError
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segments import Segment


@dataclass(frozen=True, eq=False)
class Volume:
    """One image, as a format reads it.

    Attributes:
        name: For messages.
        data: Indexed x, y, z.
        legends: The file's own names for its values. Named labels are matched by name.
        palette: A picture's colour for each value.
        is_cropped: Whether the format leaves out empty margins, as Slicer's does.
        segments: For a file of named structures, each of them.
        overlap: Names two segments that overlap, if any do. `data` then lacks what lies beneath.
        indices: For a picture with a palette of greys, the index of each grey that `data` has.
        is_thresholded: The format has applied any --threshold itself.
    """

    name: str
    data: np.ndarray
    grid: Grid
    legends: dict[int, Legend] = field(default_factory=dict)
    palette: dict[int, str] = field(default_factory=dict)
    is_cropped: bool = False
    segments: Sequence[Segment] | None = field(default=None, repr=False)
    overlap: str | None = None
    indices: dict[int, int] = field(default_factory=dict, repr=False)
    is_thresholded: bool = False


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
