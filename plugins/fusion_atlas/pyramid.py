"""Coarse, locally normalised copies of a scan, on which the affine step works.

Positions here have two coordinates for a 2-D scan and three for a 3-D one, and are in millimetres.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

import fusion

# Each level is blurred by a Gaussian whose standard deviation is this share of its resolution.
_BLUR = 0.5
# A level is normalised in a window that is this many times as wide as its resolution.
_WINDOW = 5
# This is added to the local variance of intensities from 0 to 1, so that flat parts stay flat.
_VARIANCE_FLOOR = 0.002


@dataclass(frozen=True, eq=False)
class Scan:
    """An image with two or three axes.

    Attributes:
        channels: (channels, *shape) Its values.
        to_world: The square matrix that takes homogeneous voxel indices to positions.
    """

    channels: np.ndarray
    to_world: np.ndarray

    @classmethod
    def of(cls, volume: fusion.Volume) -> "Scan":
        """Convert what an engine is given. A single slice loses its third axis."""
        channels = np.moveaxis(volume.data, -1, 0)
        if channels.shape[-1] > 1:
            return cls(channels, volume.grid.to_world)
        in_plane = [0, 1, 3]
        return cls(channels[..., 0], volume.grid.to_world[np.ix_(in_plane, in_plane)])

    @property
    def n_axes(self) -> int:
        return self.channels.ndim - 1

    @property
    def shape(self) -> np.ndarray:
        return np.array(self.channels.shape[1:])

    @property
    def spacing(self) -> np.ndarray:
        return np.linalg.norm(self.to_world[:-1, :-1], axis=0)

    def position(self, indices: np.ndarray) -> np.ndarray:
        """Convert (..., axes) voxel indices to positions."""
        return indices @ self.to_world[:-1, :-1].T + self.to_world[:-1, -1]

    def middle(self) -> np.ndarray:
        """Return the position of the middle of the field of view."""
        return self.position((self.shape - 1) / 2)

    def centre_and_extent(self) -> tuple[np.ndarray, float]:
        """Return the centre of mass, and the side of a uniform cube that has the same spread."""
        means = np.empty(self.n_axes)
        variances = np.empty(self.n_axes)
        for axis in range(self.n_axes):
            other_axes = tuple(other for other in range(self.channels.ndim) if other != axis + 1)
            mass = self.channels.sum(axis=other_axes).astype(float)
            indices = np.arange(len(mass))
            means[axis] = np.average(indices, weights=mass)
            variances[axis] = np.average((indices - means[axis]) ** 2, weights=mass)
        # A row of n equal voxels has a variance of (n² - 1) / 12.
        sides = np.sqrt(12 * variances + 1) * self.spacing
        return self.position(means), float(np.exp(np.log(sides).mean()))

    def level(self, resolution: float) -> "Scan":
        """Return a copy that shows only detail of about this size, in mm, with even contrast.

        Subtracting the local mean and dividing by the local deviation removes any bias field.
        """
        shrunk = self._shrunk(np.clip(np.round(resolution / self.spacing), 1, self.shape // 2))
        in_voxels = resolution / shrunk.spacing
        # Averaging blocks of voxels has already blurred it by the variance of a unit box.
        blur = np.sqrt(np.clip((_BLUR * in_voxels) ** 2 - 1 / 12, 0, None))
        window = [1, *(2 * np.round((_WINDOW * in_voxels - 1) / 2).astype(int).clip(min=0) + 1)]

        values = ndimage.gaussian_filter(shrunk.channels, [0, *blur], mode="nearest", truncate=3)
        mean = ndimage.uniform_filter(values, window, mode="nearest")
        variance = ndimage.uniform_filter(values**2, window, mode="nearest") - mean**2
        return Scan((values - mean) / np.sqrt(variance + _VARIANCE_FLOOR), shrunk.to_world)

    def interpolate(self, indices: np.ndarray) -> np.ndarray:
        """Return the (channels, ...) values at (axes, ...) fractional indices, linearly.

        Beyond its edge the scan is 0. This is scipy's `map_coordinates`, which takes over twice as
        long, and would be half of the affine step's time.
        """
        padded = self._padded
        values = padded.reshape(len(padded), -1)
        strides = np.array(padded.strides[1:]) // padded.itemsize
        first_corner = np.zeros(indices.shape[1:], np.intp)
        fractions = []
        for along_axis, length, stride in zip(indices, self.shape, strides, strict=True):
            in_padded = (along_axis.astype(np.float32) + 1).clip(0, int(length) + 1)
            whole = np.floor(in_padded)
            fractions.append(in_padded - whole)
            first_corner += whole.astype(np.intp) * stride

        def blended(axis: int, offset: int) -> np.ndarray:
            """Interpolate along the axes from this one on, between the corners past an offset."""
            if axis == self.n_axes:
                return values.take(first_corner + offset, axis=1)
            near = blended(axis + 1, offset)
            far = blended(axis + 1, offset + strides[axis])
            return near + fractions[axis] * (far - near)

        return blended(0, 0)

    @cached_property
    def _padded(self) -> np.ndarray:
        """The channels, with enough zeros round them that every cell has all its corners."""
        return np.ascontiguousarray(np.pad(self.channels, [(0, 0), *[(1, 2)] * self.n_axes]))

    def _shrunk(self, factors: np.ndarray) -> "Scan":
        """Average blocks of voxels, with this many along each axis."""
        values = self.channels
        to_fine_indices = np.eye(self.n_axes + 1)
        for axis, factor in enumerate(factors.astype(int).tolist()):
            if factor < 2:
                continue
            rows = np.moveaxis(values, axis + 1, 0)
            n_blocks, n_left_over = divmod(len(rows), factor)
            first = n_left_over // 2
            total = np.sum([rows[first + k :: factor][:n_blocks] for k in range(factor)], axis=0)
            values = np.moveaxis(total / factor, 0, axis + 1)
            to_fine_indices[axis, axis] = factor
            to_fine_indices[axis, -1] = first + (factor - 1) / 2
        return Scan(np.ascontiguousarray(values), self.to_world @ to_fine_indices)
