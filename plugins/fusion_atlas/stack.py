"""The atlases laid out for the kernels: cropped to the disputed voxels, with a margin round them.

Arrays here are indexed z, y, x, so that rows run as they do in image files.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

import fusion
from fusion_atlas.lanes import WIDTH
from fusion_atlas.options import JointOptions, stretch_of

# Larger blocks repeat less work at their borders, and smaller ones fit the cache.
_BLOCK_VOXELS = 24**3
_FEWEST_BLOCKS = 16  # for threads to share, however small the image
_BRIGHTEST = 1e3  # standard deviations; beyond it, single precision loses the rest of a patch


@dataclass(frozen=True, eq=False)
class Region:
    """Some voxels of a stack, sorted into compact blocks that do not depend on the threads.

    Attributes:
        places: (voxels, 3)
        flat: (voxels,) The same, as positions in a flattened image of the stack.
        blocks: Slices of both.
    """

    places: np.ndarray
    flat: np.ndarray
    blocks: list[slice]

    @classmethod
    def of(cls, places: np.ndarray, shape: tuple[int, ...]) -> Region:
        inside = places - places.min(axis=0)
        extent = inside.max(axis=0) + 1
        size = min(_BLOCK_VOXELS, max(extent.prod() / _FEWEST_BLOCKS, 512))
        axes = max(int(np.count_nonzero(extent > 1)), 1)
        counts = np.ceil(extent / size ** (1 / axes)).astype(int)
        block = np.ravel_multi_index(tuple((inside * counts // extent).T), tuple(counts))
        flat = np.ravel_multi_index(tuple(places.T), shape)
        order = np.argsort(block * np.prod(shape) + flat)
        ends = np.cumsum(np.bincount(block))
        blocks = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False) if a < b]
        return cls(np.ascontiguousarray(places[order]), flat[order], blocks)

    def only(self, blocks: list[slice]) -> Region:
        kept = np.r_[tuple(blocks)]
        ends = np.cumsum([block.stop - block.start for block in blocks])
        slices = [slice(a, b) for a, b in zip([0, *ends], ends, strict=False)]
        return Region(self.places[kept], self.flat[kept], slices)


@dataclass(frozen=True, eq=False)
class Stack:
    """Attributes:
    scans: (atlases + 1, channels, z, y, x) The target is last. Each is brought to one scale,
        and repeats its edge beyond the image.
    labels: (atlases, flattened image) Classes. `classes` stands for no label.
    bounds: (2, 3) Where the image starts and ends in the stack.
    patch, search: (3,) Radii.
    stretch: (3,) A voxel's length along each axis, over its least.
    """

    raters: tuple[str, ...]
    scans: np.ndarray
    labels: np.ndarray
    classes: int
    bounds: np.ndarray
    patch: np.ndarray
    search: np.ndarray
    stretch: np.ndarray
    disputed: Region

    @classmethod
    def of(
        cls,
        maps: fusion.Atlases,
        voxels: np.ndarray,
        options: JointOptions,
        context: fusion.Context,
    ) -> Stack:
        patch, search = (radii[::-1].copy() for radii in options.radii(maps.grid))
        size = np.array(maps.grid.shape3[::-1])
        places = np.column_stack(np.unravel_index(voxels, maps.grid.shape3)[::-1])
        # Corrective learning looks three voxels round, and kernels read whole lanes.
        margin = np.where(size > 1, np.maximum(patch + search, 3), 0)
        low, high = places.min(axis=0) - margin, places.max(axis=0) + margin + [1, 1, 1 + WIDTH]
        first, last = np.maximum(low, 0), np.minimum(high, size)
        crop, padding = tuple(map(slice, first, last)), np.column_stack([first - low, high - last])
        shape, values = tuple(high - low), np.array(maps.ratings.classes)
        scans = np.empty((len(maps.raters) + 1, maps.target.shape[-1], *shape), np.float32)
        labels = np.empty((len(maps.raters), *shape), np.uint16)

        def lay_out(number: int) -> None:
            whole = maps.scan(maps.raters[number]) if number < len(labels) else maps.target
            for channel, scan in enumerate(whole.reshape(*maps.grid.shape3, -1).T):
                scans[number, channel] = np.pad(_standardised(scan[crop]), padding, "edge")
            if number < len(labels):
                given = maps.rater_image(maps.raters[number]).reshape(maps.grid.shape3).T[crop]
                labels[number] = np.pad(
                    _classes(given, values), padding, constant_values=len(values)
                )

        list(context.in_threads(lay_out, range(len(scans)), "Preparing scans"))
        bounds, disputed = np.array([-low, size - low]), Region.of(places - low, shape)
        labels = labels.reshape(len(labels), -1)
        geometry = bounds, patch, search, stretch_of(maps.grid)[::-1]
        return cls(maps.raters, scans, labels, len(values), *geometry, disputed)

    @property
    def target(self) -> int:
        """The target's position among the scans."""
        return len(self.raters)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.scans.shape[2:]

    def steps(self, offsets: np.ndarray) -> np.ndarray:
        """(offsets, 3) as distances in a flattened image."""
        return offsets @ [self.shape[1] * self.shape[2], self.shape[2], 1]

    def positions(self, region: Region) -> np.ndarray:
        """Where a region's voxels are in the whole image, as `refine` returns them."""
        size = self.bounds[1] - self.bounds[0]
        return np.ravel_multi_index(tuple((region.places - self.bounds[0]).T[::-1]), size[::-1])

    def mean_weights(self, weights: np.ndarray) -> dict[str, Any]:
        means = weights.mean(axis=0, dtype=float).tolist()
        return {"weights": dict(zip(self.raters, means, strict=True))}


def box(radii: np.ndarray) -> np.ndarray:
    """(offsets, 3) Every step within these radii."""
    return np.indices(tuple(2 * radii + 1)).reshape(3, -1).T - radii


def _standardised(scan: np.ndarray) -> np.ndarray:
    """By the quantiles, so that a few very bright voxels do not make the rest look flat."""
    sample = scan[:: 1 + len(scan) // 32, :: 1 + scan.shape[1] // 32].ravel()
    # Empty space is left out, since a registered or stripped scan may be mostly that.
    filled = np.sort(sample[sample > sample.min()]) if np.ptp(sample) else sample
    low, middle, high = filled[np.array([1, 10, 19]) * len(filled) // 20]
    spread = (high - low) / 3 or np.ptp(scan) or 1
    with np.errstate(over="ignore"):
        return ((scan - middle) / np.float32(spread)).clip(-_BRIGHTEST, _BRIGHTEST)


def _classes(image: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each voxel's position among the sorted values, or their number if it is not among them."""
    if image.dtype in (np.uint8, np.uint16) and image.size > 1 << 8 * image.itemsize:
        return _classes(np.arange(1 << 8 * image.itemsize), values).take(image)
    found = np.searchsorted(values, image).clip(max=len(values) - 1)
    return np.where(values[found] == image, found, len(values)).astype(np.uint16)
