"""Resample an atlas's scan and labels onto the target's voxels.

The work is done a few slices at a time, so that the positions of all voxels are never held at once.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

# So many voxels are resampled at a time, or one slice if that has more.
_VOXELS_AT_A_TIME = 100_000
# These are the steps from a voxel to the eight corners of the cell that begins at it.
_CORNERS = np.array(list(itertools.product((0, 1), repeat=3)))


@dataclass(frozen=True, eq=False)
class Warp:
    """The map that takes a grid's voxel `v` to `to_atlas @ (v + displacement[v])` in an atlas.

    Attributes:
        shape: The grid's three lengths.
        to_atlas: A (4, 4) matrix between voxel indices.
        displacement: (*shape, 3) Steps along the grid's axes, if there are any.
    """

    shape: tuple[int, ...]
    to_atlas: np.ndarray
    displacement: np.ndarray | None = None

    def scan(self, scan: np.ndarray) -> np.ndarray:
        """Interpolate an (x, y, z, channels) scan linearly. Beyond its edge, the edge repeats."""
        warped = np.empty((*self.shape, scan.shape[-1]), np.float32, order="F")
        for slab, indices in self._slabs():
            for channel in range(scan.shape[-1]):
                values = ndimage.map_coordinates(
                    scan[..., channel], indices, np.float32, order=1, mode="nearest"
                )
                _fill(warped[:, :, slab, channel], values)
        return warped

    def mask(self, mask: np.ndarray) -> np.ndarray:
        """Resample a boolean mask by nearest neighbour. Beyond its edge it is false."""
        warped = np.empty(self.shape, bool, order="F")
        for slab, indices in self._slabs():
            values = ndimage.map_coordinates(mask, indices, order=0, mode="grid-constant")
            _fill(warped[:, :, slab], values)
        return warped

    def labels(self, labels: np.ndarray, outside: int) -> np.ndarray:
        """Give each voxel the label that has the most weight in linear interpolation.

        That gives smoother outlines than the nearest neighbour does. It is ITK's sitkLabelLinear,
        but several times as fast, since the weights are computed only where labels meet.

        Args:
            labels: (x, y, z) The atlas's labels.
            outside: The value of the voxels that the atlas does not reach.
        """
        dtype = np.promote_types(labels.dtype, np.min_scalar_type(outside))
        # With one more voxel along each axis, a cell begins at every voxel of the atlas.
        padded = np.pad(labels.astype(dtype), (0, 1), mode="edge")
        is_mixed = _cells_with_several_labels(padded)
        last_voxel = np.subtract(labels.shape, 1)[:, None]

        warped = np.empty(self.shape, dtype, order="F")
        for slab, indices in self._slabs():
            inside = indices.clip(0, last_voxel)
            cells = inside.astype(int)
            values = padded[tuple(cells)]
            mixed = np.flatnonzero(is_mixed[tuple(cells)])
            values[mixed] = _heaviest_labels(padded, inside[:, mixed])
            # An atlas reaches half a voxel beyond the centres of its outermost voxels.
            values[(np.abs(indices - inside) > 0.5).any(axis=0)] = outside
            _fill(warped[:, :, slab], values)
        return warped

    def _slabs(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield ranges of slices, with their voxels' (3, voxels) positions in the atlas.

        The voxels are in Fortran order, with x changing fastest.
        """
        width, height, depth = self.shape
        step = max(1, _VOXELS_AT_A_TIME // (width * height))
        for start in range(0, depth, step):
            slab = slice(start, min(start + step, depth))
            z, y, x = np.indices((slab.stop - start, height, width), float).reshape(3, -1)
            voxels = np.array([x, y, z + start])
            if self.displacement is not None:
                voxels += self.displacement[:, :, slab].T.reshape(3, -1)
            yield slab, self.to_atlas[:3, :3] @ voxels + self.to_atlas[:3, 3:]


def _fill(slab: np.ndarray, values: np.ndarray) -> None:
    slab[...] = values.reshape(slab.shape, order="F")


def _cells_with_several_labels(padded: np.ndarray) -> np.ndarray:
    """Tell for each cell of 2×2×2 voxels, by its first corner, whether its labels differ."""
    width, height, depth = np.subtract(padded.shape, 1)
    first, *others = (padded[x : x + width, y : y + height, z : z + depth] for x, y, z in _CORNERS)
    is_mixed = np.zeros_like(first, bool)
    for corner in others:
        is_mixed |= corner != first
    return is_mixed


def _heaviest_labels(padded: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the label with the most weight at each of some (3, points) fractional positions."""
    cells = positions.astype(int)
    fractions = positions - cells
    # These have the shape (corners, points).
    corner_labels = np.array([padded[tuple(cells + corner[:, None])] for corner in _CORNERS])
    weights = np.where(_CORNERS[:, :, None], fractions, 1 - fractions).prod(axis=1)
    totals = np.array([(weights * (corner_labels == label)).sum(axis=0) for label in corner_labels])
    return corner_labels[totals.argmax(axis=0), np.arange(positions.shape[1])]
