"""An NRRD file's unit of length, which ITK neither reads nor writes."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from fusion.core.notices import warn
from fusion.formats.images.grid import Grid
from fusion.formats.images.payload import header_of

_MILLIMETRES = {
    **dict.fromkeys(("m", "meter", "metre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 10.0),
    **dict.fromkeys(("mm", "millimeter", "millimetre", "pixel", "voxel", "px"), 1.0),
    **dict.fromkeys(("um", "\u03bcm", "micron", "micrometer", "micrometre"), 1e-3),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-6),
}


def in_millimetres(grid: Grid, path: Path) -> Grid:
    fields = header_of(path)[0]
    units = re.findall(r'"([^"]+)"', fields.get("spaceunits") or fields.get("units", ""))[:3]
    sizes = set(map(_size, units))
    if len(sizes) > 1 or 0 in sizes:
        warn(f"{path}: its units, {', '.join(units)}, are not understood, and are taken for mm.")
        return grid
    return replace(_scaled(grid, _size(units[0])), unit=units[0]) if sizes - {1} else grid


def in_own_unit(grid: Grid) -> Grid:
    return grid if grid.unit is None else _scaled(grid, 1 / _size(grid.unit))


def with_unit(content: bytes, unit: str, axes: int) -> bytes:
    """A file's content, with the unit in its header."""
    units = " ".join([f'"{unit}"'] * axes)
    return content.replace(b"\nkinds:", f"\nspace units: {units}\nkinds:".encode(), 1)


def _size(unit: str) -> float:
    """In millimetres, or 0 if it is unknown."""
    return _MILLIMETRES.get(unit.casefold().removesuffix("s"), 0)


def _scaled(grid: Grid, factor: float) -> Grid:
    return replace(grid, affine=np.diag([factor, factor, factor, 1]) @ grid.to_world)
