"""Choosing the one grid that several images are laid on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.core.notices import warn
from fusion.files.reading import Reading
from fusion.formats.images.alignment import check_same_subject, is_on_grid, is_on_lattice
from fusion.formats.images.dicom.reference import given_reference
from fusion.formats.images.grid import SAME_PLACE, Grid, corners, is_outside
from fusion.formats.images.volume import Volume


def common_grid(volumes: Sequence[Volume], reading: Reading) -> tuple[Volume, list[Volume]]:
    """Choose the grid of the result.

    It is the grid of --reference, or else of the first image that is not cropped. If they are all
    cropped, it is the smallest grid that holds them all. Images without geometry count only if no
    image has any.

    Returns:
        A volume that has the chosen grid, and the input volumes. Of the first, use only the name
        and the grid. The inputs are all marked as cropped if they prove to be cut from one image.
    """
    reference = given_reference(reading)
    if reference is None:
        check_same_subject(volumes)
        if _are_crops(volumes, reading):
            volumes = [replace(volume, is_cropped=True) for volume in volumes]
    else:
        check_same_subject([reference, *volumes])

    chosen = _choose_volume(volumes, reference, reading)

    # The result keeps whatever any input says about its subject and its DICOM series.
    grids = [volume.grid for volume in volumes]
    if reference is not None:
        grids.append(reference.grid)
    identity: dict[str, str] = {}
    for grid in grids:
        identity.update(grid.identity)
    series = next((grid.series for grid in grids if grid.series is not None), None)

    result_grid = replace(chosen.grid, identity=identity, series=series)
    return replace(chosen, grid=result_grid), list(volumes)


def _choose_volume(volumes: Sequence[Volume], reference: Volume | None, reading: Reading) -> Volume:
    """Return a volume whose grid has the shape and geometry that the result should have."""
    if reference is not None and not reference.is_cropped:
        return reference
    with_geometry = [volume for volume in volumes if volume.grid.affine is not None]
    if not with_geometry:
        return volumes[0]
    uncropped = [volume for volume in with_geometry if not volume.is_cropped]
    if uncropped:
        return uncropped[0]
    return _on_bounding_grid(with_geometry, reading)


def _on_bounding_grid(volumes: Sequence[Volume], reading: Reading) -> Volume:
    """Return one of the volumes, with its grid extended until it holds them all.

    Volumes that are all background are ignored. The voxels are not moved onto the new grid.
    """
    # A volume whose voxels are not at hand may have labels, so it counts.
    labelled = [volume for volume in volumes if not volume.data.size or volume.data.any()]
    if not labelled:
        labelled = [volumes[0]]
    first_grid = labelled[0].grid

    all_corners = np.hstack([_corners_in(first_grid, volume.grid) for volume in labelled])
    low = all_corners.min(axis=1).round()
    high = all_corners.max(axis=1).round()
    shape = tuple(int(length) for length in high - low + 1)
    n_voxels = int(np.prod(shape, dtype=float))  # A product of integers could overflow.
    reading.check_limit("voxels", n_voxels, "Voxels in a grid that holds all the segmentations")

    origin = first_grid.to_world @ [*low, 1]
    affine = np.column_stack([first_grid.to_world[:, :3], origin])
    if len(first_grid.shape) == 2 and shape[2] == 1:
        shape = shape[:2]
    return replace(labelled[0], grid=Grid(shape, affine, unit=first_grid.unit))


def _indices_in(target: Grid, source: Grid, indices: np.ndarray) -> np.ndarray:
    """Convert (4, points) homogeneous indices in `source` to (3, points) indices in `target`."""
    return np.linalg.solve(target.to_world, source.to_world @ indices)[:3]


def _corners_in(target: Grid, source: Grid) -> np.ndarray:
    """Return the (3, 8) indices in `target` of the corner voxels of `source`."""
    return _indices_in(target, source, corners(source.shape3))


def _are_crops(volumes: Sequence[Volume], reading: Reading) -> bool:
    """Tell whether images that are not marked as cropped are really boxes cut from one image.

    If so, this warns the user, unless --resample has already said that the grids may differ.
    """
    uncropped = [volume for volume in volumes if not volume.is_cropped]
    if len(uncropped) < 2 or any(volume.grid.affine is None for volume in volumes):
        return False
    first_grid = uncropped[0].grid
    off_grid = [volume for volume in uncropped if not is_on_grid(volume, first_grid)]
    if not off_grid or not all(is_on_lattice(volume, first_grid) for volume in off_grid):
        return False
    if reading.flags.resample:
        return any(_is_partly_outside(volume, first_grid) for volume in off_grid)

    # In the next two cases, only the user can say that the images are aligned.
    # The same size at another position suggests a faulty header.
    if all(sorted(volume.grid.shape3) == sorted(first_grid.shape3) for volume in off_grid):
        return False
    # Another size from the same corner suggests another scan.
    starts = [_corners_in(first_grid, volume.grid).min(axis=1) for volume in off_grid]
    if np.abs(starts).max() <= SAME_PLACE:
        return False

    warn(
        f"{uncropped[0].name} and {off_grid[0].name} are different boxes of one lattice of voxels. "
        "They are placed on a grid that holds them all, with background round each."
    )
    return True


def _is_partly_outside(volume: Volume, grid: Grid) -> bool:
    """Tell whether some of a volume's labelled voxels lie outside a grid, but not all of them.

    A volume that lies wholly outside does not count, so that `on_grid` will refuse it.
    """
    labelled = np.argwhere(volume.data.reshape(volume.grid.shape3))
    indices = _indices_in(grid, volume.grid, np.vstack([labelled.T, np.ones(len(labelled))]))
    is_lost = is_outside(indices.T, grid)
    return bool(is_lost.any() and not is_lost.all())
