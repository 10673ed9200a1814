"""Choosing an image's reader or writer by its name or its Python type."""

from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import registry
from fusion.core.errors import InputError, OutputError, PluginError, blaming
from fusion.core.interfaces import ImageFormat
from fusion.core.text import listed
from fusion.files.names import image_ending, image_endings
from fusion.files.reading import Reading, is_instance_of, is_path
from fusion.formats.images.grid import Grid
from fusion.formats.images.itk import from_sitk
from fusion.formats.images.legend import Legend
from fusion.formats.images.nifti import from_nibabel
from fusion.formats.images.volume import Volume, checked_volume


def format_of(path: str | Path) -> ImageFormat:
    """The format of a name that has an image's ending."""
    claims = [f for f in registry.formats() if image_ending(path) in f.endings]
    if claims[1:]:
        names = listed(image_format.name for image_format in claims)
        raise PluginError(f"The formats {names} all claim {path}. Uninstall all but one.")
    return claims[0]


def load_image(source: Any, name: str, reading: Reading) -> Volume:
    """Load a path, a nibabel or SimpleITK image, or an array. `name` stands in for a path."""
    if is_path(source):
        path = reading.file(source)
        if not image_ending(path):
            endings = ", ".join(image_endings())
            raise InputError(f"{path} is not an image that Fusion reads: {endings}.")
        with blaming(owner := f"The format '{format_of(path).name}'", path):
            return checked_volume(format_of(path).read(path, reading), owner)
    if is_instance_of(source, "nibabel.spatialimages", "SpatialImage"):
        return from_nibabel(source, name, reading)
    if is_instance_of(source, "SimpleITK", "Image"):
        return from_sitk(source, name, reading)
    if np.ma.is_masked(source):
        raise InputError(f"{name} is a masked array. Fill it, and say what the fill value means.")
    try:
        data = np.asarray(source)
    except (ValueError, TypeError):
        data = np.array(None)
    if not data.ndim:
        raise InputError(f"{name} is a {type(source).__name__}, not a path, an image or an array.")
    return Volume(name, data, Grid(data.shape))


def is_writable(path: str | Path) -> bool:
    return bool(image_ending(path)) and type(format_of(path)).write is not ImageFormat.write


def check_image_name(path: Path) -> None:
    if not is_writable(path):
        endings = ", ".join(filter(is_writable, image_endings()))
        raise OutputError(f"{path} must end in an image format: {endings}.")


def write_image(
    path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend] | None = None
) -> None:
    format_of(path).write(path, data, grid, legends or {})
    if not path.exists():
        raise PluginError(f"The format '{format_of(path).name}' did not write {path.name}.")


def own_legends(path: Path, reading: Reading) -> dict[int, Legend]:
    """The names that a file gives its labels, without reading a large image."""
    if not image_ending(path):
        return {}
    with blaming(f"The format '{format_of(path).name}'", path):
        return format_of(path).read_legends(path, reading)


def is_paired(path: str | Path) -> bool:
    """Whether an image of this name is a header and a data file."""
    return bool(image_ending(path)) and image_ending(path) in format_of(path).paired_endings
