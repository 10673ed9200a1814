"""Decoding pictures to their stored values. A file is known by its content, not by its name."""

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

tifffile, imagecodecs = LazyModule("tifffile"), LazyModule("imagecodecs")

# How each format's files start, and Pillow's name for it.
_OPENINGS = {
    rb"\x89PNG": "Png",
    rb"\xff\xd8\xff": "Jpeg",
    rb"GIF8": "Gif",
    rb"BM": "Bmp",
    rb"P[2356]\s": "Ppm",
    rb"RIFF....WEBP": "WebP",
}
_TIFF = rb"II[*+]\0|MM\0[*+]"
_BEST_COMPRESSION = 2000  # bytes a byte, with room to spare: deflate reaches 1032
_LOSSY_TIFF = (6, 7, 34892)  # JPEG's codes
_TIFF_RGB, _TIFF_PALETTE, _TIFF_CMYK, _TIFF_YCBCR = 2, 3, 5, 6


@dataclass(frozen=True, eq=False)
class Pixels:
    """Attributes:
    values: (x, y, z, channels)
    is_colour: The channels are grey or red, green and blue, and perhaps opacity.
    palette: (indices, 4) The colour and opacity of each value, if they are indices.
    """

    values: np.ndarray
    is_colour: bool = True
    palette: np.ndarray | None = field(default=None, repr=False)
    is_lossy: bool = False


def read_pixels(path: Path, reading: Reading) -> Pixels:
    with damage_reported(path, "a picture"):
        with path.open("rb") as file:
            head = file.read(1024)
        if re.match(_TIFF, head):
            return _tiff(path, reading)
        for opening, name in _OPENINGS.items():
            if re.match(opening, head, re.DOTALL):
                return _through_pillow(path, name, head, reading)
        raise ValueError("it does not start as any picture does")


def _through_pillow(path: Path, name: str, head: bytes, reading: Reading) -> Pixels:
    # Not Image.open, which has a size cap of its own that only a global setting lifts.
    opened = getattr(importlib.import_module(f"PIL.{name}ImagePlugin"), f"{name}ImageFile")
    with opened(path) as picture:
        picture.verify()  # PNG's checksums
    with opened(path) as picture:
        pixels = picture.width * picture.height
        reading.check_limit("voxels", pixels, f"Pixels in {path}")
        if name == "Png" and pixels > 8 * _BEST_COMPRESSION * path.stat().st_size:
            raise EOFError(f"its header promises {pixels:,} pixels, which it is too small to hold")
        if name != "Png" and getattr(picture, "is_animated", False):
            raise InputError(f"{path} is an animation. Save its frames as a TIFF stack.")
        if name == "Png" and head[24] == 16 and head[25] != 0:  # Pillow would keep 8 of 16 bits
            return Pixels(_upright(imagecodecs.png_decode(path.read_bytes())))
        if getattr(picture, "is_animated", False):
            return _frames(picture, path, reading)
        values = np.asarray(picture.convert("RGB") if picture.mode == "CMYK" else picture)
        if name == "Ppm":
            values = _unscaled(values, head, path)
        is_lossy = name in ("Jpeg", "WebP")
        return Pixels(_upright(values), palette=_palette(picture), is_lossy=is_lossy)


def _frames(picture: Any, path: Path, reading: Reading) -> Pixels:
    """An animated PNG's frames are slices."""
    pixels = picture.width * picture.height * picture.n_frames
    reading.check_limit("voxels", pixels, f"Pixels in {path}")
    planes = []
    for frame in range(picture.n_frames):
        picture.seek(frame)
        planes.append(_upright(np.asarray(picture)))
    return Pixels(np.concatenate(planes, axis=2), palette=_palette(picture))


def _upright(rows: np.ndarray) -> np.ndarray:
    rows = rows != 0 if rows.dtype == bool else rows  # Pillow's true is the byte 255
    return rows.reshape(*rows.shape[:2], 1, -1).transpose(1, 0, 2, 3)


def _palette(picture: Any) -> np.ndarray | None:
    if picture.mode != "P":
        return None
    colours = np.reshape(picture.getpalette() or [], (-1, 3))
    opacity, clear = np.full(len(colours), 255), picture.info.get("transparency")
    if isinstance(clear, bytes):
        opacity[: len(clear)] = list(clear[: len(opacity)])
    elif clear is not None and clear < len(opacity):
        opacity[clear] = 0
    return np.column_stack([colours, opacity]).astype(np.uint8)


def _unscaled(values: np.ndarray, head: bytes, path: Path) -> np.ndarray:
    """Pillow stretches a PPM's values from the stated maximum to the type's."""
    most = int(re.sub(rb"#[^\r\n]*", b" ", head).split()[3])
    if most > 255 and values.ndim == 3:
        raise InputError(f"{path} is a 16-bit colour PPM, which is not read. Save it as PNG.")
    full = 255 if most <= 255 else 65535
    return values if most == full else np.rint(values * (most / full)).astype(np.uint16)


def _tiff(path: Path, reading: Reading) -> Pixels:
    with tifffile.TiffFile(path) as tiff:
        first, *others = tiff.series
        page = first.keyframe
        # Slices that were appended one by one are a series each. Smaller ones are a pyramid.
        slices = [first, *(other for other in others if other.shape == first.shape)]
        if any(o.shape != first.shape and o.keyframe.size >= page.size for o in others):
            raise InputError(f"{path} holds images of different sizes. Save the labels alone.")
        pixels = math.prod(first.shape) * len(slices)
        reading.check_limit("voxels", pixels, f"Pixels in {path}")
        _check_whole(tiff, slices)
        values, axes = np.stack([one.asarray() for one in slices]), f"Q{first.axes}"
        is_colour = page.photometric in (_TIFF_RGB, _TIFF_YCBCR) or (
            page.samplesperpixel == 2 and any(page.extrasamples)
        )
        if page.photometric == _TIFF_CMYK:
            raise InputError(f"{path} is in CMYK, for print. Save it as a grey or palette picture.")
        # tifffile has long saved any stack of three or four slices as planes of colour.
        if first.kind == "shaped" and first.axes.endswith("SYX"):
            if np.ptp(values[..., :3, :, :], axis=-3).any():
                axes, is_colour = axes.replace("S", "Q"), False
            taken = "one grey picture, since they are equal" if is_colour else "slices"
            warn(
                f"{path} has planes that may be colours or slices, and they are read as {taken}. "
                "tifffile saves a stack beyond doubt with photometric='minisblack'."
            )
        palette = _tiff_palette(page.colormap) if page.photometric == _TIFF_PALETTE else None
        is_lossy = page.compression in _LOSSY_TIFF
    values = _x_first(values, axes).astype(values.dtype.newbyteorder("="), copy=False)
    return Pixels(values, is_colour, palette, is_lossy)


def _check_whole(tiff: Any, slices: list[Any]) -> None:
    """tifffile reads what it can of a file that is cut short, and fills in the rest."""
    size = tiff.filehandle.size
    for page in (page for one in slices for page in one.pages):
        if page is None or max(np.add(page.dataoffsets, page.databytecounts)) > size:
            raise EOFError("it ends before its pixels do")
    if any(one.nbytes > 8 * _BEST_COMPRESSION * size for one in slices):
        raise EOFError("its header promises more pixels than it can hold")
    tiff.filehandle.seek(tiff.pages.next_page_offset)
    if tiff.filehandle.read(width := tiff.tiff.offsetsize) != bytes(width):
        raise EOFError("its list of pages is broken")
    stated = (tiff.imagej_metadata or {}).get("images", 1)
    if sum(one.size for one in slices) < stated * slices[0].keyframe.size:
        raise EOFError(f"it holds fewer than its {stated:,} images")


def _tiff_palette(colormap: np.ndarray) -> np.ndarray:
    colours = colormap.T >> 8 if colormap.max() > 255 else colormap.T
    return np.column_stack([colours, np.full(len(colours), 255)]).astype(np.uint8)


def _x_first(values: np.ndarray, axes: str) -> np.ndarray:
    """(x, y, z, channels) from an array with tifffile's letter for each axis."""
    rest = [n for n, axis in enumerate(axes) if axis not in "XY" and values.shape[n] > 1]
    stacked = [n for n in rest if axes[n] == "Z"] or [n for n in rest if axes[n] != "S"]
    order = [axes.index("X"), axes.index("Y"), *stacked[:1]]
    order += [n for n in range(values.ndim) if n not in order]
    depth = values.shape[stacked[0]] if stacked else 1
    values = values.transpose(order)
    return values.reshape(*values.shape[:2], depth, -1)
