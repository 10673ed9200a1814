"""Turn an image's stored values into each class's probability, or refuse them."""

from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.formats.images.grid import Grid
from fusion.formats.images.not_labels import sums_to_one
from fusion.formats.images.volume import Volume

# Half precision and 8-bit storage leave probabilities, and their sums, wrong by up to this much.
_STORAGE_ERROR = 0.02
# Sums that are this close to 1 are as exact as single precision allows, and are left alone.
_ROUNDING_ERROR = 1e-6
# An 8-bit image with a value above this holds probabilities out of 255. Labels are small numbers.
_HIGHEST_8_BIT_LABEL = 127


def class_probabilities(volume: Volume) -> Volume:
    """Return a volume whose data is (x, y, z, classes) in float32, with the background first.

    Its grid has only the axes of space. If the stored classes do not sum to 1, they are taken for
    the foreground labels, and the background gets the rest.
    """
    data = _on_unit_scale(volume.data, volume.name)
    grid = _spatial_grid(volume.grid, data)
    if sum(length > 1 for length in data.shape[3:]) > 1:
        raise InputError(
            f"{volume.name} has more than one axis after x, y and z. Give it one, of classes."
        )
    probabilities = data.reshape(*grid.shape3, -1)
    if sums_to_one(probabilities):
        probabilities = _normalised(probabilities)
    else:
        probabilities = _with_background(probabilities, data, volume.name)
    return replace(volume, data=probabilities, grid=grid)


def _on_unit_scale(data: np.ndarray, name: str) -> np.ndarray:
    """Return stored values as float32 from 0 to 1, or refuse them if they are no probabilities."""
    if data.dtype.kind not in "biuf" or not data.size:
        raise InputError(f"{name} holds no probabilities, but {data.size:,} {data.dtype} values.")
    low = float(data.min())
    high = float(data.max())
    if np.isnan(low):
        raise InputError(f"{name} holds NaN, which is no probability. Replace it.")
    if data.dtype == np.uint8 and high > _HIGHEST_8_BIT_LABEL:
        return data / np.float32(255)

    if low < -_STORAGE_ERROR or high > 1 + _STORAGE_ERROR:
        if low >= 0 and np.array_equal(data, np.round(data)):
            remedy = "If they are labels, leave out --soft"
        else:
            remedy = "If they are logits, apply the softmax"
        raise InputError(
            f"{name} has values from {low:.4g} to {high:.4g}, but probabilities run from 0 to 1. "
            f"{remedy}; if they have another scale, divide them by it."
        )
    values = data.astype(np.float32, copy=False)
    return values.clip(0, 1) if low < 0 or high > 1 else values


def _spatial_grid(grid: Grid, data: np.ndarray) -> Grid:
    """Return an image's grid without its axis of classes."""
    shape = grid.shape[:3]
    if grid.on_surface:
        shape = shape[:1]
    elif grid.affine is None:
        # Without geometry, a third axis may be slices or classes. Only classes sum to 1.
        has_classes_third = data.ndim == 3 and sums_to_one(data)
        has_one_slice = data.ndim > 3 and shape[2:] == (1,)
        if has_classes_third or has_one_slice:
            shape = shape[:2]
    return replace(grid, shape=shape)


def _normalised(probabilities: np.ndarray) -> np.ndarray:
    """Make each voxel's probabilities sum to 1, if storage has left them slightly off."""
    excess = probabilities.sum(axis=-1, keepdims=True) - 1
    if abs(excess).max() > _ROUNDING_ERROR:
        return probabilities / (excess + 1)
    return probabilities


def _with_background(foreground: np.ndarray, stored: np.ndarray, name: str) -> np.ndarray:
    """Put a background class first, with whatever probability the other classes leave.

    Args:
        foreground: (x, y, z, labels) Probabilities that do not sum to 1.
        stored: The same values, in the shape in which they were stored.
        name: The image's name, for messages.
    """
    background = 1 - foreground.sum(axis=-1, keepdims=True)
    if background.min() < -_STORAGE_ERROR:
        if stored.ndim > 2 and sums_to_one(stored, axis=0):
            raise InputError(f"{name} has its classes on the first axis. Move them to the last.")
        raise InputError(
            f"{name}: its classes' probabilities sum to as much as {1 - background.min():.3g}. "
            "If they are regions that overlap, fuse each one's map on its own."
        )
    label_count = foreground.shape[-1]
    if label_count > 1:
        warn(
            f"{name}: its volumes sum to less than 1 in places, so they are read as the labels "
            f"1 to {label_count}, and the rest as background."
        )
    return np.concatenate([background.clip(min=0), foreground], axis=-1)
