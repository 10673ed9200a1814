"""Choosing the one grid that several images are laid on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.core.notices import warn
from fusion.files.reading import Reading
from fusion.formats.images.alignment import check_same_subject, is_on_grid, is_on_lattice
from fusion.formats.images.dicom.reference import given_reference
from fusion.formats.images.grid import SAME_PLACE, Grid, corners
from fusion.formats.images.volume import Volume


def common_grid(volumes: Sequence[Volume], reading: Reading) -> tuple[Volume, list[Volume]]:
    """An image on the result's grid, and the volumes, of which more may now count as cropped.

    The grid is that of --reference, or of the first whole image. Cropped images share the least
    grid that holds them all.
    """
    given = given_reference(reading)
    check_same_subject([given, *volumes] if given else volumes)
    if given is None and _are_crops(volumes, reading):
        volumes = [replace(volume, is_cropped=True) for volume in volumes]
    placed = [volume for volume in volumes if volume.grid.affine is not None]
    if given and not given.is_cropped:
        chosen = given
    elif whole := [volume for volume in placed if not volume.is_cropped]:
        chosen = whole[0]
    else:
        chosen = _holding(placed, reading) if placed else volumes[0]
    grids = [volume.grid for volume in (*volumes, *filter(None, [given]))]
    identity = {what: value for grid in grids for what, value in grid.identity.items()}
    series = next((grid.series for grid in grids if grid.series is not None), None)
    return replace(chosen, grid=replace(chosen.grid, identity=identity, series=series)), [*volumes]


def _holding(volumes: Sequence[Volume], reading: Reading) -> Volume:
    filled = [volume for volume in volumes if not volume.data.size or volume.data.any()]
    filled = filled or [volumes[0]]
    first = filled[0].grid
    places = np.hstack([_in_voxels(first, v.grid, corners(v.grid.shape3)) for v in filled])
    low, high = places.min(axis=1).round(), places.max(axis=1).round()
    shape = tuple(int(length) for length in high - low + 1)
    subject = "Voxels in a grid that holds all the segmentations"
    reading.check_limit("voxels", int(np.prod(shape, dtype=float)), subject)
    moved = np.column_stack([first.to_world[:, :3], first.to_world @ [*low, 1]])
    shape = shape[:2] if len(first.shape) == 2 and shape[2] == 1 else shape
    return replace(filled[0], grid=Grid(shape, moved, unit=first.unit))


def _in_voxels(grid: Grid, other: Grid, places: np.ndarray) -> np.ndarray:
    """(3, places) In `grid`'s indices, from (4, places) in the other's."""
    return np.linalg.solve(grid.to_world, other.to_world @ places)[:3]


def _are_crops(volumes: Sequence[Volume], reading: Reading) -> bool:
    """Whether whole images of other sizes are really boxes that were cut from one grid."""
    whole = [volume for volume in volumes if not volume.is_cropped]
    if len(whole) < 2 or any(volume.grid.affine is None for volume in volumes):
        return False
    first = whole[0].grid
    others = [volume for volume in whole if not is_on_grid(volume, first)]
    if not others or not all(is_on_lattice(volume, first) for volume in others):
        return False
    if reading.flags.resample:
        return any(_reaches_beyond(volume, first) for volume in others)
    # The same size elsewhere is a header's fault, and another size from the same corner is likelier
    # another scan. Only a user can say that those are aligned.
    starts = [_in_voxels(first, v.grid, corners(v.grid.shape3)).min(axis=1) for v in others]
    if all(sorted(v.grid.shape3) == sorted(first.shape3) for v in others):
        return False
    if np.abs(starts).max() <= SAME_PLACE:
        return False
    warn(
        f"{whole[0].name} and {others[0].name} are different boxes of one lattice of voxels. They "
        "are placed on a grid that holds them all, with background round each."
    )
    return True


def _reaches_beyond(volume: Volume, grid: Grid) -> bool:
    marked = np.argwhere(volume.data.reshape(volume.grid.shape3))
    places = _in_voxels(grid, volume.grid, np.vstack([marked.T, np.ones(len(marked))])).T
    is_beyond = ((places < -0.5) | (places > np.subtract(grid.shape3, 0.5))).any(axis=1)
    return bool(is_beyond.any() and not is_beyond.all())  # what lies wholly outside is refused
