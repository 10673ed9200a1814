"""NIfTI, Analyze and MGZ, through nibabel."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.lazy import LazyModule
from fusion.core.notices import warn
from fusion.files.names import longest_ending
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images import gzipped
from fusion.formats.images.grid import SAME_PLACE, Grid, corner_gap
from fusion.formats.images.image_format import ImageFormat
from fusion.formats.images.label_tables import add_legends, legends_in
from fusion.formats.images.legend import Legend
from fusion.formats.images.volume import Volume

nib = LazyModule("nibabel")

# Voxels are read this many bytes at a time, so that they stay in the cache on their way from gzip.
_CHUNK = 1 << 19
# Anything after the voxels is read and discarded this many bytes at a time.
_TRAILER_CHUNK = 1 << 16
# By its design, gzip's deflate method cannot compress by a greater factor than this.
_BEST_COMPRESSION = 1032
# The lowest three bits of the field xyzt_units are the code of the unit of length.
_LENGTH_UNIT_BITS = 0b111
# Code 1 means metres, and code 3 means microns. Any other code is taken to mean millimetres.
_MILLIMETRES_PER_UNIT = {1: 1000.0, 3: 0.001}
# NIfTI-1 stores the length of each axis in a signed 16-bit integer.
_NIFTI1_LONGEST_AXIS = 32767
# The header's fields whose names start like this hold the qform and the sform, its two affines.
_AFFINE_FIELD_PREFIXES = ("qform", "sform", "quat", "qoff", "srow")
# A qform is written only if it matches the affine to about this many millimetres in each entry.
_QFORM_TOLERANCE = 1e-3
# This completes the message "... is truncated, damaged or not ...".
_EXPECTED_CONTENT = "an image of the format that its name says"


class Nifti(ImageFormat):
    """NIfTI-1, NIfTI-2 and Analyze.

    A pair of .hdr and .img files is written as NIfTI, which unlike Analyze keeps the orientation.
    """

    name = "NIfTI"
    paired_endings: ClassVar[tuple[str, ...]] = (".hdr", ".img", ".hdr.gz", ".img.gz")
    endings: ClassVar[tuple[str, ...]] = (".nii.gz", ".nii", *paired_endings)

    def read(self, path: Path, reading: Reading) -> Volume:
        """Read an image, and note each of its files as an input."""
        name = str(path)
        with damage_reported(path, _EXPECTED_CONTENT):
            image = _open_image(path)
            for file_holder in image.file_map.values():
                file = Path(file_holder.filename)
                if file.is_file():  # An Analyze image need not have its .mat file.
                    reading.files.append(file.absolute())

            shape = _shape_of(image)
            reading.check_limit("voxels", math.prod(shape), f"Voxels in {path}")
            data = _read_voxels(image.dataobj, shape)
            legends = legends_in(image.header, name, reading)
            return Volume(name, data, _grid_of(image, name), legends)

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        with damage_reported(path, _EXPECTED_CONTENT):
            return legends_in(_open_image(path).header, str(path), reading)

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        image = to_nibabel(data, grid)
        add_legends(image.header, legends)
        if longest_ending(path, self.paired_endings):
            nib.save(image, path)
            return
        with gzipped.opened(path, "wb") as file:
            image.to_file_map({"image": nib.FileHolder(fileobj=file)})


class Mgh(Nifti):
    """FreeSurfer's volumes, which are read in the same way as NIfTI."""

    name = "MGH"
    endings = (".mgz", ".mgh")
    paired_endings = ()

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if data.dtype == np.int64:
            raise OutputError(f"{path.name}: these labels are too large for MGZ. Use .nii.gz.")
        if data.dtype == np.uint16:  # This is not one of the format's original types.
            data = data.astype(np.int32)
        nib.save(nib.MGHImage(data.reshape(grid.shape3), grid.to_world), path)


def from_nibabel(image: Any, name: str, reading: Reading) -> Volume:
    """Convert a nibabel image to a volume. If it came from a file, note that as an input."""
    with damage_reported(name, "an image"):
        filename = image.get_filename()
        if filename and Path(filename).is_file():
            reading.file(filename)
        legends = legends_in(image.header, name, reading)
        return Volume(name, np.asanyarray(image.dataobj), _grid_of(image, name), legends)


def _open_image(path: Path) -> Any:
    """Open a file as a nibabel image, which reads only its header."""
    image = nib.load(path)
    if isinstance(image, nib.Cifti2Image):
        raise InputError(
            f"{path} is CIFTI, which Fusion does not read. Split it into GIFTI and NIfTI files "
            "with wb_command -cifti-separate, and fuse each part."
        )
    return image


def _shape_of(image: Any) -> tuple[int, ...]:
    """Return a nibabel image's shape as Python integers, whose product cannot overflow."""
    return tuple(int(length) for length in image.shape)


def _read_voxels(proxy: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Read the voxels that a nibabel array proxy stands for, and apply its slope and intercept."""
    promised_size = math.prod(shape) * proxy.dtype.itemsize
    # However much a false header promises, no more is allocated than the file could hold.
    largest_possible_size = _BEST_COMPRESSION * Path(proxy.file_like).stat().st_size
    buffer = np.empty(min(promised_size, largest_possible_size), np.uint8)

    with gzipped.opened(proxy.file_like, "rb") as file:
        file.seek(proxy.offset)
        size = _fill(buffer, file)
        if size < promised_size:
            raise EOFError(f"its header promises {promised_size:,} bytes, but it holds {size:,}")
        # Gzip verifies its checksum only when the end of the file is read.
        while file.read(_TRAILER_CHUNK):
            pass

    data = np.frombuffer(buffer, proxy.dtype).reshape(shape, order="F")
    if proxy.slope == 1 and proxy.inter == 0:
        return data
    return data * np.float64(proxy.slope) + np.float64(proxy.inter)


def _fill(buffer: np.ndarray, file: Any) -> int:
    """Read bytes into a buffer until it is full or the file ends, and return how many were read."""
    n_filled = 0
    while n_filled < len(buffer):
        n_read = file.readinto(buffer.data[n_filled : n_filled + _CHUNK])
        if not n_read:
            break
        n_filled += n_read
    return n_filled


def _grid_of(image: Any, name: str) -> Grid:
    """Return a nibabel image's grid, in millimetres. A NIfTI image's keeps a copy of the header."""
    shape = _shape_of(image)
    if image.affine is None:
        return Grid(shape)

    affine = np.array(image.affine, float)
    if len(shape) < 3 and not affine[:3, 2].any():
        # A 2-D image may have no third axis, so it gets the unit normal of its plane.
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / (np.linalg.norm(normal) or 1)
    if not Grid(shape, affine).is_sound:
        raise InputError(f"{name} has no usable geometry: its affine is singular. Mend its header.")
    if not isinstance(image.header, nib.Nifti1Header):
        return Grid(shape, affine)

    header = image.header.copy()
    if not np.allclose(header.get_best_affine(), image.affine):
        # The affine has been edited in memory, so the header is brought up to date.
        header.set_sform(image.affine, "aligned")
        header.set_qform(image.affine, "unknown")
    if header["qform_code"] and header["sform_code"]:
        _warn_if_qform_differs(header, Grid(shape, affine), name)

    unit_code = int(header["xyzt_units"]) & _LENGTH_UNIT_BITS
    affine[:3] *= _MILLIMETRES_PER_UNIT.get(unit_code, 1.0)
    return Grid(shape, affine, header)


def _warn_if_qform_differs(header: Any, sform_grid: Grid, name: str) -> None:
    """Warn if a header's qform is invalid, or puts the voxels elsewhere than its sform does."""
    try:
        gap = corner_gap(sform_grid.shape3, sform_grid.to_world, header.get_qform())
    except (ValueError, nib.spatialimages.HeaderDataError):
        gap = np.inf
    if math.isnan(gap) or gap > SAME_PLACE:
        warn(
            f"{name}: its qform and sform disagree, by up to {gap:.3g} voxels. The sform is "
            "used, as nibabel does; ITK-based tools may choose the qform."
        )


def to_nibabel(data: np.ndarray, grid: Grid) -> Any:
    """Return a nibabel image on a grid. Integers are marked as labels, and stored unscaled."""
    if data.ndim == 1:
        data = data.reshape(grid.shape3)
    header = _new_header(grid, data.shape, data.dtype)
    image_class = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
    return image_class(data, header.get_best_affine(), header)


def write_series(path: Path, volumes: Iterable[np.ndarray], count: int, grid: Grid) -> None:
    """Write `count` volumes along the fourth axis as float32, holding one in memory at a time."""
    header = _new_header(grid, (*grid.shape3, count), np.dtype(np.float32))
    header["pixdim"][4] = 1  # This is the step along the fourth axis.
    with gzipped.opened(path, "wb") as file:
        header.write_to(file)
        padding_size = int(header["vox_offset"]) - file.tell()
        file.write(bytes(padding_size))
        for volume in volumes:
            file.write(volume.astype(header.get_data_dtype(), copy=False).ravel("F").data)


def _new_header(grid: Grid, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """Make a header that has a grid's geometry, but nothing that described an input's values."""
    # NIfTI-2 is used only where it is needed, since ITK cannot read it.
    header = nib.Nifti2Header() if max(shape) > _NIFTI1_LONGEST_AXIS else nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype(dtype)
    if grid.header is None:
        _set_geometry(header, grid.to_world)
    else:
        _copy_geometry(grid.header, header)
    header.set_intent("label" if dtype.kind in "iu" else "none")
    return header


def _set_geometry(header: Any, affine: np.ndarray) -> None:
    """Store an affine in millimetres as a header's sform, and as its qform too if possible."""
    header.set_sform(affine, "scanner")
    header.set_qform(affine, "scanner")
    if not np.allclose(header.get_qform(), affine, atol=_QFORM_TOLERANCE):
        header["qform_code"] = 0  # A qform cannot hold a shear, so it is marked as absent.
    header.set_xyzt_units("mm")


def _copy_geometry(source: Any, header: Any) -> None:
    """Copy the spacing, units, qform and sform from one header into another."""
    affine_fields = [field for field in header if field.startswith(_AFFINE_FIELD_PREFIXES)]
    for field in ("pixdim", "xyzt_units", *affine_fields):
        header[field] = source[field]
