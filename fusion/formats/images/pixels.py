"""Decode a picture to its stored values. Its format is told by its content, not by its name.

tifffile decodes TIFF, imagecodecs decodes 16-bit colour PNG, and Pillow decodes the rest.
"""

import importlib
import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.lazy import LazyModule
from fusion.core.notices import warn
from fusion.files.reading import Reading, damage_reported

tifffile = LazyModule("tifffile")
imagecodecs = LazyModule("imagecodecs")

#: This many bytes are read to recognise a file, and to find a few fields of its header.
_HEAD_SIZE = 1024
#: How each format's files start, by the name of Pillow's plugin for it.
_PILLOW_SIGNATURES = {
    "Png": rb"\x89PNG",
    "Jpeg": rb"\xff\xd8\xff",
    "Gif": rb"GIF8",
    "Bmp": rb"BM",
    "Ppm": rb"P[2356]\s",
    "WebP": rb"RIFF....WEBP",
}
#: How a TIFF or BigTIFF file starts, in either byte order.
_TIFF_SIGNATURE = rb"II[*+]\0|MM\0[*+]"

#: A header is not believed if it promises more pixels than this for each byte of the file. A byte
#: may unpack to 2000 bytes (deflate reaches 1032), and each of those to 8 pixels of one bit.
_MOST_PIXELS_PER_BYTE = 8 * 2000
_OPAQUE = 255

# These are the places of two fields in a PNG file, and the colour type of plain grey.
_PNG_BIT_DEPTH_AT = 24
_PNG_COLOUR_TYPE_AT = 25
_PNG_GREY = 0

#: The values of TIFF's Compression tag that mean JPEG.
_TIFF_JPEG_CODES = (6, 7, 34892)
# These are values of TIFF's PhotometricInterpretation tag.
_TIFF_RGB = 2
_TIFF_PALETTE = 3
_TIFF_CMYK = 5
_TIFF_YCBCR = 6


@dataclass(frozen=True, eq=False)
class Pixels:
    """A decoded picture.

    Attributes:
        values: (x, y, z, channels) The stored values.
        is_colour: Whether the channels are grey, or red, green and blue, with perhaps opacity
            after them. Otherwise they are separate measurements.
        palette: (indices, 4) If the values are indices, each one's red, green, blue and opacity.
        is_lossy: Whether compression may have changed the values.
    """

    values: np.ndarray
    is_colour: bool = True
    palette: np.ndarray | None = field(default=None, repr=False)
    is_lossy: bool = False


def read_pixels(path: Path, reading: Reading) -> Pixels:
    """Decode a picture of any supported format, or raise `InputError`."""
    with damage_reported(path, "a picture"):
        with path.open("rb") as file:
            head = file.read(_HEAD_SIZE)
        if re.match(_TIFF_SIGNATURE, head):
            return _read_tiff(path, reading)
        for plugin, signature in _PILLOW_SIGNATURES.items():
            if re.match(signature, head, re.DOTALL):
                return _read_with_pillow(path, plugin, head, reading)
        raise ValueError("it does not start as any picture does")


def _read_with_pillow(path: Path, plugin: str, head: bytes, reading: Reading) -> Pixels:
    """Decode a picture with the named plugin of Pillow's. `head` is the start of the file."""
    with _open_with_pillow(path, plugin) as picture:
        picture.verify()  # This checks a PNG's checksums, after which the file must be reopened.
    with _open_with_pillow(path, plugin) as picture:
        reading.check_limit("voxels", picture.width * picture.height, f"Pixels in {path}")
        if plugin == "Png":
            return _decode_png(picture, path, head, reading)
        if getattr(picture, "is_animated", False):
            raise InputError(f"{path} is an animation. Save its frames as a TIFF stack.")
        rows = np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)
        if plugin == "Ppm":
            rows = _undo_ppm_scaling(rows, head, path)
        is_lossy = plugin in ("Jpeg", "WebP")
        return Pixels(_from_rows(rows), palette=_pillow_palette(picture), is_lossy=is_lossy)


def _open_with_pillow(path: Path, plugin: str) -> Any:
    """Open a picture through its plugin's class, such as `PIL.PngImagePlugin.PngImageFile`.

    `Image.open` is avoided because it has a size cap of its own, which only a global setting lifts.
    """
    module = importlib.import_module(f"PIL.{plugin}ImagePlugin")
    image_class = getattr(module, f"{plugin}ImageFile")
    return image_class(path)


def _decode_png(picture: Any, path: Path, head: bytes, reading: Reading) -> Pixels:
    """Decode a PNG that Pillow has opened."""
    pixel_count = picture.width * picture.height
    if pixel_count > _MOST_PIXELS_PER_BYTE * path.stat().st_size:
        raise EOFError(f"its header promises {pixel_count:,} pixels, which it is too small to hold")
    if head[_PNG_BIT_DEPTH_AT] == 16 and head[_PNG_COLOUR_TYPE_AT] != _PNG_GREY:
        # Pillow would keep only 8 of the 16 bits.
        return Pixels(_from_rows(imagecodecs.png_decode(path.read_bytes())))
    if picture.is_animated:
        values = _frames_as_slices(picture, path, reading)
    else:
        values = _from_rows(np.asarray(picture))
    return Pixels(values, palette=_pillow_palette(picture))


def _frames_as_slices(picture: Any, path: Path, reading: Reading) -> np.ndarray:
    """Return an animated PNG as (x, y, frames, channels)."""
    pixel_count = picture.width * picture.height * picture.n_frames
    reading.check_limit("voxels", pixel_count, f"Pixels in {path}")
    planes = []
    for frame in range(picture.n_frames):
        picture.seek(frame)
        planes.append(_from_rows(np.asarray(picture)))
    return np.concatenate(planes, axis=2)


def _from_rows(rows: np.ndarray) -> np.ndarray:
    """Convert (rows, columns) or (rows, columns, channels) to (x, y, 1, channels)."""
    if rows.dtype == bool:
        rows = rows != 0  # Pillow stores true as the byte 255, where numpy expects 1.
    return rows.reshape(*rows.shape[:2], 1, -1).transpose(1, 0, 2, 3)


def _pillow_palette(picture: Any) -> np.ndarray | None:
    """Return a picture's palette as (indices, 4), or None if it has none."""
    if picture.mode != "P":
        return None
    colours = np.reshape(picture.getpalette() or [], (-1, 3))
    opacity = np.full(len(colours), _OPAQUE)
    # This is either the opacities of the first indices, or the one index that is transparent.
    transparency = picture.info.get("transparency")
    if isinstance(transparency, bytes):
        opacity[: len(transparency)] = list(transparency[: len(opacity)])
    elif transparency is not None and transparency < len(opacity):
        opacity[transparency] = 0
    return np.column_stack([colours, opacity]).astype(np.uint8)


def _undo_ppm_scaling(rows: np.ndarray, head: bytes, path: Path) -> np.ndarray:
    """Restore a PPM's stored values, which Pillow stretches to fill 8 or 16 bits."""
    # The header's words are the signature, the width, the height and the maximum value.
    header_words = re.sub(rb"#[^\r\n]*", b" ", head).split()
    stated_maximum = int(header_words[3])
    is_16_bit = stated_maximum > 255
    if is_16_bit and rows.ndim == 3:
        raise InputError(f"{path} is a 16-bit colour PPM, which is not read. Save it as PNG.")
    stretched_maximum = 65535 if is_16_bit else 255
    if stated_maximum == stretched_maximum:
        return rows
    return np.rint(rows * (stated_maximum / stretched_maximum)).astype(np.uint16)


def _read_tiff(path: Path, reading: Reading) -> Pixels:
    """Decode a TIFF file.

    tifffile groups a file's pages into series, each of which is an array. It names each axis by a
    letter: X, Y and Z for space, S for a pixel's samples such as colours, and Q for one unknown.
    """
    with tifffile.TiffFile(path) as tiff:
        all_series = _full_size_series(tiff, path)
        first_series = all_series[0]
        pixel_count = math.prod(first_series.shape) * len(all_series)
        reading.check_limit("voxels", pixel_count, f"Pixels in {path}")
        _check_tiff_is_whole(tiff, all_series)
        values = np.stack([series.asarray() for series in all_series])
        axes = f"Q{first_series.axes}"

        page = first_series.keyframe
        if page.photometric == _TIFF_CMYK:
            raise InputError(f"{path} is in CMYK, for print. Save it as a grey or palette picture.")
        is_colour = _has_colour_samples(page)
        # tifffile has long saved any stack of three or four slices as planes of colour. Its own
        # files are of the kind "shaped".
        if first_series.kind == "shaped" and axes.endswith("SYX"):
            planes_differ = np.ptp(values[..., :3, :, :], axis=-3).any()
            if planes_differ:
                axes = axes.replace("S", "Q")
                is_colour = False
            _warn_of_ambiguous_planes(path, is_colour)

        palette = _tiff_palette(page.colormap) if page.photometric == _TIFF_PALETTE else None
        is_lossy = page.compression in _TIFF_JPEG_CODES
    native_dtype = values.dtype.newbyteorder("=")
    values = _from_tiff_axes(values, axes).astype(native_dtype, copy=False)
    return Pixels(values, is_colour, palette, is_lossy)


def _full_size_series(tiff: Any, path: Path) -> list[Any]:
    """Return the first series, and the others of its shape.

    Slices that were appended one by one are a series each. Series with smaller pages are the
    levels of a pyramid, and are passed over.
    """
    first, *others = tiff.series
    full_size = [first]
    for series in others:
        if series.shape == first.shape:
            full_size.append(series)
        elif series.keyframe.size >= first.keyframe.size:
            raise InputError(f"{path} holds images of different sizes. Save the labels alone.")
    return full_size


def _check_tiff_is_whole(tiff: Any, all_series: list[Any]) -> None:
    """Raise `EOFError` if a file is cut short. tifffile would silently fill in what is missing."""
    file_size = tiff.filehandle.size
    for series in all_series:
        for page in series.pages:
            if page is None or max(np.add(page.dataoffsets, page.databytecounts)) > file_size:
                raise EOFError("it ends before its pixels do")
    # An unpacked pixel takes at least a byte, so the same bound serves for bytes.
    if any(series.nbytes > _MOST_PIXELS_PER_BYTE * file_size for series in all_series):
        raise EOFError("its header promises more pixels than it can hold")

    # Each page ends with the offset of the next, which is zero for the last.
    offset_size = tiff.tiff.offsetsize
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if tiff.filehandle.read(offset_size) != bytes(offset_size):
        raise EOFError("its list of pages is broken")

    stated_images = (tiff.imagej_metadata or {}).get("images", 1)
    pixels_held = sum(series.size for series in all_series)
    if pixels_held < stated_images * all_series[0].keyframe.size:
        raise EOFError(f"it holds fewer than its {stated_images:,} images")


def _has_colour_samples(page: Any) -> bool:
    """Tell whether a TIFF page's samples are colours, or are grey and opacity."""
    if page.photometric in (_TIFF_RGB, _TIFF_YCBCR):
        return True
    return page.samplesperpixel == 2 and any(page.extrasamples)


def _warn_of_ambiguous_planes(path: Path, is_colour: bool) -> None:
    interpretation = "one grey picture, since they are equal" if is_colour else "slices"
    warn(
        f"{path} has planes that may be colours or slices, and they are read as {interpretation}. "
        "To mark them as slices, give tifffile photometric='minisblack' when you save them."
    )


def _tiff_palette(colormap: np.ndarray) -> np.ndarray:
    """Convert TIFF's (3, indices) colour map to an opaque (indices, 4) palette of bytes."""
    colours = colormap.T
    if colours.max() > 255:  # The map should have 16 bits, but some programs write only 8.
        colours = colours >> 8
    return np.column_stack([colours, np.full(len(colours), _OPAQUE)]).astype(np.uint8)


def _from_tiff_axes(values: np.ndarray, axes: str) -> np.ndarray:
    """Convert an array to (x, y, z, channels), given tifffile's letter for each of its axes.

    All the axes that are not x, y or z are merged into the channels.
    """
    order = [axes.index("X"), axes.index("Y")]
    slice_count = 1
    slice_axis = _tiff_slice_axis(values.shape, axes)
    if slice_axis is not None:
        order.append(slice_axis)
        slice_count = values.shape[slice_axis]
    channel_axes = [axis for axis in range(values.ndim) if axis not in order]
    values = values.transpose(order + channel_axes)
    return values.reshape(*values.shape[:2], slice_count, -1)


def _tiff_slice_axis(shape: tuple[int, ...], axes: str) -> int | None:
    """Choose the axis of the slices, from those longer than 1: Z, or else any but X, Y and S."""
    candidates = [
        axis for axis, letter in enumerate(axes) if letter not in "XYS" and shape[axis] > 1
    ]
    for axis in candidates:
        if axes[axis] == "Z":
            return axis
    return candidates[0] if candidates else None
