"""Laying one image's voxels out on another's grid."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.files.reading import Reading
from fusion.formats.images.grid import SAME_PLACE, Grid, corner_gap
from fusion.formats.images.volume import Volume

_NEARLY_ALL = 0.95


def check_same_subject(volumes: Sequence[Volume]) -> None:
    """Refuse images that say they are of different things. What they say may be private."""
    seen: dict[str, Volume] = {}
    for volume in volumes:
        for what, value in volume.grid.identity.items():
            if (first := seen.setdefault(what, volume)).grid.identity[what] != value:
                raise InputError(
                    f"{first.name} and {volume.name} are of different {what}, so they cannot be "
                    "combined. Check that the files are of one scan."
                )


def is_on_grid(volume: Volume, target: Grid) -> bool:
    data, affine = _turned(volume, target)
    return not _difference(data.shape, affine, target)


def is_on_lattice(volume: Volume, target: Grid) -> bool:
    """Whether its voxels would be `target`'s, if that went on for ever."""
    data, affine = _turned(volume, target)
    return affine is not None and _shares_lattice(data.shape, affine, target)


def on_grid(volume: Volume, reference: Volume, reading: Reading, outside: int = 0) -> np.ndarray:
    """`volume`'s voxels in the shape and axis order of `reference`, if they lie in its places.

    With --resample they need not, and `outside` is the value where the volume does not reach.
    """
    target = reference.grid
    is_either_placed = volume.grid.affine is not None or target.affine is not None
    if volume.grid.on_surface != target.on_surface and is_either_placed:
        raise InputError(
            f"{volume.name} and {reference.name} cannot be mixed: one is a surface's labels."
        )
    data, affine = _turned(volume, target)
    if not (difference := _difference(data.shape, affine, target)):
        return data.reshape(target.shape)
    if affine is not None:
        if volume.is_cropped and (not data.any() or _shares_lattice(data.shape, affine, target)):
            return _pasted(replace(volume, data=data), affine, reference)
        if reading.flags.resample:
            return _resampled(replace(volume, data=data), affine, reference, outside)
    remedy = (
        "Without geometry it cannot be resampled"
        if affine is None
        else "Add --resample to map it by nearest neighbour"
    )
    raise InputError(
        f"{volume.name} is not on the grid of {reference.name}: {difference}. {remedy}."
    )


def scan_on_grid(scan: Volume, target: Grid, reading: Reading) -> np.ndarray:
    """As `on_grid`, but --resample interpolates, and gives the lowest value beyond the scan."""
    data, affine = _turned(scan, target)
    if not (difference := _difference(data.shape, affine, target)):
        return data.reshape(target.shape)
    if affine is None or not reading.flags.resample:
        otherwise = "" if affine is None else " If it is aligned in the world, add --resample."
        raise InputError(
            f"{scan.name} is not on the grid of the labels: {difference}. Register each atlas to "
            f"the target, and give its warped scan and labels.{otherwise}"
        )
    from scipy import ndimage

    to_source, shape = np.linalg.solve(affine, target.to_world), target.shape3
    values = ndimage.affine_transform(
        data.astype(np.float32), to_source, 0, shape, order=1, mode="nearest"
    )
    is_covered = ndimage.affine_transform(
        np.ones(data.shape, np.uint8), to_source, 0, shape, order=0, mode="grid-constant"
    )
    if not is_covered.any():
        raise InputError(f"{scan.name} lies wholly outside the labels. Register it first.")
    if (share := is_covered.mean()) < _NEARLY_ALL:
        warn(
            f"{scan.name} covers only {share:.0%} of the labels' grid. The rest is read as empty, "
            "so labels there do not rest on it."
        )
    return np.where(is_covered, values, data.min()).reshape(target.shape)


def _turned(volume: Volume, target: Grid) -> tuple[np.ndarray, np.ndarray | None]:
    """The voxels with their axes like `target`'s, and their affine if both have a geometry."""
    data = volume.data.reshape(volume.grid.shape3)
    if volume.grid.affine is None or target.affine is None:
        return data, None
    return reoriented(data, _in_plane(volume.grid, target), target.to_world)


def _in_plane(grid: Grid, target: Grid) -> np.ndarray:
    """ITK saves every 2-D image at height 0, so that height matches any other."""
    affine = grid.to_world.copy()
    if any(len(g.shape) == 2 and g.to_world[2, 3] == 0 for g in (grid, target)):
        affine[2, 3] = target.to_world[2, 3]
    return affine


def reoriented(
    data: np.ndarray, affine: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Swap and flip axes, which loses nothing, to point them as nearly as can be like `target`."""
    steps = np.linalg.solve(target[:3, :3], affine[:3, :3])
    likeness = np.abs(steps) / np.linalg.norm(steps, axis=0)
    order = max(itertools.permutations(range(3)), key=lambda p: likeness[range(3), p].sum())
    data, affine = data.transpose(order), affine[:, [*order, 3]]
    for axis in np.flatnonzero(steps[range(3), order] < 0).tolist():
        data = np.flip(data, axis)
        affine[:, 3] += affine[:, axis] * (data.shape[axis] - 1)
        affine[:, axis] *= -1
    return data, affine


def _shares_lattice(shape: tuple[int, ...], affine: np.ndarray, target: Grid) -> bool:
    whole_steps = np.linalg.solve(target.to_world, affine[:, 3]).round()
    shifted = np.column_stack([target.to_world[:, :3], target.to_world @ whole_steps])
    return corner_gap(shape, shifted, affine) <= SAME_PLACE


def _pasted(volume: Volume, affine: np.ndarray, reference: Volume) -> np.ndarray:
    """A cropped image, with background round it."""
    target, data = reference.grid, volume.data
    start = np.linalg.solve(target.to_world, affine[:, 3])[:3].round().astype(int)
    low, high = (np.clip(end, 0, target.shape3) for end in (start, start + data.shape))
    part = data[tuple(map(slice, (low - start).clip(min=0), (high - start).clip(min=0)))]
    if part.size < data.size:
        labelled = int(np.count_nonzero(data))
        _check_lost(labelled - int(np.count_nonzero(part)), labelled, volume, reference)
    whole = np.zeros(target.shape3, data.dtype, order="F")
    if (high > low).all():
        whole[tuple(map(slice, low, high))] = part
    return whole.reshape(target.shape)


def _check_lost(lost: int, labelled: int, volume: Volume, reference: Volume) -> None:
    if lost and lost == labelled:
        raise InputError(
            f"{volume.name} lies wholly outside {reference.name}. Check that they are of one scan."
        )
    if lost:
        warn(
            f"{volume.name}: {counted(lost, 'labelled voxel')} outside the grid of "
            f"{reference.name} are left out."
        )


def _resampled(volume: Volume, affine: np.ndarray, reference: Volume, outside: int) -> np.ndarray:
    from scipy import ndimage

    target = reference.grid
    data = volume.data.astype(np.promote_types(volume.data.dtype, np.min_scalar_type(outside)))
    labelled = np.argwhere((data != 0) & (data != outside))
    to_target = np.linalg.solve(target.to_world, affine)
    places = labelled @ to_target[:3, :3].T + to_target[:3, 3]
    is_lost = ((places < -0.5) | (places > np.subtract(target.shape3, 0.5))).any(axis=1)
    _check_lost(int(is_lost.sum()), len(labelled), volume, reference)
    to_source = np.linalg.inv(to_target)
    to_source[:3, 3] += 1e-4  # so that a place halfway between voxels does not go by rounding error
    resampled = ndimage.affine_transform(
        data, to_source, output_shape=target.shape3, order=0, mode="grid-constant", cval=outside
    )
    return resampled.reshape(target.shape)


def _difference(shape: tuple[int, ...], affine: np.ndarray | None, target: Grid) -> str:
    def sized(numbers: tuple[int, ...] | np.ndarray) -> str:
        return "×".join(f"{number:.7g}" for number in numbers)

    if shape != target.shape3:
        return f"its shape is {sized(shape)}, not {sized(target.shape3)}"
    if affine is None or target.affine is None:
        return ""
    if corner_gap(shape, target.affine, affine) <= SAME_PLACE:
        return ""
    spacing = Grid(shape, affine).spacing
    if np.any(np.abs(spacing / target.spacing - 1) * np.subtract(shape, 1) > SAME_PLACE / 2):
        return f"its voxel spacing is {sized(spacing)} mm, not {sized(target.spacing)}"
    shifted = np.column_stack([affine[:, :3], target.affine[:, 3]])
    if corner_gap(shape, target.affine, shifted) > SAME_PLACE / 2:
        return "its axes point in other directions"
    return f"its origin is {np.linalg.norm(affine[:3, 3] - target.affine[:3, 3]):.3g} mm away"
