"""Choosing an image's reader or writer by its name or its Python type."""

from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OutputError, PluginError, blaming
from fusion.files.names import image_ending, image_endings, longest_ending
from fusion.files.reading import Reading, is_dicom, is_instance_of, is_path
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import ImageFormat, SegmentFormat, format_of
from fusion.formats.images.itk import Nrrd, from_sitk
from fusion.formats.images.legend import Legend
from fusion.formats.images.nifti import from_nibabel
from fusion.formats.images.segmentations import chosen_legends
from fusion.formats.images.volume import Volume, checked_volume

# Files that hold labels, and that people may well try.
_UNSUPPORTED = {
    (".stl", ".obj", ".ply", ".vtk", ".vtp"): "a mesh or a VTK file",
    (".h5", ".hdf5", ".mat"): "an HDF5 or MATLAB file",
    (".roi", ".zip"): "ImageJ's outlines or an archive",
    (".svs", ".ndpi", ".czi", ".lif", ".nd2"): "a microscope's own file",
    (".pt", ".pth", ".pkl"): "a pickle",
    (".webp", ".pbm", ".jp2", ".psd"): "a picture",
    (".mrb", ".mrml"): "a Slicer scene",
    (".nii.bz2", ".nii.zst", ".nrrd.gz", ".mha.gz"): "a compressed image",
}


def is_image(path: str | Path) -> bool:
    return bool(image_ending(path)) or is_dicom(Path(path))


def refuse_unsupported(path: str | Path) -> None:
    for endings, what in _UNSUPPORTED.items():
        if ending := longest_ending(path, endings):
            raise InputError(
                f"{path} is {what} ({ending}), which Fusion does not read. Save the labels as "
                "NIfTI, NRRD, TIFF or PNG."
            )


def may_have_segments(source: Any) -> bool:
    """Tell whether a source is of a format that can hold structures that overlap."""
    if is_path(source):
        # A Slicer segmentation may be named as a plain NRRD file.
        return is_image(source) and isinstance(format_of(source), SegmentFormat | Nrrd)
    return is_instance_of(source, "SimpleITK", "Image")


def load_image(source: Any, name: str, reading: Reading) -> Volume:
    """Load a path, a nibabel or SimpleITK image, or an array. `name` stands in for a path."""
    if is_path(source):
        path = reading.file(source)
        if (kept := reading.internal.kept_images.pop(path, None)) is not None:
            return kept
        if not is_image(path):
            refuse_unsupported(path)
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


def check_grid(path: Path, grid: Grid) -> None:
    if is_writable(path):
        format_of(path).check_grid(path, grid)


def write_image(
    path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend] | None = None
) -> None:
    format_of(path).write(path, data, grid, legends or {})
    if not path.exists():
        raise PluginError(f"The format '{format_of(path).name}' did not write {path.name}.")


def own_legends(path: Path, reading: Reading) -> dict[int, Legend]:
    """The names that a file gives its labels, without reading a large image."""
    if not is_image(path):
        return {}
    with blaming(f"The format '{format_of(path).name}'", path):
        return chosen_legends(format_of(path).read_legends(path, reading), reading)


def is_paired(path: str | Path) -> bool:
    """Whether an image of this name is a header and a data file."""
    return bool(image_ending(path)) and image_ending(path) in format_of(path).paired_endings
