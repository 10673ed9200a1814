"""Pictures as label images. They have no place in the world."""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.lazy import LazyModule
from fusion.core.patterns import distinct, look_up
from fusion.files.reading import Reading
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import ImageFormat
from fusion.formats.images.legend import Legend, hex_color, legend_of
from fusion.formats.images.pixels import Pixels, read_pixels
from fusion.formats.images.volume import Volume

Image = LazyModule("PIL.Image")

# How far a pixel may stray from a mask's one colour, as a share of its brightness.
_SAME_HUE = 0.02


class _Picture(ImageFormat):
    keeps_geometry = False

    def read(self, path: Path, reading: Reading) -> Volume:
        pixels, flags = read_pixels(path, reading), reading.flags
        if pixels.palette is not None:
            return _from_palette(pixels.values[..., 0], pixels.palette, path, reading)
        data = _one_value(pixels.values, path, reading) if pixels.is_colour else pixels.values
        is_exact = not pixels.is_lossy or flags.soft or len(distinct(data)) <= 2
        if not is_exact and (flags.threshold or 0) <= 1:
            raise InputError(
                f"{path} has been through JPEG, which blurs labels into many values. If it is a "
                f"mask, add --threshold {(int(data.max()) + 1) // 2}."
            )
        return _volume(path, data)


def _volume(path: Path, data: np.ndarray, **fields: Any) -> Volume:
    while data.ndim > 2 and data.shape[-1] == 1:
        data = data[..., 0]
    return Volume(str(path), data, Grid(data.shape), **fields)


def _from_palette(indices: np.ndarray, palette: np.ndarray, path: Path, reading: Reading) -> Volume:
    """Colours only show the labels, which are the indices. Greys are the labels themselves."""
    indices = indices.view(np.uint8) if indices.dtype == bool else indices
    used = distinct(indices)
    if used[-1] < len(palette) and (palette[:, :3] == palette[:, :1]).all():
        levels = _one_value(palette[None, None, used], path, reading).ravel()
        # Greys that repeat were not made by packing a grey picture.
        if len(set(levels.tolist())) == len(used):
            table = np.zeros(len(palette), levels.dtype)
            table[used] = levels
            by_level = dict(zip(levels.tolist(), used.tolist(), strict=True))
            return _volume(path, look_up(table, indices), indices=by_level)
    if used.tolist() == [0, 1] and len(palette) > 1 and palette[0, 3] and not palette[1, 3]:
        indices, palette = 1 - indices, palette[1::-1]  # what is transparent is the background
    return _volume(path, indices, palette={i: hex_color(c[:3]) for i, c in enumerate(palette)})


def _one_value(pixels: np.ndarray, path: Path, reading: Reading) -> np.ndarray:
    """From grey that is stored as colour, or a mask in one colour on black or on nothing."""
    if pixels.shape[-1] == 1:
        return pixels[..., 0]
    has_opacity = pixels.shape[-1] in (2, 4)
    colours = pixels[..., :-1] if has_opacity else pixels
    if has_opacity and np.ptp(opacity := pixels[..., -1]):
        if not np.ptp(colours[opacity > 0], axis=0).any():
            return opacity
        colours = colours * (opacity > 0)[..., None]
    brightness = colours.max(axis=-1)
    is_binary = reading.flags.binarize or reading.flags.threshold is not None
    if is_binary or (colours == colours[..., :1]).all() or _has_one_hue(colours, brightness):
        return brightness
    raise InputError(
        f"{path} is in several colours, so it has no one value for each pixel. Save it as a grey "
        "or palette picture, or add --binarize to take all that is not black."
    )


def _has_one_hue(colours: np.ndarray, brightness: np.ndarray) -> bool:
    lit, top = colours[brightness > 0].astype(np.float32), float(brightness.max())
    hue = lit[lit.max(axis=1).argmax()] / top
    return bool(np.abs(lit - lit.max(axis=1, keepdims=True) * hue).max() <= _SAME_HUE * top)


def read_channels(path: Path, reading: Reading) -> Volume:
    """A picture of intensities, indexed x, y, page and channel. Grey has one channel."""
    pixels = read_pixels(path, reading)
    if pixels.palette is not None:
        pixels = Pixels(pixels.palette.take(pixels.values[..., 0], axis=0, mode="clip"))
    data = pixels.values
    if pixels.is_colour:
        data = data[..., :-1] if data.shape[-1] in (2, 4) else data
        data = data[..., :1] if (data == data[..., :1]).all() else data
    return Volume(str(path), data, Grid(data.shape))


class _Plane(_Picture):
    """A format of one plane, which Pillow writes."""

    fractions_ending = ".tif"
    types: ClassVar[tuple[type, ...]] = (np.uint8,)
    has_palette: ClassVar[bool] = True

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if grid.shape3[2] > 1 or data.dtype not in self.types:
            raise OutputError(
                f"{path.name}: {self.name} holds one plane of labels from 0 to "
                f"{np.iinfo(self.types[-1]).max}. Use .tif or .nii.gz."
            )
        (page,) = _pages(data, grid)
        is_named = data.dtype == np.uint8 and any(v in legends for v in distinct(data).tolist())
        if is_named and self.has_palette:
            page.putpalette([part for value in range(256) for part in legend_of(value, legends)[1]])
        page.save(path, self.name, optimize=False)  # optimising would renumber a palette


class Png(_Plane):
    """Grey or with a palette."""

    name, endings, types = "PNG", (".png",), (np.uint8, np.uint16)


class Gif(_Plane):
    """One frame."""

    name, endings = "GIF", (".gif",)


class Bmp(_Plane):
    """Windows' bitmap."""

    name, endings = "BMP", (".bmp",)


class Ppm(_Plane):
    """Netpbm's grey and colour maps."""

    name, endings, has_palette = "PPM", (".ppm", ".pgm", ".pnm"), False


class Jpeg(_Picture):
    """It would blur a result, so it is only read."""

    name, endings = "JPEG", (".jpg", ".jpeg")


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
