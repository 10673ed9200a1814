"""Read the scan or photograph that a result is drawn over."""

from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.flags import Flags
from fusion.files.reading import Reading, damage_reported, is_dicom, is_path
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.dicom.series import read_scan
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_sources import PHOTOGRAPHS
from fusion.formats.images.volume import Volume


def scan_on(grid: Grid, source: Any, reading: Reading) -> np.ndarray:
    """Read the user's background, and return its values on the result's grid."""
    volume = _read_background(source, reading, is_flat=grid.shape3[2] == 1)
    if volume.data.size != np.prod(volume.grid.shape3):
        raise InputError(f"{volume.name} has several volumes. Give --background one scan.")
    target = Volume("the result", np.empty(0), grid)  # Only its name and its grid are used.
    return on_grid(volume, target, reading)


def _read_background(source: Any, reading: Reading, is_flat: bool) -> Volume:
    """Read a DICOM scan, an image in any other format or, for a flat result, a photograph."""
    if is_path(source):
        path = Path(source)
        if is_flat and path.suffix.lower() in PHOTOGRAPHS:
            pixels = photograph(source, reading)
            grey = pixels.mean(axis=2) if pixels.ndim == 3 else pixels
            data = grey.T  # Images are indexed x, y.
            return Volume(str(source), data, Grid(data.shape))
        if path.is_dir() or is_dicom(path):
            return read_scan(path, reading)
    return load_image(source, "The background", reading)


def photograph(source: Any, reading: Reading) -> np.ndarray:
    """Read a photograph, turned upright. An array is returned as it is.

    The shape is (rows, columns) in grey, or (rows, columns, 3) in colour. Row 0 is the top.
    """
    from PIL import Image, ImageOps

    if not is_path(source):
        return np.asarray(source)
    path = reading.file(source)
    with damage_reported(path, "a picture"), Image.open(path) as opened:
        upright = ImageOps.exif_transpose(opened)
        # Pillow's grey modes are L for bytes, I and its variants for integers, and F for floats.
        is_grey = upright.mode == "L" or upright.mode.startswith(("I", "F"))
        return np.asarray(upright if is_grey else upright.convert("RGB"))


def background_reading() -> Reading:
    """Return the `Reading` for a background. It is only looked at, so it may be resampled."""
    return Reading(Flags(resample=True))
