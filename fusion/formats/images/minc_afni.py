"""MINC and AFNI, which nibabel reads but does not write."""

import math
from pathlib import Path
from typing import Any, ClassVar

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

    name, endings = "MINC", (".mnc", ".mnc.gz")

    def read(self, path: Path, reading: Reading) -> Volume:
        data, affine = _read(path, self.name, reading)
        return _volume(path, np.moveaxis(data, 0, -1) if data.ndim == 4 else data, affine)


class Afni(ImageFormat):
    """A HEAD file and its BRIK."""

    name = "AFNI"
    paired_endings: ClassVar[tuple[str, ...]] = (".head", ".brik", ".brik.gz")
    endings = paired_endings

    def read(self, path: Path, reading: Reading) -> Volume:
        data, affine = _read(path, self.name, reading)
        return _volume(path, data[..., 0] if data.shape[3:] == (1,) else data, affine)


def _read(path: Path, name: str, reading: Reading) -> tuple[np.ndarray, Any]:
    with damage_reported(path, f"an image in {name}'s format"):
        image = nib.load(path, mmap=False)
        for part in image.file_map.values():
            reading.file(part.filename)
        reading.check_limit("voxels", math.prod(image.shape), f"Voxels in {path}")
        return np.asanyarray(image.dataobj), np.array(image.affine, float)


def _volume(path: Path, data: np.ndarray, affine: np.ndarray) -> Volume:
    if not (grid := Grid(data.shape, affine)).is_sound:
        raise InputError(f"{path} has no usable geometry. Mend its header.")
    return Volume(str(path), data, grid)
