"""Notice atlases that have not been registered at all, and point the user to --register."""

from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.files.reading import Reading
from fusion.formats.images.alignment import grid_mismatch
from fusion.formats.images.volume import Volume

ADD_REGISTER = "If the atlases are in their own spaces, add --register."


def refuse_other_space(scan: Volume, target: Volume, reading: Reading) -> None:
    """Raise `InputError` if an atlas's scan is not on the target's grid, without --resample."""
    if reading.flags.resample or scan.grid.on_surface or target.grid.on_surface:
        return
    has_geometry = scan.grid.affine is not None and target.grid.affine is not None
    # The third axis of a bare array may be its channels, which are counted elsewhere.
    n_axes = 3 if has_geometry else 2
    scan_grid = replace(scan.grid, shape=scan.grid.shape[:n_axes])
    target_grid = replace(target.grid, shape=target.grid.shape[:n_axes])
    voxels = np.broadcast_to(0, scan_grid.shape3)
    mismatch = grid_mismatch(Volume(scan.name, voxels, scan_grid), target_grid)
    if not mismatch:
        return
    alternative = " If they are aligned in the world, add --resample." if has_geometry else ""
    raise InputError(
        f"{scan.name} is not on the grid of the target, {target.name}: {mismatch}. "
        f"{ADD_REGISTER}{alternative}"
    )
