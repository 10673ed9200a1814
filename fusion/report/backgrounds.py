"""Reading the scan or photograph that a result is drawn over."""

from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.flags import Flags
from fusion.files.reading import Reading, damage_reported, is_dicom, is_path
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.collections import PHOTOGRAPHS
from fusion.formats.images.dicom.series import read_scan
from fusion.formats.images.grid import Grid
from fusion.formats.images.volume import Volume


def scan_on(grid: Grid, source: Any, reading: Reading) -> np.ndarray:
    if is_path(source) and Path(source).suffix.lower() in PHOTOGRAPHS and grid.shape3[2] == 1:
        data = photograph(source, reading)
        data = (data.mean(axis=2) if data.ndim == 3 else data).T
        volume = Volume(str(source), data, Grid(data.shape))
    elif is_path(source) and (Path(source).is_dir() or is_dicom(Path(source))):
        volume = read_scan(Path(source), reading)
    else:
        volume = load_image(source, "The background", reading)
    if volume.data.size != np.prod(volume.grid.shape3):
        raise InputError(f"{volume.name} has several volumes. Give --background one scan.")
    return on_grid(volume, Volume("the result", np.empty(0), grid), reading)


def photograph(source: Any, reading: Reading) -> np.ndarray:
    """Rows from the top, in grey or in colour."""
    from PIL import Image, ImageOps

    if not is_path(source):
        return np.asarray(source)
    path = reading.file(source)
    with damage_reported(path, "a picture"), Image.open(path) as opened:
        upright = ImageOps.exif_transpose(opened)
        is_grey = upright.mode[0] in "IF" or upright.mode == "L"
        return np.asarray(upright if is_grey else upright.convert("RGB"))


def viewing() -> Reading:
    """A background is only looked at, so it may be on any grid."""
    return Reading(Flags(resample=True))
