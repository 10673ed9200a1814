"""NRRD, MetaImage and GIPL, through SimpleITK. ITK's world is LPS; ours is RAS."""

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
from fusion.formats.images.legend import Legend, named
from fusion.formats.images.payload import check_payload
from fusion.formats.images.segments import Segment, in_layers
from fusion.formats.images.volume import Volume

sitk = LazyModule("SimpleITK")

# ITK's NRRD library keeps its errors in globals, and crashes when two threads have one at once.
# To find a file's format ITK may ask that library too, so every format takes its turn.
_ONE_FILE_AT_A_TIME = threading.Lock()
_KIND = "an image of the format that its name says"
# For a header with a data file, the same format in one file.
ONE_FILE_ENDINGS = {".mhd": ".mha", ".nhdr": ".nrrd"}


class _ItkFormat(ImageFormat):
    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, _KIND):
            reader = _checked_reader(path, reading)
            with _ONE_FILE_AT_A_TIME:
                image = reader.Execute()
            return from_sitk(image, str(path), reading)

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        _write(path, to_sitk(data, grid), data.nbytes)


class MetaImage(_ItkFormat):
    """ITK's own format."""

    name = "MetaImage"
    endings, paired_endings = (".mha", ".mhd"), (".mhd",)


class Nrrd(_ItkFormat):
    """Nearly raw raster data. It may hold a Slicer segmentation, whatever its name."""

    name = "NRRD"
    endings: ClassVar[tuple[str, ...]] = (".nrrd", ".nhdr")
    paired_endings: ClassVar[tuple[str, ...]] = (".nhdr",)

    def read(self, path: Path, reading: Reading) -> Volume:
        volume = super().read(path, reading)
        return replace(volume, grid=nrrd_units.in_millimetres(volume.grid, path))

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        _write_nrrd(path, [data], grid, {})

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        """A Slicer file's segments, from its header alone."""
        with damage_reported(path, _KIND):
            return slicer.legends_of(_metadata(_header_reader(path)), reading)


class SlicerSegmentation(Nrrd, SegmentFormat):
    """3D Slicer's named segments."""

    name = "Slicer"
    endings, paired_endings, fractions_ending = (".seg.nrrd",), (), ".nrrd"

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if data.dtype.kind not in "iu":
            super().write(path, data, grid, legends)
            return
        values = sorted({*distinct(data).tolist(), *legends} - {0})
        legends = {value: named(value, legends) for value in values}
        _write_nrrd(
            path, [data], grid, slicer.segment_metadata(legends, [0] * len(values), grid.shape3)
        )

    def write_segments(self, path: Path, segments: Sequence[Segment], grid: Grid) -> None:
        layers, places = in_layers(segments, grid.shape3)
        legends = {segment.value: segment.legend for segment in segments}
        _write_nrrd(path, layers, grid, slicer.segment_metadata(legends, places, grid.shape3))


class Gipl(_ItkFormat):
    """Guy's image processing lab format."""

    name = "GIPL"
    endings = (".gipl", ".gipl.gz")

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        super().write(path, *_for_gipl(data, grid, path.name), legends)


def _header_reader(path: Path) -> Any:
    reader = sitk.ImageFileReader()
    reader.SetFileName(str(path))
    with _ONE_FILE_AT_A_TIME:
        reader.ReadImageInformation()
    return reader


def _checked_reader(path: Path, reading: Reading) -> Any:
    reader = _header_reader(path)
    voxels = math.prod(reader.GetSize()) * reader.GetNumberOfComponents()
    reading.check_limit("voxels", voxels, f"Voxels in {path}")
    size = sitk.Image([1, 1], reader.GetPixelID()).GetSizeOfPixelComponent()
    check_payload(path, voxels * size, reading)
    return reader


def _metadata(holder: Any) -> dict[str, str]:
    return {key: holder.GetMetaData(key) for key in holder.GetMetaDataKeys()}


def from_sitk(image: Any, name: str, reading: Reading) -> Volume:
    stored, used = image.GetDimension(), min(image.GetDimension(), 3)
    axes = np.reshape(image.GetDirection(), (stored, stored)) * image.GetSpacing()
    affine = np.eye(4)
    affine[:used, :used] = axes[:used, :used]
    affine[:used, 3] = image.GetOrigin()[:used]
    grid = Grid(image.GetSize(), LPS_RAS @ affine)
    if not grid.is_sound:
        raise InputError(f"{name} has no usable geometry. Mend its header.")
    data, values = sitk.GetArrayFromImage(image).T, image.GetNumberOfComponentsPerPixel()
    if values > 1:
        data = np.moveaxis(data, 0, -1).reshape(*grid.shape3, values)
    volume = Volume(name, data, Grid(data.shape, grid.affine))
    if slicer.is_segmentation(metadata := _metadata(image)):
        with damage_reported(name, "a whole Slicer segmentation"):
            return slicer.segmentation(volume, metadata, reading)
    return volume


def to_sitk(data: np.ndarray, grid: Grid, axes: int = 2) -> Any:
    affine = np.eye(4) if grid.affine is None else LPS_RAS @ grid.affine
    # A 2-D ITK image can lie only in the axial plane.
    axes = axes if data.ndim < 3 and np.allclose(affine[2, :2], 0) else 3
    image = sitk.GetImageFromArray(data.reshape(grid.shape3[:axes]).T, isVector=False)
    image.SetSpacing(grid.spacing[:axes].tolist())
    image.SetDirection((affine[:axes, :axes] / grid.spacing[:axes]).ravel().tolist())
    image.SetOrigin(affine[:axes, 3].tolist())
    return image


def _write_nrrd(path: Path, layers: list[np.ndarray], grid: Grid, metadata: dict[str, str]) -> None:
    placed = nrrd_units.in_own_unit(grid)
    images = [to_sitk(layer, placed, 3 if metadata else 2) for layer in layers]
    image = sitk.Compose(images) if images[1:] else images[0]
    for key, text in metadata.items():
        image.SetMetaData(key, text)
    _write(path, image, sum(layer.nbytes for layer in layers))
    if images[1:]:  # ITK calls layers a vector, and Slicer a list
        path.write_bytes(path.read_bytes().replace(b"\nkinds: vector", b"\nkinds: list", 1))
    if grid.unit is not None:
        path.write_bytes(nrrd_units.with_unit(path.read_bytes(), grid.unit, image.GetDimension()))


def _write(path: Path, image: Any, size: int) -> None:
    # A header names its data file, and takes a name with % for a pattern, or LIST... for a list.
    # Such a header keeps its voxels in itself, which both formats allow.
    safe = path
    if "%" in str(path) or re.match(r"LIST|\s", path.name):
        safe = path.with_suffix(ONE_FILE_ENDINGS.get(path.suffix.lower(), path.suffix))
        safe = safe if safe == path else safe.with_stem(f"whole-{path.stem}")
    try:
        with _ONE_FILE_AT_A_TIME:
            sitk.WriteImage(image, str(safe), useCompression=True)
        check_payload(safe, size, Reading())  # ITK does not report every failed write
    except (RuntimeError, EOFError, InputError) as error:
        raise OSError(str(error).strip().splitlines()[-1]) from error
    safe.replace(path)


def _for_gipl(data: np.ndarray, grid: Grid, name: str) -> tuple[np.ndarray, Grid]:
    """GIPL records no directions, so the voxels themselves must run left, back and up."""
    if data.dtype.kind in "iu" and data.itemsize > 2:
        data = data.astype(np.float64)  # ITK has no wide integers for it
    if grid.affine is None:
        return data, grid
    turned, affine = reoriented(data.reshape(grid.shape3), grid.affine, LPS_RAS)
    if not np.allclose(
        affine[:3, :3], np.diag(affine.diagonal()[:3]), atol=1e-5 * grid.spacing.min()
    ):
        raise OutputError(f"{name}: GIPL cannot hold an oblique grid. Use .nii.gz or .nrrd.")
    return turned, Grid(turned.shape, affine)
