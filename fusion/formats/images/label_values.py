"""From an image's stored values to integer labels, or to a refusal."""

import re
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.patterns import distinct, look_up, positions
from fusion.files.reading import Reading
from fusion.formats.images.not_labels import check_edges, refuse_classes, refuse_scan
from fusion.formats.images.volume import Volume

# Scaled storage leaves errors of about 1e-7 of the value.
_NEARLY_WHOLE = 1e-3
_LARGEST_LABEL = 2**53


def narrowest_type(low: int, high: int) -> np.dtype:
    """The smallest integer type that holds these, among those that every image tool reads."""
    kinds: list[type[np.integer]] = [np.uint8, np.uint16, np.int16, np.int32, np.int64]
    return np.dtype(next(k for k in kinds if np.iinfo(k).min <= low and high <= np.iinfo(k).max))


def stored_labels(volume: Volume, reading: Reading) -> Volume:
    """An image's own labels, as integers; with --threshold, 1 where it reaches that."""
    threshold, data = reading.flags.threshold, volume.data
    if volume.overlap and not reading.flags.binarize:
        raise InputError(
            f"{volume.name}: the segments {volume.overlap} overlap, but here a voxel can have only "
            "one label. Take one segment at a time with --segment NAME."
        )
    if threshold is not None and data.dtype.kind in "iuf" and not volume.is_thresholded:
        if np.isnan(data).any():
            raise InputError(
                f"{volume.name} holds NaN, which is neither side of a threshold. Replace it."
            )
        is_mask = np.all((data == 0) | (data == 1))  # and stays one, whatever the others' scale
        data = data != 0 if is_mask else data >= threshold
        volume = replace(volume, data=data, legends={}, palette={}, indices={})
    data = whole_numbers(volume)
    if "labels" not in (reading.flags.limit or {}) and not volume.grid.on_surface:
        check_edges(data, volume.name, reading.flags.binarize, unlabelled_value(reading))
        refuse_scan(data, volume.name)
    return replace(volume, data=data)


def relabelled(volume: Volume, reading: Reading) -> Volume:
    """With --remap and --binarize applied."""
    data, flags = volume.data, reading.flags
    if flags.remap:
        data = remapped(data, remap_table(reading))
    if flags.binarize:
        if unlabelled_value(reading) == 1:
            raise OptionError("--binarize makes every label 1, so --unlabelled cannot be 1.")
        unlabelled = unlabelled_value(reading)
        data = (
            (data != 0).view(np.uint8)
            if unlabelled is None
            else np.where(data == unlabelled, data, data != 0)
        )
    return replace(volume, data=data)


def whole_numbers(volume: Volume) -> np.ndarray:
    """The image's values in a narrow, native integer type."""
    data, name = volume.data, volume.name
    if not data.size:
        raise InputError(f"{name} has no voxels.")
    if any(length > 1 for length in data.shape[3:]):
        refuse_classes(data, name)
        raise InputError(
            f"{name} has shape {'×'.join(map(str, data.shape))}, but a label image has at most "
            "three axes. If the last axis is raters, give this file alone with --stack."
        )
    if data.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {data.dtype} values, not whole-number labels.")
    if data.dtype in (np.uint8, np.uint16, np.bool_):
        return data.view(np.uint8) if data.dtype == np.bool_ else data
    low, high = data.min().item(), data.max().item()
    if not (abs(low) < _LARGEST_LABEL and abs(high) < _LARGEST_LABEL):
        value = high if abs(low) < _LARGEST_LABEL else low
        raise InputError(f"{name} holds the value {value}, which cannot be a label. Replace it.")
    kind = narrowest_type(round(low), round(high))
    if data.dtype.kind != "f":
        return data.astype(kind, copy=False)
    rounded = np.rint(data)
    labels = rounded.astype(kind)
    error = np.abs(np.subtract(rounded, data, out=rounded), out=rounded)
    # A faint probability map is near 0 everywhere, but it is not an empty mask.
    if error.max() > _NEARLY_WHOLE * min(1, max(abs(low), abs(high))):
        example = data[np.unravel_index(error.argmax(), data.shape)]
        looks = (
            "a probability map, not labels. Add --threshold 0.5, or fuse such maps with --soft"
            if low > -0.01 and high < 1.01
            else "a scan or an interpolated image, not labels. Give the segmentation"
        )
        raise InputError(f"{name} holds values such as {example:.4g}: it looks like {looks}.")
    return labels


def remap_table(reading: Reading) -> dict[int, int]:
    try:
        return {int(old): new for old, new in (reading.flags.remap or {}).items()}
    except ValueError:
        raise OptionError("--remap takes whole numbers, as in --remap 255=1,4=3.") from None


def remapped(data: np.ndarray, changes: dict[int, int]) -> np.ndarray:
    values = distinct(data)
    new = [changes.get(value, value) for value in values.tolist()]
    if max(map(abs, new)) >= _LARGEST_LABEL:
        raise OptionError(f"--remap: {max(new, key=abs)} is too large to be a label.")
    table = np.array(new, narrowest_type(min(new), max(new)))
    return look_up(table, positions(data, values))


def unlabelled_value(reading: Reading) -> int | None:
    """--unlabelled, for images."""
    text = reading.flags.unlabelled
    if text is not None and not re.fullmatch(r"-?[0-9]{1,15}(\.0*)?", text):
        raise OptionError(f"--unlabelled must be a whole number for images, not '{text}'.")
    return None if text is None else int(float(text))
