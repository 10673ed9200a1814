"""Read and write pictures, such as PNG and TIFF, as label images. They have no geometry.

The module `pixels` decodes a file. This one decides which label each of its pixels stands for.
"""

from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import InputError, OutputError
from fusion.core.lazy import LazyModule
from fusion.core.patterns import distinct, look_up
from fusion.files.reading import Reading
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_format import ImageFormat
from fusion.formats.images.legend import Legend, hex_color, name_and_rgb
from fusion.formats.images.pixels import Pixels, read_pixels
from fusion.formats.images.volume import Volume

Image = LazyModule("PIL.Image")

#: A pixel may stray this far from a mask's one hue, as a fraction of the greatest brightness.
_SAME_HUE = 0.02
#: A palette that is written has a colour for each value of a byte.
_PALETTE_SIZE = 256


class _Picture(ImageFormat):
    """A picture format. All are read alike, since a file is recognised by its content."""

    keeps_geometry = False

    def read(self, path: Path, reading: Reading) -> Volume:
        pixels = read_pixels(path, reading)
        if pixels.palette is not None:
            return _from_palette(pixels.values[..., 0], pixels.palette, path, reading)
        data = pixels.values
        if pixels.is_colour:
            data = _one_value_per_pixel(data, path, reading)
        if pixels.is_lossy:
            _check_not_blurred(data, path, reading)
        return _volume(path, data)


def _volume(path: Path, data: np.ndarray, **fields: Any) -> Volume:
    """Make a volume from a picture's data. Trailing axes of length 1 are dropped, down to 2-D."""
    while data.ndim > 2 and data.shape[-1] == 1:
        data = data[..., 0]
    return Volume(str(path), data, Grid(data.shape), **fields)


def _check_not_blurred(data: np.ndarray, path: Path, reading: Reading) -> None:
    """Refuse a lossy picture of more than two values, unless a flag says what they mean."""
    if reading.flags.soft or len(distinct(data)) <= 2:
        return
    # A threshold of 1 or less would take the faintest compression noise for part of the mask.
    if (reading.flags.threshold or 0) <= 1:
        halfway = (int(data.max()) + 1) // 2
        raise InputError(
            f"{path} has been through JPEG, which blurs labels into many values. If it is a "
            f"mask, add --threshold {halfway}."
        )


def _from_palette(indices: np.ndarray, palette: np.ndarray, path: Path, reading: Reading) -> Volume:
    """Read the labels of a picture that has a palette.

    The labels are usually the indices, and the colours only display them. But a palette of greys
    is how a grey picture is packed into fewer bits, so then the labels are the grey levels.

    Args:
        indices: (x, y, z) Each pixel's row in the palette.
        palette: (colours, 4) Red, green, blue and opacity.
        path: The file.
        reading: The flags.
    """
    if indices.dtype == bool:
        indices = indices.view(np.uint8)
    used_indices = distinct(indices)

    if used_indices[-1] < len(palette) and _is_grey(palette[:, :3]):
        used_colours = palette[None, None, used_indices]  # This is a picture of one pixel for each.
        levels = _one_value_per_pixel(used_colours, path, reading).ravel()
        index_of_level = dict(zip(levels.tolist(), used_indices.tolist(), strict=True))
        # If two indices have the same grey, the palette was not made by packing a grey picture.
        if len(index_of_level) == len(used_indices):
            level_of_index = np.zeros(len(palette), levels.dtype)
            level_of_index[used_indices] = levels
            return _volume(path, look_up(level_of_index, indices), indices=index_of_level)

    if _is_inverted_mask(used_indices, palette):
        indices = 1 - indices
        palette = palette[[1, 0]]
    colours = {index: hex_color(colour[:3]) for index, colour in enumerate(palette)}
    return _volume(path, indices, palette=colours)


def _is_inverted_mask(used_indices: np.ndarray, palette: np.ndarray) -> bool:
    """Tell whether a mask is drawn in index 0, on a transparent background of index 1."""
    if used_indices.tolist() != [0, 1] or len(palette) < 2:
        return False
    opacity = palette[:, 3]
    return bool(opacity[0] > 0 and opacity[1] == 0)


def _one_value_per_pixel(pixels: np.ndarray, path: Path, reading: Reading) -> np.ndarray:
    """Reduce (x, y, z, channels) to (x, y, z), or refuse a picture that has several colours.

    This reads grey that is stored as colour, and a mask in one colour on a black or transparent
    background. With --binarize or --threshold, any picture is reduced to its brightest channel.
    """
    if pixels.shape[-1] == 1:
        return pixels[..., 0]

    colours = pixels
    if _has_opacity(pixels):
        colours = pixels[..., :-1]
        opacity = pixels[..., -1]
        if np.ptp(opacity) != 0:
            visible_colours_vary = np.ptp(colours[opacity > 0], axis=0).any()
            if not visible_colours_vary:
                return opacity
            colours = colours * (opacity > 0)[..., None]  # What is transparent becomes black.

    brightness = colours.max(axis=-1)
    becomes_mask = reading.flags.binarize or reading.flags.threshold is not None
    if becomes_mask or _is_grey(colours) or _has_one_hue(colours, brightness):
        return brightness
    raise InputError(
        f"{path} is in several colours, so it has no one value for each pixel. Save it as a grey "
        "or palette picture, or add --binarize to take all that is not black."
    )


def _has_opacity(pixels: np.ndarray) -> bool:
    """Tell whether the last channel is opacity, which follows one channel of grey or three."""
    return pixels.shape[-1] in (2, 4)


def _is_grey(colours: np.ndarray) -> bool:
    """Tell whether all the channels, along the last axis, are equal everywhere."""
    return bool((colours == colours[..., :1]).all())


def _has_one_hue(colours: np.ndarray, brightness: np.ndarray) -> bool:
    """Tell whether every pixel is nearly a darker shade of the brightest pixel's colour."""
    not_black = colours[brightness > 0].astype(np.float32)  # (pixels, channels)
    greatest_brightness = float(brightness.max())
    hue = not_black[not_black.max(axis=1).argmax()] / greatest_brightness
    largest_error = np.abs(not_black - not_black.max(axis=1, keepdims=True) * hue).max()
    return bool(largest_error <= _SAME_HUE * greatest_brightness)


def read_channels(path: Path, reading: Reading) -> Volume:
    """Read a picture of intensities, rather than labels, as (x, y, pages, channels).

    Opacity is dropped. A grey picture has one channel, even if it was stored as colour.
    """
    pixels = read_pixels(path, reading)
    if pixels.palette is not None:
        pixels = Pixels(pixels.palette.take(pixels.values[..., 0], axis=0, mode="clip"))
    data = pixels.values
    if pixels.is_colour:
        if _has_opacity(data):
            data = data[..., :-1]
        if _is_grey(data):
            data = data[..., :1]
    return Volume(str(path), data, Grid(data.shape))


class _SinglePlane(_Picture):
    """A picture format that holds one plane of labels, and that Pillow writes.

    Attributes:
        dtypes: The types of label that it can hold, with the widest last.
        has_palette: Whether it can show named labels in their colours.
    """

    fractions_ending = ".tif"
    dtypes: ClassVar[tuple[type, ...]] = (np.uint8,)
    has_palette: ClassVar[bool] = True

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if grid.shape3[2] > 1 or data.dtype not in self.dtypes:
            raise OutputError(
                f"{path.name}: {self.name} holds one plane of labels from 0 to "
                f"{np.iinfo(self.dtypes[-1]).max}. Use .tif or .nii.gz."
            )
        (page,) = _pages(data, grid)
        if self.has_palette and data.dtype == np.uint8 and _has_named_label(data, legends):
            page.putpalette(_flat_palette(legends))
        page.save(path, self.name, optimize=False)  # Optimising would renumber a palette.


def _has_named_label(data: np.ndarray, legends: dict[int, Legend]) -> bool:
    return any(value in legends for value in distinct(data).tolist())


def _flat_palette(legends: dict[int, Legend]) -> list[int]:
    """Return the red, green and blue of every value in one list, as Pillow takes them."""
    palette: list[int] = []
    for value in range(_PALETTE_SIZE):
        _, rgb = name_and_rgb(value, legends)
        palette.extend(rgb)
    return palette


class Png(_SinglePlane):
    """PNG, which is written as 8 or 16 bits of grey, or with a palette."""

    name = "PNG"
    endings = (".png",)
    dtypes = (np.uint8, np.uint16)


class Gif(_SinglePlane):
    """GIF, with a single frame."""

    name = "GIF"
    endings = (".gif",)


class Bmp(_SinglePlane):
    """BMP, the Windows bitmap."""

    name = "BMP"
    endings = (".bmp",)


class Ppm(_SinglePlane):
    """Netpbm's grey and colour pictures."""

    name = "PPM"
    endings = (".ppm", ".pgm", ".pnm")
    has_palette = False


class Jpeg(_Picture):
    """JPEG, which is only read, because its compression would blur a result."""

    name = "JPEG"
    endings = (".jpg", ".jpeg")


class Tiff(_Picture):
    """TIFF, with a page for each slice."""

    name = "TIFF"
    endings = (".tif", ".tiff")

    def write(self, path: Path, data: np.ndarray, grid: Grid, legends: dict[int, Legend]) -> None:
        if data.dtype == np.int64:
            raise OutputError(f"{path.name}: these labels are too large for TIFF. Use .nii.gz.")
        first_page, *other_pages = _pages(data, grid)
        first_page.save(
            path, "TIFF", save_all=True, append_images=other_pages, compression="tiff_adobe_deflate"
        )


def _pages(data: np.ndarray, grid: Grid) -> list[Any]:
    """Return each slice as a Pillow image. Pillow's signed integers have 32 bits."""
    dtype = np.int32 if data.dtype == np.int16 else data.dtype
    planes = data.reshape(grid.shape3).T  # (slices, rows, columns)
    return [Image.fromarray(np.ascontiguousarray(plane, dtype)) for plane in planes]
