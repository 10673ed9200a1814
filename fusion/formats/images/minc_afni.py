"""MINC and AFNI, which nibabel reads but does not write."""

import math
from pathlib import Path
from typing import ClassVar

import numpy as np

from fusion.core.errors import InputError
from fusion.core.lazy import LazyModule
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import ImageFormat
from fusion.formats.images.volume import Volume

nib = LazyModule("nibabel")


class Minc(ImageFormat):
    """MINC 1 and 2."""

    name = "MINC"
    endings = (".mnc", ".mnc.gz")

    def read(self, path: Path, reading: Reading) -> Volume:
        data, affine = _read_with_nibabel(path, self.name, reading)
        if data.ndim == 4:  # MINC puts the axis of a series first, and Fusion puts it last.
            data = np.moveaxis(data, 0, -1)
        return _volume(path, data, affine)


class Afni(ImageFormat):
    """A HEAD file and its BRIK."""

    name = "AFNI"
    paired_endings: ClassVar[tuple[str, ...]] = (".head", ".brik", ".brik.gz")
    endings = paired_endings

    def read(self, path: Path, reading: Reading) -> Volume:
        data, affine = _read_with_nibabel(path, self.name, reading)
        if data.shape[3:] == (1,):  # Even a single volume comes with a fourth axis.
            data = data[..., 0]
        return _volume(path, data, affine)


def _read_with_nibabel(
    path: Path, format_name: str, reading: Reading
) -> tuple[np.ndarray, np.ndarray]:
    """Return an image's voxels and its (4, 4) affine, and note each of its files as an input."""
    with damage_reported(path, f"an image in {format_name}'s format"):
        image = nib.load(path, mmap=False)
        for file_holder in image.file_map.values():
            reading.file(file_holder.filename)
        reading.check_limit("voxels", math.prod(image.shape), f"Voxels in {path}")
        return np.asanyarray(image.dataobj), np.array(image.affine, float)


def _volume(path: Path, data: np.ndarray, affine: np.ndarray) -> Volume:
    """Make a volume, or raise `InputError` if its affine is not usable."""
    grid = Grid(data.shape, affine)
    if not grid.is_sound:
        raise InputError(f"{path} has no usable geometry. Mend its header.")
    return Volume(str(path), data, grid)
