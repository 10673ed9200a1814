"""A set of voxels, divided into the blocks that threads work on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# This is about the most voxels in a block's box. Larger blocks repeat less work at their borders,
# and smaller ones fit the processor's cache.
_LARGEST_BLOCK = 24**3
# A small region is still cut into about this many blocks, for the threads to share.
_FEWEST_BLOCKS = 16
# But a block's box is not made smaller than about this many voxels.
_SMALLEST_BLOCK = 512


@dataclass(frozen=True, eq=False)
class Region:
    """Some voxels of a stack, sorted into compact blocks.

    The blocks do not depend on the number of threads, so neither do the results.

    Attributes:
        coordinates: (voxels, 3) Each voxel's z, y and x in the stack.
        positions: (voxels,) The same voxels, as indices into a flattened image of the stack.
        blocks: For each block, its slice of those two arrays.
    """

    coordinates: np.ndarray
    positions: np.ndarray
    blocks: list[slice]

    @classmethod
    def from_coordinates(cls, coordinates: np.ndarray, shape: tuple[int, ...]) -> Region:
        """Sort (voxels, 3) coordinates, in a stack of this shape, into blocks."""
        block_numbers = _block_numbers(coordinates)
        positions = np.ravel_multi_index(tuple(coordinates.T), shape)
        # Sort by block, and by position within each block.
        order = np.argsort(block_numbers * np.prod(shape) + positions)
        block_sizes = np.bincount(block_numbers)
        blocks = _consecutive_slices(block_sizes[block_sizes > 0].tolist())
        return cls(np.ascontiguousarray(coordinates[order]), positions[order], blocks)

    def subset(self, blocks: list[slice]) -> Region:
        """Return the region that has only these of the blocks."""
        kept = np.concatenate([np.arange(block.start, block.stop) for block in blocks])
        new_blocks = _consecutive_slices([block.stop - block.start for block in blocks])
        return Region(self.coordinates[kept], self.positions[kept], new_blocks)


def _block_numbers(coordinates: np.ndarray) -> np.ndarray:
    """Cut the voxels' bounding box into near-cubes, and return the number of each voxel's cube."""
    from_corner = coordinates - coordinates.min(axis=0)
    extent = from_corner.max(axis=0) + 1
    block_volume = min(_LARGEST_BLOCK, max(extent.prod() / _FEWEST_BLOCKS, _SMALLEST_BLOCK))
    n_axes = max(int(np.count_nonzero(extent > 1)), 1)
    block_side = block_volume ** (1 / n_axes)
    blocks_per_axis = np.ceil(extent / block_side).astype(int)
    block_coordinates = from_corner * blocks_per_axis // extent
    return np.ravel_multi_index(tuple(block_coordinates.T), tuple(blocks_per_axis))


def _consecutive_slices(lengths: list[int]) -> list[slice]:
    """Return slices of these lengths that follow each other, from 0 on."""
    slices = []
    start = 0
    for length in lengths:
        slices.append(slice(start, start + length))
        start += length
    return slices
