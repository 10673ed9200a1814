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

_CHUNK = 1 << 19  # which stays in the cache on its way from gzip
_BEST_PACKING = 1032  # of deflate, by its design
_MILLIMETRES = {1: 1000.0, 3: 0.001}  # by NIfTI unit code: metres and microns
_NIFTI1_LONGEST_AXIS = 32767


class Nifti(ImageFormat):
    """NIfTI-1 and -2, and Analyze. A pair is written as NIfTI, which keeps the orientation."""

    name = "NIfTI"
    paired_endings: ClassVar[tuple[str, ...]] = (".hdr", ".img", ".hdr.gz", ".img.gz")
    endings: ClassVar[tuple[str, ...]] = (".nii.gz", ".nii", *paired_endings)

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, "an image of the format that its name says"):
            image = _opened(path)
            for part in image.file_map.values():
                if Path(part.filename).is_file():
                    reading.files.append(Path(part.filename).absolute())
            shape = tuple(map(int, image.shape))
            reading.check_limit("voxels", math.prod(shape), f"Voxels in {path}")
            data, legends = (
                _voxels(image.dataobj, shape),
                legends_in(image.header, str(path), reading),
            )
            return Volume(str(path), data, _grid(image, str(path)), legends)

    def read_legends(self, path: Path, reading: Reading) -> dict[int, Legend]:
        with damage_reported(path, "an image of the format that its name says"):
            return legends_in(_opened(path).header, str(path), reading)

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        image = to_nibabel(data, grid)
        add_legends(image.header, legends)
        if longest_ending(path, self.paired_endings):
            nib.save(image, path)
            return
        with gzipped.opened(path, "wb") as file:
            image.to_file_map({"image": nib.FileHolder(fileobj=file)})


class Mgh(Nifti):
    """FreeSurfer's volumes."""

    name = "MGH"
    endings, paired_endings = (".mgz", ".mgh"), ()

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if data.dtype == np.int64:
            raise OutputError(f"{path.name}: these labels are too large for MGZ. Use .nii.gz.")
        values = data.astype(np.int32 if data.dtype == np.uint16 else data.dtype, copy=False)
        nib.save(nib.MGHImage(values.reshape(grid.shape3), grid.to_world), path)


def from_nibabel(image: Any, name: str, reading: Reading) -> Volume:
    with damage_reported(name, "an image"):
        filename = image.get_filename()
        if filename and Path(filename).is_file():
            reading.file(filename)
        legends = legends_in(image.header, name, reading)
        return Volume(name, np.asanyarray(image.dataobj), _grid(image, name), legends)


def _opened(path: Path) -> Any:
    if isinstance(image := nib.load(path), nib.Cifti2Image):
        raise InputError(
            f"{path} is CIFTI, which Fusion does not read. Split it into GIFTI and NIfTI files "
            "with wb_command -cifti-separate, and fuse each part."
        )
    return image


def _voxels(proxy: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Read on to the gzip checksum. A false header allocates no more than the file could hold."""
    size = math.prod(shape) * proxy.dtype.itemsize
    buffer = np.empty(min(size, _BEST_PACKING * Path(proxy.file_like).stat().st_size), np.uint8)
    with gzipped.opened(proxy.file_like, "rb") as file:
        file.seek(proxy.offset)
        held = 0
        while held < len(buffer) and (more := file.readinto(buffer.data[held : held + _CHUNK])):
            held += more
        if held < size:
            raise EOFError(f"its header promises {size:,} bytes, but it holds {held:,}")
        while file.read(1 << 16):
            pass
    data = np.frombuffer(buffer, proxy.dtype).reshape(shape, order="F")
    if (proxy.slope, proxy.inter) == (1, 0):
        return data
    return data * np.float64(proxy.slope) + np.float64(proxy.inter)


def _grid(image: Any, name: str) -> Grid:
    shape = tuple(map(int, image.shape))
    if image.affine is None:
        return Grid(shape)
    affine = np.array(image.affine, float)
    if len(shape) < 3 and not affine[:3, 2].any():
        normal = np.cross(affine[:3, 0], affine[:3, 1])
        affine[:3, 2] = normal / (np.linalg.norm(normal) or 1)
    if not Grid(shape, affine).is_sound:
        raise InputError(f"{name} has no usable geometry: its affine is singular. Mend its header.")
    if not isinstance(image.header, nib.Nifti1Header):
        return Grid(shape, affine)
    header = image.header.copy()
    if not np.allclose(header.get_best_affine(), image.affine):
        header.set_sform(image.affine, "aligned")  # edited in memory since it was made
        header.set_qform(image.affine, "unknown")
    if header["qform_code"] and header["sform_code"]:
        try:
            gap = corner_gap(Grid(shape).shape3, affine, header.get_qform())
        except (ValueError, nib.spatialimages.HeaderDataError):
            gap = np.inf
        if not gap <= SAME_PLACE:
            warn(
                f"{name}: its qform and sform disagree, by up to {gap:.3g} voxels. The sform is "
                "used, as nibabel does; ITK-based tools may choose the qform."
            )
    affine[:3] *= _MILLIMETRES.get(int(header["xyzt_units"]) % 8, 1.0)
    return Grid(shape, affine, header)


def to_nibabel(data: np.ndarray, grid: Grid) -> Any:
    """An image on `grid`. Integers are marked as labels and stored unscaled."""
    data = data.reshape(grid.shape3) if data.ndim == 1 else data
    header = _header(grid, data.shape, data.dtype)
    kind = nib.Nifti2Image if isinstance(header, nib.Nifti2Header) else nib.Nifti1Image
    return kind(data, header.get_best_affine(), header)


def write_series(path: Path, volumes: Iterable[np.ndarray], count: int, grid: Grid) -> None:
    """Write float32 volumes along the fourth axis, holding one at a time."""
    header = _header(grid, (*grid.shape3, count), np.dtype(np.float32))
    header["pixdim"][4] = 1
    with gzipped.opened(path, "wb") as file:
        header.write_to(file)
        file.write(bytes(int(header["vox_offset"]) - file.tell()))
        for volume in volumes:
            file.write(volume.astype(header.get_data_dtype(), copy=False).ravel("F").data)


def _header(grid: Grid, shape: tuple[int, ...], dtype: np.dtype) -> Any:
    """A new header with the first input's geometry, and nothing that described its values."""
    # NIfTI-2 only where it is needed, since ITK cannot read it.
    header = nib.Nifti2Header() if max(shape) > _NIFTI1_LONGEST_AXIS else nib.Nifti1Header()
    header.set_data_shape(shape)
    header.set_data_dtype(dtype)
    if grid.header is None:
        header.set_sform(grid.to_world, "scanner")
        header.set_qform(grid.to_world, "scanner")
        if not np.allclose(header.get_qform(), grid.to_world, atol=1e-3):
            header["qform_code"] = 0  # a qform cannot hold a shear
        header.set_xyzt_units("mm")
    else:
        forms = [
            key for key in header if key.startswith(("qform", "sform", "quat", "qoff", "srow"))
        ]
        for key in ("pixdim", "xyzt_units", *forms):
            header[key] = grid.header[key]
    header.set_intent("label" if dtype.kind in "iu" else "none")
    return header
