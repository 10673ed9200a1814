"""Converting an image's stored values to integer labels, and refusing those that are not labels."""

import re
from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.patterns import distinct, look_up, positions
from fusion.files.reading import Reading
from fusion.formats.images.not_labels import check_edges, refuse_classes, refuse_scan
from fusion.formats.images.volume import Volume

# A value this close to a whole number is that number. Scaled storage leaves errors of about 1e-7
# of the value.
_NEARLY_WHOLE = 1e-3
# Labels must be smaller than this in size. Beyond it, a float64 cannot hold every whole number.
_LARGEST_LABEL = 2**53
# An image looks like a probability map if its values are within this of the range from 0 to 1.
_PROBABILITY_MARGIN = 0.01
# Every image tool reads these integer types. They are in order of preference.
_LABEL_TYPES: tuple[type[np.integer], ...] = (np.uint8, np.uint16, np.int16, np.int32, np.int64)
# This matches "255", "-1" and "255.0". A float64 holds any 15 digits exactly.
_WHOLE_NUMBER = re.compile(r"-?[0-9]{1,15}(\.0*)?")


def narrowest_type(low: int, high: int) -> np.dtype:
    """Return the smallest widely supported integer type that holds a range of values."""

    def holds_range(integer_type: type[np.integer]) -> bool:
        limits = np.iinfo(integer_type)
        return limits.min <= low and high <= limits.max

    return np.dtype(next(filter(holds_range, _LABEL_TYPES)))


def stored_labels(volume: Volume, reading: Reading) -> Volume:
    """Return a volume with its values as integer labels, after applying --threshold.

    Raises:
        InputError: Its segments overlap, its values are not whole numbers, or it looks like a scan
            or a smoothed mask. With --limit labels=N, the user vouches that it is neither of those.
    """
    flags = reading.flags
    if volume.overlap and not flags.binarize:
        raise InputError(
            f"{volume.name}: the segments {volume.overlap} overlap, but here a voxel can have only "
            "one label. Take one segment at a time with --segment NAME."
        )
    is_numeric = volume.data.dtype.kind in "iuf"
    if flags.threshold is not None and is_numeric and not volume.is_thresholded:
        volume = _thresholded(volume, flags.threshold)

    labels = whole_numbers(volume)
    has_label_limit = "labels" in (flags.limit or {})
    if not has_label_limit and not volume.grid.on_surface:
        check_edges(labels, volume.name, flags.binarize, unlabelled_value(reading))
        refuse_scan(labels, volume.name)
    return replace(volume, data=labels)


def _thresholded(volume: Volume, threshold: float) -> Volume:
    """Return the mask of the voxels that reach a threshold, without the old names and colours."""
    data = volume.data
    if np.isnan(data).any():
        raise InputError(
            f"{volume.name} holds NaN, which cannot be compared with a threshold. Replace it."
        )
    # An image of 0 and 1 is already a mask. It stays one, whatever the scale of the other images.
    is_mask = np.all((data == 0) | (data == 1))
    mask = data != 0 if is_mask else data >= threshold
    return replace(volume, data=mask, legends={}, palette={}, indices={})


def relabelled(volume: Volume, reading: Reading) -> Volume:
    """Return a volume of labels with --remap applied, and then --binarize."""
    data = volume.data
    if reading.flags.remap:
        data = remapped(data, remap_table(reading))
    if reading.flags.binarize:
        data = _binarized(data, unlabelled_value(reading))
    return replace(volume, data=data)


def _binarized(data: np.ndarray, unlabelled: int | None) -> np.ndarray:
    """Change every label but the background to 1. Unlabelled voxels keep their value."""
    if unlabelled == 1:
        raise OptionError("--binarize makes every label 1, so --unlabelled cannot be 1.")
    if unlabelled is None:
        return (data != 0).view(np.uint8)
    return np.where(data == unlabelled, data, data != 0)


def whole_numbers(volume: Volume) -> np.ndarray:
    """Return an image's values in a narrow integer type, in the machine's byte order.

    Raises:
        InputError: The image is empty, has more than three axes, or holds other values.
    """
    data = volume.data
    name = volume.name
    _check_shape(data, name)
    if data.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {data.dtype} values, not whole-number labels.")
    if data.dtype == np.bool_:
        return data.view(np.uint8)
    if data.dtype in (np.uint8, np.uint16):
        return data

    low = data.min().item()
    high = data.max().item()
    for value in (low, high):
        if not abs(value) < _LARGEST_LABEL:  # This is true of NaN too.
            raise InputError(
                f"{name} holds the value {value}, which cannot be a label. Replace it."
            )
    if data.dtype.kind == "f":
        return _rounded(data, low, high, name)
    return data.astype(narrowest_type(low, high), copy=False)


def _check_shape(data: np.ndarray, name: str) -> None:
    """Raise `InputError` if an image has no voxels, or several volumes."""
    if not data.size:
        raise InputError(f"{name} has no voxels.")
    if any(length > 1 for length in data.shape[3:]):
        refuse_classes(data, name)
        shape = "×".join(str(length) for length in data.shape)
        raise InputError(
            f"{name} has shape {shape}, but a label image has at most three axes. If the last axis "
            "is raters, give this file alone with --stack."
        )


def _rounded(data: np.ndarray, low: float, high: float, name: str) -> np.ndarray:
    """Round floats from `low` to `high` to integers, or raise `InputError` if they are not near."""
    rounded = np.rint(data)
    labels = rounded.astype(narrowest_type(round(low), round(high)))
    # The error is worked out in place, to save two more arrays of the image's size.
    error = np.subtract(rounded, data, out=rounded)
    np.abs(error, out=error)

    # The tolerance shrinks with the values, or a faint probability map would be an empty mask.
    largest_size = max(abs(low), abs(high))
    tolerance = _NEARLY_WHOLE * min(1, largest_size)
    if error.max() <= tolerance:
        return labels

    example = data[np.unravel_index(error.argmax(), data.shape)]
    if low > -_PROBABILITY_MARGIN and high < 1 + _PROBABILITY_MARGIN:
        advice = "a probability map, not labels. Add --threshold 0.5, or fuse such maps with --soft"
    else:
        advice = "a scan or an interpolated image, not labels. Give the segmentation"
    raise InputError(f"{name} holds values such as {example:.4g}: it looks like {advice}.")


def remap_table(reading: Reading) -> dict[int, int]:
    """Return --remap as a mapping from old values to new ones. It is empty without that flag."""
    try:
        return {int(old): new for old, new in (reading.flags.remap or {}).items()}
    except ValueError:
        raise OptionError("--remap takes whole numbers, as in --remap 255=1,4=3.") from None


def remapped(data: np.ndarray, changes: dict[int, int]) -> np.ndarray:
    """Return a copy of some labels with values changed, in the narrowest type that holds them."""
    old_values = distinct(data)
    new_values = [changes.get(value, value) for value in old_values.tolist()]
    largest = max(new_values, key=abs)
    if abs(largest) >= _LARGEST_LABEL:
        raise OptionError(f"--remap: {largest} is too large to be a label.")
    table = np.array(new_values, narrowest_type(min(new_values), max(new_values)))
    return look_up(table, positions(data, old_values))


def unlabelled_value(reading: Reading) -> int | None:
    """Return --unlabelled as the whole number that images need, or None if it was not given."""
    text = reading.flags.unlabelled
    if text is None:
        return None
    if not _WHOLE_NUMBER.fullmatch(text):
        raise OptionError(f"--unlabelled must be a whole number for images, not '{text}'.")
    return int(float(text))
