"""Choosing an image's reader or writer by its name or its Python type."""

import importlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

from fusion.errors import InputError, OutputError
from fusion.io.reading import Reading, is_path
from fusion.io.volume import Volume
from fusion.observations.grid import Grid
from fusion.observations.legend import Legend

# Ending: the module that handles it, imported only when needed.
_FORMATS = {
    **dict.fromkeys(
        [".nii.gz", ".nii", ".hdr", ".img", ".hdr.gz", ".img.gz", ".mgz", ".mgh"], "nifti"
    ),
    **dict.fromkeys([".seg.nrrd", ".nrrd", ".nhdr", ".mha", ".mhd", ".gipl"], "itk"),
    **dict.fromkeys([".png", ".tif", ".tiff"], "pictures"),
    **dict.fromkeys([".label.gii", ".gii", ".annot"], "surfaces"),
}
_MAY_NAME_LABELS = (".seg.nrrd", ".nrrd", ".nhdr", ".label.gii", ".gii", ".annot")
IMAGE_ENDINGS = tuple(_FORMATS)


def image_ending(path: str | Path) -> str:
    """The ending that marks an image format, or ''."""
    return next((ending for ending in _FORMATS if str(path).lower().endswith(ending)), "")


def is_instance_of(source: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the caller has not."""
    return module in sys.modules and isinstance(source, getattr(sys.modules[module], name))


def format_module(name: str) -> Any:
    return importlib.import_module(f"fusion.io.{name}")


def load_image(source: Any, name: str, reading: Reading) -> Volume:
    """Load a path, a nibabel or SimpleITK image, or an array. `name` stands in for a path."""
    if is_path(source):
        path = reading.file(source)
        if not (ending := image_ending(path)):
            raise InputError(f"{path} is not an image that Fusion reads: {', '.join(_FORMATS)}.")
        return format_module(_FORMATS[ending]).read(path, reading)
    if is_instance_of(source, "nibabel.spatialimages", "SpatialImage"):
        return format_module("nifti").from_nibabel(source, name, reading)
    if is_instance_of(source, "SimpleITK", "Image"):
        return format_module("itk").from_sitk(source, name, reading)
    if np.ma.is_masked(source):
        raise InputError(f"{name} is a masked array. Fill it, and say what the fill value means.")
    try:
        data = np.asarray(source)
    except (ValueError, TypeError):
        data = np.array(None)
    if not data.ndim:
        raise InputError(f"{name} is a {type(source).__name__}, not a path, an image or an array.")
    return Volume(name, data, Grid(data.shape))


def check_image_name(path: Path) -> None:
    if not image_ending(path):
        raise OutputError(f"{path} must end in an image format: {', '.join(_FORMATS)}.")


def write_image(
    path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend] | None = None
) -> None:
    format_module(_FORMATS[image_ending(path)]).write(path, data, grid, legends or {})


def own_legends(path: Path, reading: Reading) -> dict[int, Legend]:
    """The names that a file gives its labels, without reading a large image."""
    ending = image_ending(path)
    return (
        format_module(_FORMATS[ending]).read_legends(path, reading)
        if ending in _MAY_NAME_LABELS
        else {}
    )
