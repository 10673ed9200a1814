"""Turn images to one standard layout, so that their storage order has no say in registration."""

from dataclasses import dataclass

import numpy as np

from fusion.formats.images.alignment import reoriented
from fusion.formats.images.grid import Grid

_RAS = np.eye(4)


@dataclass(frozen=True, eq=False)
class Frame:
    """An image's grid as it is stored, and as engines see it.

    The upright grid's axes point as nearly as they can to the right, the front and the top. A
    single slice is laid in the plane z = 0, whichever way it was cut.

    Attributes:
        stored: The image's own grid.
        upright: The grid that engines see. It always has three axes.
        turned_affine: The affine after the axes are swapped and flipped, and before a single slice
            is laid flat.
        flat_axis: The axis of `turned_affine` that has only one voxel, or 2 if there is none.
    """

    stored: Grid
    upright: Grid
    turned_affine: np.ndarray
    flat_axis: int

    @classmethod
    def of(cls, grid: Grid) -> "Frame":
        """Work out a grid's upright form."""
        turned, affine = reoriented(np.broadcast_to(0, grid.shape3), grid.to_world, _RAS)
        if 1 not in turned.shape:
            return cls(grid, Grid(turned.shape, affine), affine, flat_axis=2)
        flat_axis = turned.shape.index(1)
        shape = np.moveaxis(turned, flat_axis, 2).shape
        return cls(grid, Grid(shape, _laid_flat(affine, flat_axis)), affine, flat_axis)

    @property
    def is_slice(self) -> bool:
        return self.upright.shape[2] == 1

    def to_upright(self, image: np.ndarray) -> np.ndarray:
        """Return a view of an image on the upright grid."""
        turned, _ = reoriented(image.reshape(self.stored.shape3), self.stored.to_world, _RAS)
        return np.moveaxis(turned, self.flat_axis, 2)

    def to_stored(self, image: np.ndarray) -> np.ndarray:
        """Undo `to_upright`."""
        turned = np.moveaxis(image, 2, self.flat_axis)
        restored, _ = reoriented(turned, self.turned_affine, self.stored.to_world)
        return np.asfortranarray(restored.reshape(self.stored.shape))

    def scan_to_upright(self, scan: np.ndarray) -> np.ndarray:
        """Do `to_upright` for each channel of a scan, which has them on its last axis."""
        return _joined([self.to_upright(channel) for channel in np.moveaxis(scan, -1, 0)])

    def scan_to_stored(self, scan: np.ndarray) -> np.ndarray:
        """Undo `scan_to_upright`."""
        return _joined([self.to_stored(channel) for channel in np.moveaxis(scan, -1, 0)])


def _joined(channels: list[np.ndarray]) -> np.ndarray:
    """Put channels on a last axis. A single one is not copied."""
    if len(channels) == 1:
        return channels[0][..., None]
    return np.stack(channels, axis=-1)


def _laid_flat(affine: np.ndarray, flat_axis: int) -> np.ndarray:
    """Return the affine of a slice in the plane z = 0, with its spacing and its turn in plane."""
    in_plane = [axis for axis in range(3) if axis != flat_axis]
    spacing = np.linalg.norm(affine[:3, in_plane], axis=0)
    # An oblique slice looks foreshortened from above. The nearest rotation undoes that.
    left, _, right = np.linalg.svd(affine[np.ix_(in_plane, in_plane)] / spacing)
    flat = np.eye(4)
    flat[:2, :2] = left @ right * spacing
    flat[:2, 3] = affine[in_plane, 3]
    return flat
