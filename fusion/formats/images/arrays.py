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

# Version 2 of nnU-Net calls its array "probabilities", and version 1 calls it "softmax".
_NNUNET_KEYS = ("probabilities", "softmax")


class Npy(ImageFormat):
    """A file of one array, which is treated like an array that is given in Python."""

    name = "npy"
    endings = (".npy",)
    keeps_geometry = False

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, "a numpy array"), path.open("rb") as file:
            data = _read_array(file, path.stat().st_size, path, reading)
        return Volume(str(path), data, Grid(data.shape))

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        with path.open("wb") as file:
            np.save(file, data)


class NnUnetProbabilities(ImageFormat):
    """What `nnUNetv2_predict --save_probabilities` writes. Its axes are class, z, y and x."""

    name = "nnU-Net probabilities"
    endings = (".npz",)
    keeps_geometry = False

    def read(self, path: Path, reading: Reading) -> Volume:
        """Read the probabilities, and reverse their axes to (x, y, z, classes)."""
        with damage_reported(path, "a numpy archive"), zipfile.ZipFile(path) as archive:
            member = _find_probabilities(archive, path)
            with archive.open(member) as file:
                data = _read_array(file, member.file_size, path, reading)
        if data.ndim not in (3, 4):
            raise InputError(f"{path} has {data.ndim} axes, but nnU-Net's are class, z, y and x.")

        # The reshaping gives a 2-D image a z axis of length 1.
        n_classes = len(data)
        height, width = data.shape[-2:]
        data = data.reshape(n_classes, -1, height, width).T
        return Volume(str(path), data, Grid(data.shape))


def _find_probabilities(archive: zipfile.ZipFile, path: Path) -> zipfile.ZipInfo:
    """Return the member of an archive that holds nnU-Net's probabilities."""
    array_names = [name.removesuffix(".npy") for name in archive.namelist()]
    for key in _NNUNET_KEYS:
        if key in array_names:
            return archive.getinfo(f"{key}.npy")
    raise InputError(
        f"{path} is a numpy archive of {listed(array_names)}, and not nnU-Net's "
        "probabilities. Save the one array as .npy."
    )


def _read_array(file: IO[bytes], file_size: int, path: Path, reading: Reading) -> np.ndarray:
    """Read an array in the .npy format, checking its header before any memory is allocated."""
    npy_format = np.lib.format
    version = npy_format.read_magic(file)
    if version == (1, 0):
        shape, _, dtype = npy_format.read_array_header_1_0(file)
    else:
        shape, _, dtype = npy_format.read_array_header_2_0(file)
    if dtype.hasobject or not shape:
        raise InputError(f"{path} holds Python objects or one number, not an image. Save an array.")

    n_voxels = math.prod(shape)
    reading.check_limit("voxels", n_voxels, f"Voxels in {path}")
    promised_size = n_voxels * dtype.itemsize
    if promised_size > file_size:
        raise EOFError(f"its header promises {promised_size:,} bytes, but it holds {file_size:,}")

    file.seek(0)
    return npy_format.read_array(file, allow_pickle=False)
