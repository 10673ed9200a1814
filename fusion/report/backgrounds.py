"""Finding and reading the scan or photograph that a result is drawn over."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusion.errors import InputError, OptionError
from fusion.io.alignment import on_grid
from fusion.io.images import image_ending, load_image
from fusion.io.reading import Reading, damage_reported, is_path
from fusion.io.volume import Volume
from fusion.observations.grid import Grid
from fusion.text import listed

_PHOTOGRAPHS = (".png", ".jpg", ".jpeg", ".tif", ".tiff", ".bmp", ".webp")


def _is_picture(path: Path) -> bool:
    return bool(image_ending(path)) or path.suffix.lower() in _PHOTOGRAPHS


def note_inputs(source: Any, reading: Reading) -> None:
    """Check that the backgrounds are there, and keep any output from replacing one."""
    from fusion.io.studies import read_image_list  # imports pandas

    if isinstance(source, Mapping):
        for picture in filter(is_path, source.values()):
            reading.file(picture)
    elif is_path(source) and Path(source).is_dir():
        reading.files += [path.absolute() for path in Path(source).iterdir() if _is_picture(path)]
    elif is_path(source) and _is_picture(Path(source)):
        reading.file(source)
    elif is_path(source):
        read_image_list(source, "background", Reading(files=reading.files))


def by_image(source: Any, images: Sequence[str], reading: Reading) -> dict[str, Any]:
    """From a mapping, a table of image,path, a folder of files named by image, or one image."""
    from fusion.io.studies import read_image_list  # imports pandas

    found: dict[str, Any] = {}
    if source is None:
        return found
    if isinstance(source, Mapping):
        found = {str(image): picture for image, picture in source.items()}
    elif is_path(source) and Path(source).is_dir():
        for path in filter(_is_picture, sorted(Path(source).iterdir())):
            ending = image_ending(path) or path.suffix
            found[path.name] = found[path.name[: -len(ending)]] = path
    elif is_path(source) and not _is_picture(Path(source)):
        found = read_image_list(source, "background", reading)
    elif len(images) == 1:
        found = {images[0]: source}
    else:
        raise OptionError("For several images, --background is a folder or a table of image,path.")
    if found.keys().isdisjoint(images):
        raise InputError(f"--background has none of the images {listed(images)}.")
    return found


def scan_on(grid: Grid, source: Any, reading: Reading) -> np.ndarray:
    if is_path(source) and Path(source).suffix.lower() in _PHOTOGRAPHS and grid.shape3[2] == 1:
        data = photograph(source, reading)
        data = (data.mean(axis=2) if data.ndim == 3 else data).T
        volume = Volume(str(source), data, Grid(data.shape))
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
