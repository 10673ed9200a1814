"""Read and write an NRRD file's unit of length, which ITK ignores."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.core.notices import warn
from fusion.formats.images.grid import Grid
from fusion.formats.images.payload import read_header

#: The length of each unit in millimetres. Pixels have no length, and are left as they are.
_MILLIMETRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 10.0),
    **dict.fromkeys(("mm", "millimeter", "millimetre", "pixel", "voxel", "px"), 1.0),
    **dict.fromkeys(("um", "\u03bcm", "micron", "micrometer", "micrometre"), 1e-3),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-6),
}
_UNKNOWN = 0.0


def in_millimetres(grid: Grid, path: Path) -> Grid:
    """Convert the grid that ITK read from a file to millimetres, and note the file's unit in it.

    If the unit is unknown, or differs between the axes, warn and leave the grid as it is.
    """
    fields = read_header(path).fields
    # The names of a header's fields are kept without their spaces, so this is "space units".
    quoted_units = fields.get("spaceunits") or fields.get("units", "")
    units = re.findall(r'"([^"]+)"', quoted_units)[:3]
    if not units:
        return grid
    lengths = {_millimetres_in(unit) for unit in units}
    if len(lengths) > 1 or _UNKNOWN in lengths:
        warn(f"{path}: its units, {', '.join(units)}, are not understood, and are taken for mm.")
        return grid
    length = lengths.pop()
    if length == 1:
        return grid
    return replace(_scaled(grid, length), unit=units[0])


def in_stored_unit(grid: Grid) -> Grid:
    """Convert a grid from millimetres back to the unit that its file had, ready for writing."""
    if grid.unit is None:
        return grid
    return _scaled(grid, 1 / _millimetres_in(grid.unit))


def with_unit(content: bytes, unit: str, axes: int) -> bytes:
    """Return an NRRD file's content with a line in its header that gives each axis this unit."""
    quoted_units = " ".join([f'"{unit}"'] * axes)
    return content.replace(b"\nkinds:", f"\nspace units: {quoted_units}\nkinds:".encode(), 1)


def _millimetres_in(unit: str) -> float:
    """Return the length of a unit, whose name may be plural and in any case, or `_UNKNOWN`."""
    return _MILLIMETRES.get(unit.casefold().removesuffix("s"), _UNKNOWN)


def _scaled(grid: Grid, factor: float) -> Grid:
    return replace(grid, affine=np.diag([factor, factor, factor, 1]) @ grid.to_world)
