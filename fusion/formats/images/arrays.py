"""numpy's own files. They have no geometry, and nothing in them is ever unpickled."""

import math
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from fusion.core.errors import InputError
from fusion.core.text import listed
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import ImageFormat
from fusion.formats.images.legend import Legend
from fusion.formats.images.volume import Volume

_NNUNET_KEYS = ("probabilities", "softmax")  # of its second and its first version


class Npy(ImageFormat):
    """One array, read as an array given in Python is."""

    name, endings = "npy", (".npy",)
    keeps_geometry = False

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, "a numpy array"), path.open("rb") as file:
            data = _array(file, path.stat().st_size, path, reading)
        return Volume(str(path), data, Grid(data.shape))

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        with path.open("wb") as file:
            np.save(file, data)


class NnUnetProbabilities(ImageFormat):
    """What `nnUNetv2_predict --save_probabilities` writes. Its axes are class, z, y and x."""

    name, endings = "nnU-Net probabilities", (".npz",)
    keeps_geometry = False

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, "a numpy archive"), zipfile.ZipFile(path) as archive:
            names = [name.removesuffix(".npy") for name in archive.namelist()]
            if not (keys := [key for key in _NNUNET_KEYS if key in names]):
                raise InputError(
                    f"{path} is a numpy archive of {listed(names)}, and not nnU-Net's "
                    "probabilities. Save the one array as .npy."
                )
            with archive.open(member := archive.getinfo(f"{keys[0]}.npy")) as file:
                data = _array(file, member.file_size, path, reading)
        if data.ndim not in (3, 4):
            raise InputError(f"{path} has {data.ndim} axes, but nnU-Net's are class, z, y and x.")
        data = data.reshape(len(data), -1, *data.shape[-2:]).T
        return Volume(str(path), data, Grid(data.shape))


def _array(file: IO[bytes], size: int, path: Path, reading: Reading) -> np.ndarray:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (
        formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    )(file)
    if dtype.hasobject or not shape:
        raise InputError(f"{path} holds Python objects or one number, not an image. Save an array.")
    reading.check_limit("voxels", math.prod(shape), f"Voxels in {path}")
    if (promised := math.prod(shape) * dtype.itemsize) > size:
        raise EOFError(f"its header promises {promised:,} bytes, but it holds {size:,}")
    file.seek(0)
    return formats.read_array(file, allow_pickle=False)
