"""Notice atlases that lie in spaces of their own, and point the user to --register."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.formats.images.alignment import ADD_REGISTER, grid_mismatch
from fusion.formats.images.grid import Grid
from fusion.formats.images.volume import Volume


def refuse_other_spaces(scans: Iterable[Volume], target: Volume) -> None:
    """Raise `InputError` if an atlas's scan is not on the target's grid."""
    has_geometry = target.grid.affine is not None
    for scan in scans:
        if (scan.grid.affine is not None) != has_geometry:
            continue  # The two can be compared only on the labels' grid.
        grid = _spatial(scan.grid)
        without_voxels = Volume(scan.name, np.broadcast_to(0, grid.shape3), grid)
        mismatch = grid_mismatch(without_voxels, _spatial(target.grid))
        if mismatch:
            alternative = (
                " If they are aligned in the world, add --resample." if has_geometry else ""
            )
            raise InputError(
                f"{scan.name} is not on the grid of the target, {target.name}: {mismatch}. "
                f"{ADD_REGISTER}{alternative}"
            )


def _spatial(grid: Grid) -> Grid:
    """Drop any axis that may hold channels. In a bare array, even the third may."""
    return replace(grid, shape=grid.shape[: 2 if grid.affine is None else 3])
