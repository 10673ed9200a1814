"""PNG and TIFF, through Pillow, which keeps palette indices. They have no place in the world."""

from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.interfaces import ImageFormat
from fusion.core.lazy import LazyModule
from fusion.core.patterns import distinct
from fusion.files.reading import Reading, damage_reported
from fusion.formats.images.grid import Grid
from fusion.formats.images.legend import Legend, hex_color, legend_of
from fusion.formats.images.volume import Volume

Image = LazyModule("PIL.Image")

_FORMATS = ("PNG", "TIFF")
_BEST_COMPRESSION = 2000  # pixels a byte, with room to spare: deflate reaches 1032 bytes


class _Picture(ImageFormat):
    keeps_geometry = False

    def read(self, path: Path, reading: Reading) -> Volume:
        with damage_reported(path, "a PNG or TIFF picture"):
            with Image.open(path, formats=_FORMATS) as picture:
                picture.verify()  # PNG's checksums
            with Image.open(path, formats=_FORMATS) as picture:
                pages = getattr(picture, "n_frames", 1)
                pixels = picture.width * picture.height * pages
                reading.check_limit("voxels", pixels, f"Pixels in {path}")
                if picture.format == "PNG" and pixels > 8 * _BEST_COMPRESSION * path.stat().st_size:
                    raise EOFError(
                        f"its header promises {pixels:,} pixels, which it is too small to hold"
                    )
                colors = (
                    np.reshape(picture.getpalette() or [], (-1, 3)) if picture.mode == "P" else ()
                )
                planes = []
                for page in range(pages):
                    picture.seek(page)
                    planes.append(_grey(np.asarray(picture), path).T)
            data = np.stack(planes, axis=-1) if pages > 1 else planes[0]
        return Volume(
            str(path),
            data,
            Grid(data.shape),
            palette={i: hex_color(c) for i, c in enumerate(colors)},
        )


def read_channels(path: Path, reading: Reading) -> Volume:
    """A picture of intensities, indexed x, y, page and colour. Grey has one colour."""
    with damage_reported(path, "a picture"), Image.open(path) as picture:
        pages = getattr(picture, "n_frames", 1)
        reading.check_limit("voxels", picture.width * picture.height * pages, f"Pixels in {path}")
        planes = []
        for page in range(pages):
            picture.seek(page)
            is_grey = picture.mode[0] in "1IF" or picture.mode == "L"
            planes.append(np.atleast_3d(picture if is_grey else picture.convert("RGB")))
        data = np.stack(planes).transpose(2, 1, 0, 3)
    if (data == data[..., :1]).all():
        data = data[..., :1]
    return Volume(str(path), data, Grid(data.shape))


class Png(_Picture):
    """One plane, grey or with a palette."""

    name = "PNG"
    endings, fractions_ending = (".png",), ".tif"

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if grid.shape3[2] > 1 or data.dtype not in (np.uint8, np.uint16):
            raise OutputError(
                f"{path.name}: PNG holds one plane of labels from 0 to 65535. Use .tif or .nii.gz."
            )
        (page,) = _pages(data, grid)
        if data.dtype == np.uint8 and any(value in legends for value in distinct(data).tolist()):
            page.putpalette([part for value in range(256) for part in legend_of(value, legends)[1]])
        page.save(path, "PNG")


class Tiff(_Picture):
    """A page for each slice."""

    name = "TIFF"
    endings = (".tif", ".tiff")

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if data.dtype == np.int64:
            raise OutputError(f"{path.name}: these labels are too large for TIFF. Use .nii.gz.")
        first, *rest = _pages(data, grid)
        first.save(
            path, "TIFF", save_all=True, append_images=rest, compression="tiff_adobe_deflate"
        )


def _pages(data: np.ndarray, grid: Grid) -> list[Any]:
    kind = np.int32 if data.dtype == np.int16 else data.dtype
    return [Image.fromarray(np.ascontiguousarray(p, kind)) for p in data.reshape(grid.shape3).T]


def _grey(pixels: np.ndarray, path: Path) -> np.ndarray:
    """One value a pixel, also from grey that is stored as colour, with or without opacity."""
    if pixels.ndim == 2:
        return pixels != 0 if pixels.dtype == bool else pixels
    has_opacity = pixels.shape[2] in (2, 4)
    colors = pixels[..., :-1] if has_opacity else pixels
    if (colors != colors[..., :1]).any() or (has_opacity and np.ptp(pixels[..., -1])):
        raise InputError(
            f"{path} is in colour or partly transparent, so it has no one value for each pixel. "
            "Save it as a grey or palette picture."
        )
    return colors[..., 0]
