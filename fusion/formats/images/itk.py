"""Read and write NRRD, MetaImage and GIPL through SimpleITK, and convert its images.

ITK's world coordinates are LPS, whereas a `Grid` is in RAS. SimpleITK's arrays are indexed z, y, x,
whereas Fusion's are indexed x, y, z.
"""

import math
import re
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.lazy import LazyModule
from fusion.core.patterns import distinct
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images import nrrd_units, slicer
from fusion.formats.images.alignment import reoriented
from fusion.formats.images.grid import LPS_RAS, Grid
from fusion.formats.images.image_format import ImageFormat, SegmentFormat
from fusion.formats.images.legend import Legend, legend_with_defaults
from fusion.formats.images.payload import check_payload
from fusion.formats.images.segments import Segment, in_layers
from fusion.formats.images.volume import Volume

sitk = LazyModule("SimpleITK")

#: For the ending of a header that has a data file, the ending of the same format in one file.
ONE_FILE_ENDINGS = {".mhd": ".mha", ".nhdr": ".nrrd"}

#: ITK's NRRD library keeps its errors in globals, and crashes when two threads have one at once.
#: ITK may ask that library about any file, to find its format, so every format takes this lock.
_ONE_FILE_AT_A_TIME = threading.Lock()
#: What a file should have been, for the message that it is damaged.
_EXPECTED = "an image of the format that its name says"
#: A grid is oblique if a step along one axis moves along another by this fraction of a voxel.
_OBLIQUE = 1e-5


class _ItkFormat(ImageFormat):
    """A format that SimpleITK reads and writes."""

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, _EXPECTED):
            reader = _read_header(path)
            _check_size(reader, path, reading)
            with _ONE_FILE_AT_A_TIME:
                image = reader.Execute()
            return from_sitk(image, str(path), reading)

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        _write_image(path, to_sitk(data, grid), data.nbytes)


class MetaImage(_ItkFormat):
    """MetaImage, which is ITK's own format."""

    name = "MetaImage"
    endings = (".mha", ".mhd")
    paired_endings = (".mhd",)


class Nrrd(_ItkFormat):
    """NRRD (nearly raw raster data). A file may hold a Slicer segmentation, whatever its name."""

    name = "NRRD"
    endings: ClassVar[tuple[str, ...]] = (".nrrd", ".nhdr")
    paired_endings: ClassVar[tuple[str, ...]] = (".nhdr",)

    def read(self, path: Path, reading: Reading) -> Volume:
        volume = super().read(path, reading)
        return replace(volume, grid=nrrd_units.in_millimetres(volume.grid, path))

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        _write_nrrd(path, [data], grid, slicer_metadata={})

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        """Read the legends of a Slicer file's segments from its header alone."""
        with damage_reported(path, _EXPECTED):
            metadata = _metadata_of(_read_header(path))
            return slicer.legends_of(metadata, reading)


class SlicerSegmentation(Nrrd, SegmentFormat):
    """3D Slicer's segmentation: an NRRD file whose header names its segments."""

    name = "Slicer"
    endings = (".seg.nrrd",)
    paired_endings = ()
    fractions_ending = ".nrrd"

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        """Write labels as segments in one layer. Fractions are written as a plain NRRD file."""
        if data.dtype.kind not in "iu":
            super().write(path, data, grid, legends)
            return
        used_or_named = set(distinct(data).tolist()) | set(legends)
        segment_legends = {
            value: legend_with_defaults(value, legends) for value in sorted(used_or_named - {0})
        }
        layer_indices = [0] * len(segment_legends)
        metadata = slicer.segment_metadata(segment_legends, layer_indices, grid.shape3)
        _write_nrrd(path, [data], grid, metadata)

    def write_segments(self, path: Path, segments: Sequence[Segment], grid: Grid) -> None:
        layers, layer_indices = in_layers(segments, grid.shape3)
        legends = {segment.value: segment.legend for segment in segments}
        metadata = slicer.segment_metadata(legends, layer_indices, grid.shape3)
        _write_nrrd(path, layers, grid, metadata)


class Gipl(_ItkFormat):
    """GIPL, the format of Guy's Image Processing Lab."""

    name = "GIPL"
    endings = (".gipl", ".gipl.gz")

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if data.dtype.kind in "iu" and data.itemsize > 2:
            data = data.astype(np.float64)  # ITK writes no integers over 16 bits in this format.
        if grid.affine is not None:
            data, grid = _reoriented_for_gipl(data, grid, path)
        super().write(path, data, grid, legends)


def _reoriented_for_gipl(data: np.ndarray, grid: Grid, path: Path) -> tuple[np.ndarray, Grid]:
    """Swap and flip axes to run left, posterior and superior, since GIPL records no directions."""
    data, affine = reoriented(data.reshape(grid.shape3), grid.to_world, LPS_RAS)
    axes = affine[:3, :3]
    if not np.allclose(axes, np.diag(axes.diagonal()), atol=_OBLIQUE * grid.spacing.min()):
        raise OutputError(f"{path.name}: GIPL cannot hold an oblique grid. Use .nii.gz or .nrrd.")
    return data, Grid(data.shape, affine)


def _read_header(path: Path) -> Any:
    """Return a SimpleITK reader that has read a file's header, but not yet its voxels."""
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    with _ONE_FILE_AT_A_TIME:
        reader.ReadImageInformation()
    return reader


def _check_size(reader: Any, path: Path, reading: Reading) -> None:
    """Check that the voxels that a header promises are within the limit, and are all there."""
    value_count = math.prod(reader.GetSize()) * reader.GetNumberOfComponents()
    reading.check_limit("voxels", value_count, f"Voxels in {path}")
    # Only an image can tell the size of its type, so one of a single pixel is made.
    bytes_per_value = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
    check_payload(path, value_count * bytes_per_value, reading)


def _metadata_of(image_or_reader: Any) -> dict[str, str]:
    return {key: image_or_reader.GetMetaData(key) for key in image_or_reader.GetMetaDataKeys()}


def from_sitk(image: Any, name: str, reading: Reading) -> Volume:
    """Convert a SimpleITK image, which may be a Slicer segmentation. `name` is for messages.

    If a pixel has several components, they lie along a fourth axis.
    """
    grid = Grid(image.GetSize(), _affine_of(image))
    if not grid.is_sound:
        raise InputError(f"{name} has no usable geometry. Mend its header.")
    data = sitk.GetArrayFromImage(image).T
    components = image.GetNumberOfComponentsPerPixel()
    if components > 1:
        data = np.moveaxis(data, 0, -1).reshape(*grid.shape3, components)
    volume = Volume(name, data, Grid(data.shape, grid.affine))

    metadata = _metadata_of(image)
    if not slicer.is_segmentation(metadata):
        return volume
    with damage_reported(name, "a whole Slicer segmentation"):
        return slicer.read_segmentation(volume, metadata, reading)


def _affine_of(image: Any) -> np.ndarray:
    """Return the (4, 4) affine from a SimpleITK image's spatial axes to RAS millimetres."""
    dimensions = image.GetDimension()
    steps = np.reshape(image.GetDirection(), (dimensions, dimensions)) * image.GetSpacing()
    spatial = min(dimensions, 3)
    to_lps = np.eye(4)
    to_lps[:spatial, :spatial] = steps[:spatial, :spatial]
    to_lps[:spatial, 3] = image.GetOrigin()[:spatial]
    return LPS_RAS @ to_lps


def to_sitk(data: np.ndarray, grid: Grid, axes: int = 2) -> Any:
    """Convert an image to SimpleITK's type.

    Args:
        data: The voxels, indexed x, y, z.
        grid: Where they lie.
        axes: How many axes to give 2-D data: 2, or 3 to make it a single slice. A 2-D ITK image
            can lie only in the axial plane, so data in any other plane always gets 3.
    """
    to_lps = np.eye(4) if grid.affine is None else LPS_RAS @ grid.affine
    is_axial_plane = data.ndim < 3 and np.allclose(to_lps[2, :2], 0)
    if not is_axial_plane:
        axes = 3
    spacing = grid.spacing[:axes]
    directions = to_lps[:axes, :axes] / spacing
    image = sitk.GetImageFromArray(data.reshape(grid.shape3[:axes]).T, isVector=False)
    image.SetSpacing(spacing.tolist())
    image.SetDirection(directions.ravel().tolist())
    image.SetOrigin(to_lps[:axes, 3].tolist())
    return image


def _write_nrrd(
    path: Path, layers: list[np.ndarray], grid: Grid, slicer_metadata: dict[str, str]
) -> None:
    """Write one image, or the layers of a Slicer segmentation, in the grid's own unit of length."""
    stored_grid = nrrd_units.in_stored_unit(grid)
    axes = 3 if slicer_metadata else 2  # A Slicer segmentation is 3-D even if it has one slice.
    images = [to_sitk(layer, stored_grid, axes) for layer in layers]
    is_layered = len(images) > 1
    image = sitk.Compose(images) if is_layered else images[0]
    for key, text in slicer_metadata.items():
        image.SetMetaData(key, text)
    _write_image(path, image, sum(layer.nbytes for layer in layers))

    # ITK cannot be told to write either of these, so its header is edited afterwards.
    if is_layered:
        # ITK calls the axis of the layers a vector, but Slicer calls it a list.
        path.write_bytes(path.read_bytes().replace(b"\nkinds: vector", b"\nkinds: list", 1))
    if grid.unit is not None:
        path.write_bytes(nrrd_units.with_unit(path.read_bytes(), grid.unit, image.GetDimension()))


def _write_image(path: Path, image: Any, voxel_bytes: int) -> None:
    """Write a SimpleITK image, compressed. Raise `OSError` unless all its voxels reach the file."""
    written_path = _path_for_itk(path)
    try:
        with _ONE_FILE_AT_A_TIME:
            sitk.WriteImage(image, str(written_path), useCompression=True)
        # ITK does not report every failed write.
        check_payload(written_path, voxel_bytes, Reading())
    except (RuntimeError, EOFError, InputError) as error:
        reason = str(error).strip().splitlines()[-1]
        raise OSError(reason) from error
    written_path.replace(path)


def _path_for_itk(path: Path) -> Path:
    """Return the path that ITK should write to, before the file is renamed to `path`.

    A header names its data file after itself. But a name with % would be read as a pattern, one
    that starts with LIST as a list, and a leading space would be lost. Such a header is written
    under the one-file ending instead. It then holds its own voxels, which both formats allow.
    """
    one_file_ending = ONE_FILE_ENDINGS.get(path.suffix.lower())
    would_be_misread = "%" in str(path) or re.match(r"LIST|\s", path.name)
    if one_file_ending and would_be_misread:
        return path.with_name(f"whole-{path.stem}{one_file_ending}")
    return path
