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

# Fusion does not read these files, but they can hold labels, so people may well try them.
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
    """Tell whether a path has the ending of an image format, or names a DICOM file."""
    return bool(image_ending(path)) or is_dicom(Path(path))


def is_writable(path: str | Path) -> bool:
    """Tell whether a path has the ending of an image format that implements `write`."""
    if not image_ending(path):
        return False
    return type(format_of(path)).write is not ImageFormat.write


def is_paired(path: str | Path) -> bool:
    """Tell whether an image of this name is stored as two files: a header and its voxels."""
    ending = image_ending(path)
    return bool(ending) and ending in format_of(path).paired_endings


def may_have_segments(source: Any) -> bool:
    """Tell whether a source is of a format that can hold structures that overlap."""
    if is_path(source):
        # A Slicer segmentation may be named as a plain NRRD file.
        return is_image(source) and isinstance(format_of(source), SegmentFormat | Nrrd)
    return is_instance_of(source, "SimpleITK", "Image")


def refuse_unsupported(path: str | Path) -> None:
    """Raise `InputError`, saying what the file is, if it is of a well-known unsupported format."""
    for endings, description in _UNSUPPORTED.items():
        ending = longest_ending(path, endings)
        if ending:
            raise InputError(
                f"{path} is {description} ({ending}), which Fusion does not read. Save the labels "
                "as NIfTI, NRRD, TIFF or PNG."
            )


def load_image(source: Any, name: str, reading: Reading) -> Volume:
    """Load an image from a file, or from memory.

    Args:
        source: A path, a nibabel or SimpleITK image, or an array.
        name: What messages call the image if it is not a path.
        reading: The user's flags and limits.
    """
    if is_path(source):
        return _from_file(reading.file(source), reading)
    if is_instance_of(source, "nibabel.spatialimages", "SpatialImage"):
        return from_nibabel(source, name, reading)
    if is_instance_of(source, "SimpleITK", "Image"):
        return from_sitk(source, name, reading)
    return _from_array(source, name)


def _from_file(path: Path, reading: Reading) -> Volume:
    """Read an image file, unless an earlier step has read it and kept it for this call."""
    kept = reading.internal.kept_images.pop(path, None)
    if kept is not None:
        return kept
    if not is_image(path):
        refuse_unsupported(path)
        endings = ", ".join(image_endings())
        raise InputError(f"{path} is not an image that Fusion reads: {endings}.")

    image_format = format_of(path)
    owner = f"The format '{image_format.name}'"
    with blaming(owner, path):
        return checked_volume(image_format.read(path, reading), owner)


def _from_array(source: Any, name: str) -> Volume:
    """Make a volume without geometry from anything that numpy can convert to an array."""
    if np.ma.is_masked(source):
        raise InputError(f"{name} is a masked array. Fill it, and say what the fill value means.")
    try:
        data = np.asarray(source)
    except (ValueError, TypeError):
        data = None
    if data is None or data.ndim == 0:
        raise InputError(f"{name} is a {type(source).__name__}, not a path, an image or an array.")
    return Volume(name, data, Grid(data.shape))


def read_file_legends(path: Path, reading: Reading) -> dict[int, Legend]:
    """Return the names that a file gives its labels, without reading a large image.

    With --segment, only that label is returned, as label 1.
    """
    if not is_image(path):
        return {}
    image_format = format_of(path)
    with blaming(f"The format '{image_format.name}'", path):
        return chosen_legends(image_format.read_legends(path, reading), reading)


def check_image_name(path: Path) -> None:
    """Raise `OutputError` unless a path has the ending of an image format that can be written."""
    if not is_writable(path):
        endings = ", ".join(ending for ending in image_endings() if is_writable(ending))
        raise OutputError(f"{path} must end in an image format: {endings}.")


def check_grid(path: Path, grid: Grid) -> None:
    """Raise `OutputError` if a path names an image format that cannot be written on this grid."""
    if is_writable(path):
        format_of(path).check_grid(path, grid)


def write_image(
    path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend] | None = None
) -> None:
    """Write an image in the format that its name says, and check that the file was made."""
    image_format = format_of(path)
    image_format.write(path, data, grid, legends or {})
    if not path.exists():
        raise PluginError(f"The format '{image_format.name}' did not write {path.name}.")
