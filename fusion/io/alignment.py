"""Laying one image's voxels out on another's grid."""

import itertools

import numpy as np

from fusion.errors import InputError
from fusion.io.volume import Volume
from fusion.observations.grid import SAME_PLACE, Grid, corner_gap


def on_grid(volume: Volume, reference: Volume) -> np.ndarray:
    """`volume`'s voxels in the shape and axis order of `reference`, if they lie in its places."""
    target = reference.grid
    data, affine = volume.data.reshape(volume.grid.shape3), volume.grid.affine
    if affine is not None and target.affine is not None:
        data, affine = _reoriented(data, _in_plane(volume.grid, target), target.affine)
    if difference := _difference(data.shape, affine, target):
        raise InputError(
            f"{volume.name} is not on the grid of {reference.name}: {difference}. "
            "Resample it by nearest neighbour."
        )
    return data.reshape(target.shape)


def _in_plane(grid: Grid, target: Grid) -> np.ndarray:
    """ITK saves every 2-D image at height 0, so that height matches any other."""
    affine = grid.to_world.copy()
    if any(len(g.shape) == 2 and g.to_world[2, 3] == 0 for g in (grid, target)):
        affine[2, 3] = target.to_world[2, 3]
    return affine


def _reoriented(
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
