"""One image, as a format's reader returns it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fusion.core.errors import PluginError
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend
from fusion.formats.images.segments import Segment


@dataclass(frozen=True, eq=False)
class Volume:
    """One image, as `ImageFormat.read` returns it.

    Attributes:
        name: What messages call the image, which is usually its path.
        data: The stored values, indexed x, y, z.
        grid: Where the voxels lie. Its first three axes have the same lengths as those of `data`.
        legends: The file's names and colours for its labels, by value. Labels that have names are
            matched between files by name.
        palette: A picture's colour for each value, as #rrggbb.
        is_cropped: Whether the format leaves out empty margins, as 3D Slicer's does.
        segments: Each structure on its own, if the file holds named structures.
        overlap: The names of two segments that overlap, as text for a message, or None if none do.
            Where segments overlap, `data` has only the last of them.
        indices: The palette index of each grey level in `data`, if a picture's palette is grey.
        is_thresholded: Whether the format has already applied any --threshold.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> data = np.zeros((4, 4, 2), np.uint8)
        >>> legends = {1: fusion.Legend("liver")}
        >>> volume = fusion.Volume("case1.xyz", data, fusion.Grid(data.shape), legends)
        >>> volume.legends[1].name
        'liver'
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
    """Return what a format has read, or raise `PluginError` if it is not a valid `Volume`.

    `owner` names the format in the message, as in "The format 'NIfTI'".
    """
    if not (isinstance(volume, Volume) and isinstance(volume.data, np.ndarray)):
        raise PluginError(f"{owner} must read a Volume whose data is a numpy array.")
    shape = volume.data.shape
    grid = volume.grid
    if Grid(shape).shape3 != grid.shape3:
        raise PluginError(f"{owner} read data of shape {shape} on a grid of shape {grid.shape}.")
    if grid.affine is not None and getattr(grid.affine, "shape", None) != (4, 4):
        raise PluginError(f"{owner} must give its grid a 4×4 numpy array as `affine`, or None.")
    return volume
