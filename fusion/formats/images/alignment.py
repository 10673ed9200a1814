"""Laying one image's voxels out on another's grid.

A grid's lattice is the grid continued without end. Two images that were cropped from one image
have different grids, but share a lattice.
"""

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.formats.images.grid import SAME_PLACE, Grid, corner_gap, is_outside
from fusion.formats.images.volume import Volume

#: The advice for atlases that do not lie on the target.
ADD_REGISTER = "If the atlases are in their own spaces, add --register."

# A resampled scan gets a warning if it covers less than this share of the labels' grid.
_LEAST_COVERAGE = 0.95
# Nearest-neighbour resampling shifts every position by this fraction of a voxel. Otherwise rounding
# error would decide where a position that is halfway between two voxels goes.
_TIE_BREAK = 1e-4


def check_same_subject(volumes: Sequence[Volume]) -> None:
    """Raise `InputError` if images say that they are of different things, such as two patients.

    The message leaves out the identifiers themselves, because they may be private.
    """
    first_to_state: dict[str, Volume] = {}
    for volume in volumes:
        for noun, identifier in volume.grid.identity.items():
            first = first_to_state.setdefault(noun, volume)
            if first.grid.identity[noun] != identifier:
                raise InputError(
                    f"{first.name} and {volume.name} are of different {noun}, so they cannot be "
                    "combined. Check that the files are of one scan."
                )


def is_on_grid(volume: Volume, target: Grid) -> bool:
    """Tell whether a volume has the same voxels as a grid, once its axes are reoriented."""
    return not grid_mismatch(volume, target)


def grid_mismatch(volume: Volume, target: Grid) -> str:
    """Say how a volume differs from a grid once its axes are reoriented, if it does at all."""
    data, affine = _oriented_like(volume, target)
    return _describe_mismatch(data.shape, affine, target)


def is_on_lattice(volume: Volume, target: Grid) -> bool:
    """Tell whether a volume's voxels lie on a grid's lattice, once its axes are reoriented."""
    data, affine = _oriented_like(volume, target)
    return affine is not None and _shares_lattice(data.shape, affine, target)


def on_grid(volume: Volume, reference: Volume, reading: Reading, outside: int = 0) -> np.ndarray:
    """Return a volume's voxels in the shape and axis order of another image.

    Axes are swapped and flipped as needed. A cropped volume is padded with background, if it is
    empty or on the same lattice. Any other difference between the grids needs --resample.

    Args:
        volume: The image to lay out.
        reference: The image whose grid is wanted. Its voxels are not used.
        reading: The user's flags.
        outside: The value of the voxels that a resampled volume does not reach.

    Raises:
        InputError: The volume cannot be laid on that grid.
    """
    target = reference.grid
    either_has_geometry = volume.grid.affine is not None or target.affine is not None
    if volume.grid.on_surface != target.on_surface and either_has_geometry:
        raise InputError(
            f"{volume.name} and {reference.name} cannot be mixed: one is a surface's labels."
        )

    data, affine = _oriented_like(volume, target)
    mismatch = _describe_mismatch(data.shape, affine, target)
    if not mismatch:
        return data.reshape(target.shape)

    problem = f"{volume.name} is not on the grid of {reference.name}: {mismatch}"
    if affine is None:
        raise InputError(f"{problem}. Without geometry it cannot be resampled.")
    oriented = replace(volume, data=data)
    if volume.is_cropped and (not data.any() or _shares_lattice(data.shape, affine, target)):
        return _pasted(oriented, affine, reference)
    if reading.flags.resample:
        return _resampled_labels(oriented, affine, reference, outside)
    raise InputError(f"{problem}. Add --resample to map it by nearest neighbour.")


def scan_on_grid(scan: Volume, target: Grid, reading: Reading) -> np.ndarray:
    """Return a scan's intensities in the shape and axis order of the labels' grid.

    This is `on_grid` for intensities. With --resample they are interpolated linearly, and voxels
    that the scan does not reach get its lowest value.
    """
    data, affine = _oriented_like(scan, target)
    mismatch = _describe_mismatch(data.shape, affine, target)
    if not mismatch:
        return data.reshape(target.shape)
    if affine is not None and reading.flags.resample:
        return _resampled_scan(replace(scan, data=data), affine, target)

    if reading.flags.register:  # The grid is that of the scan's own first channel.
        raise InputError(f"{scan.name} is not on the grid of the scan's other files: {mismatch}.")
    alternative = "" if affine is None else " If it is aligned in the world, add --resample."
    raise InputError(
        f"{scan.name} is not on the grid of the labels: {mismatch}. {ADD_REGISTER}{alternative}"
    )


def reoriented(
    data: np.ndarray, affine: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Swap and flip an image's axes so that they point as nearly as possible like another's.

    This loses nothing: every voxel keeps its value and its position in the world.

    Args:
        data: The voxels, with three axes.
        affine: Their (4, 4) affine.
        target: The (4, 4) affine whose directions are wanted.

    Returns:
        A view of the voxels with the new axes, and its affine.
    """
    # Column j is one step along the image's axis j, measured along the target's axes.
    steps = np.linalg.solve(target[:3, :3], affine[:3, :3])
    cosines = np.abs(steps) / np.linalg.norm(steps, axis=0)
    axes = range(3)
    order = max(itertools.permutations(axes), key=lambda order: cosines[axes, order].sum())

    data = data.transpose(order)
    affine = affine[:, [*order, 3]]  # This is a copy, so the caller's affine does not change.
    for axis in axes:
        if steps[axis, order[axis]] < 0:
            data = np.flip(data, axis)
            affine[:, 3] += affine[:, axis] * (data.shape[axis] - 1)
            affine[:, axis] *= -1
    return data, affine


def _oriented_like(volume: Volume, target: Grid) -> tuple[np.ndarray, np.ndarray | None]:
    """Return a volume's voxels with three axes that point like a grid's, and their affine.

    If either of the two has no geometry, the axes stay as they are and the affine is None.
    """
    grid = volume.grid
    data = volume.data.reshape(grid.shape3)
    if grid.affine is None or target.affine is None:
        return data, None

    affine = grid.to_world.copy()
    # ITK saves every 2-D image at z = 0, so such an image is taken to match any other height.
    if _is_plane_at_zero(grid) or _is_plane_at_zero(target):
        affine[2, 3] = target.to_world[2, 3]
    return reoriented(data, affine, target.to_world)


def _is_plane_at_zero(grid: Grid) -> bool:
    """Tell whether a grid is 2-D and has its origin at z = 0."""
    return len(grid.shape) == 2 and grid.to_world[2, 3] == 0


def _shares_lattice(shape: tuple[int, ...], affine: np.ndarray, target: Grid) -> bool:
    """Tell whether an affine is a grid's own, apart from a shift by a whole number of voxels."""
    nearest_voxel = np.linalg.solve(target.to_world, affine[:, 3]).round()
    shifted_target = np.column_stack([target.to_world[:, :3], target.to_world @ nearest_voxel])
    return corner_gap(shape, shifted_target, affine) <= SAME_PLACE


def _pasted(volume: Volume, affine: np.ndarray, reference: Volume) -> np.ndarray:
    """Paste a cropped image into an image of background on the reference's grid.

    `affine` is that of `volume.data`, whose axes already point like the reference's.
    """
    target = reference.grid
    data = volume.data

    # These are the volume's box in the target's indices, and the part of it inside the target.
    start = np.linalg.solve(target.to_world, affine[:, 3])[:3].round().astype(int)
    stop = start + data.shape
    low = np.clip(start, 0, target.shape3)
    high = np.clip(stop, 0, target.shape3)

    kept = data[_box((low - start).clip(min=0), (high - start).clip(min=0))]
    if kept.size < data.size:
        n_labelled = int(np.count_nonzero(data))
        n_lost = n_labelled - int(np.count_nonzero(kept))
        _check_lost(n_lost, n_labelled, volume, reference)

    pasted = np.zeros(target.shape3, data.dtype, order="F")
    if (high > low).all():
        pasted[_box(low, high)] = kept
    return pasted.reshape(target.shape)


def _box(starts: np.ndarray, stops: np.ndarray) -> tuple[slice, ...]:
    """Return a slice for each axis, from its start to its stop."""
    return tuple(slice(start, stop) for start, stop in zip(starts, stops, strict=True))


def _check_lost(n_lost: int, n_labelled: int, volume: Volume, reference: Volume) -> None:
    """Warn if some labelled voxels are outside the reference's grid, and raise if all are."""
    if not n_lost:
        return
    if n_lost == n_labelled:
        raise InputError(
            f"{volume.name} lies wholly outside {reference.name}. Check that they are of one scan."
        )
    warn(
        f"{volume.name}: {counted(n_lost, 'labelled voxel')} outside the grid of "
        f"{reference.name} are left out."
    )


def _resampled_labels(
    volume: Volume, affine: np.ndarray, reference: Volume, outside: int
) -> np.ndarray:
    """Resample labels onto the reference's grid by nearest neighbour.

    `affine` is that of `volume.data`. Voxels that the volume does not reach get `outside`.
    """
    from scipy import ndimage

    target = reference.grid
    data = volume.data.astype(np.promote_types(volume.data.dtype, np.min_scalar_type(outside)))
    to_target = np.linalg.solve(target.to_world, affine)

    labelled = np.argwhere((data != 0) & (data != outside))
    labelled_in_target = labelled @ to_target[:3, :3].T + to_target[:3, 3]
    n_lost = int(is_outside(labelled_in_target, target).sum())
    _check_lost(n_lost, len(labelled), volume, reference)

    to_source = np.linalg.inv(to_target)
    to_source[:3, 3] += _TIE_BREAK
    resampled = ndimage.affine_transform(
        data, to_source, output_shape=target.shape3, order=0, mode="grid-constant", cval=outside
    )
    return resampled.reshape(target.shape)


def _resampled_scan(scan: Volume, affine: np.ndarray, target: Grid) -> np.ndarray:
    """Resample intensities onto a grid by linear interpolation.

    `affine` is that of `scan.data`. Voxels that the scan does not reach get its lowest value.
    """
    from scipy import ndimage

    data = scan.data
    shape = target.shape3
    to_source = np.linalg.solve(affine, target.to_world)
    intensities = ndimage.affine_transform(
        data.astype(np.float32), to_source, output_shape=shape, order=1, mode="nearest"
    )
    is_covered = ndimage.affine_transform(
        np.ones(data.shape, np.uint8), to_source, output_shape=shape, order=0, mode="grid-constant"
    )

    if not is_covered.any():
        raise InputError(f"{scan.name} lies wholly outside the labels. Register it first.")
    coverage = is_covered.mean()
    if coverage < _LEAST_COVERAGE:
        warn(
            f"{scan.name} covers only {coverage:.0%} of the labels' grid. The rest is read as "
            "empty, so this scan does not inform the labels there."
        )
    return np.where(is_covered, intensities, data.min()).reshape(target.shape)


def _describe_mismatch(shape: tuple[int, ...], affine: np.ndarray | None, target: Grid) -> str:
    """Say how an image with this shape and affine differs from a grid, or return "" if it does not.

    A different shape is always named. So is the first difference in spacing, direction or origin.
    """
    differences = []
    if shape != target.shape3:
        differences.append(f"its shape is {_dimensions(shape)}, not {_dimensions(target.shape3)}")
    if affine is None or target.affine is None:
        return "".join(differences)
    if corner_gap(shape, target.affine, affine) > SAME_PLACE:
        differences.append(_describe_geometry(shape, affine, target))
    return ", and ".join(differences)


def _describe_geometry(shape: tuple[int, ...], affine: np.ndarray, target: Grid) -> str:
    """Name the first of spacing, direction and origin in which an affine differs from a grid's."""
    assert target.affine is not None
    # Several small differences may add up, so one is blamed if it takes half of the tolerance.
    tolerance = SAME_PLACE / 2
    spacing = Grid(shape, affine).spacing
    drift_at_last_voxel = np.abs(spacing / target.spacing - 1) * np.subtract(shape, 1)
    if np.any(drift_at_last_voxel > tolerance):
        return f"its voxel spacing is {_dimensions(spacing)} mm, not {_dimensions(target.spacing)}"

    at_target_origin = np.column_stack([affine[:, :3], target.affine[:, 3]])
    if corner_gap(shape, target.affine, at_target_origin) > tolerance:
        return "its axes point in other directions"

    distance = np.linalg.norm(affine[:3, 3] - target.affine[:3, 3])
    return f"its origin is {distance:.3g} mm away"


def _dimensions(numbers: Iterable[float]) -> str:
    """Write a shape or a spacing, as in "256×256×120"."""
    return "×".join(f"{number:.7g}" for number in numbers)
