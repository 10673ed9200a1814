"""From an image's stored values to each class's probability, or to a refusal."""

from dataclasses import replace

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.formats.images.not_labels import sums_to_one
from fusion.formats.images.volume import Volume

_SLACK = 0.02  # half precision and 8-bit storage leave sums this far from 1


def class_probabilities(volume: Volume) -> Volume:
    """With data of (x, y, z, classes) in float32, on a grid without the last axis."""
    data, name = _shares(volume.data, volume.name), volume.name
    # Without geometry, a third axis may be slices or classes. Only classes sum to 1.
    is_plane = volume.grid.affine is None and data.ndim == 3 and sums_to_one(data)
    grid = replace(volume.grid, shape=data.shape[:2] if is_plane else volume.grid.shape[:3])
    if volume.grid.on_surface:
        grid = replace(grid, shape=grid.shape[:1])
    elif grid.affine is None and grid.shape[2:] == (1,) and data.ndim > 3:
        grid = replace(grid, shape=grid.shape[:2])
    if sum(length > 1 for length in data.shape[3:]) > 1:
        raise InputError(
            f"{name} has more than one axis after x, y and z. Give it one, of classes."
        )
    chances = data.reshape(*grid.shape3, -1)
    if not sums_to_one(chances):
        rest = 1 - chances.sum(axis=-1, keepdims=True)
        if rest.min() < -_SLACK:
            is_first = data.ndim > 2 and sums_to_one(data, 0)
            raise InputError(
                f"{name} has its classes on the first axis. Move them to the last."
                if is_first
                else f"{name}: its classes' probabilities sum to as much as {1 - rest.min():.3g}. "
                "If they are regions that overlap, fuse each one's map on its own."
            )
        if chances.shape[-1] > 1:
            warn(
                f"{name}: its volumes sum to less than 1 in places, so they are read as the labels "
                f"1 to {chances.shape[-1]}, and the rest as background."
            )
        chances = np.concatenate([rest.clip(min=0), chances], axis=-1)
    elif abs(sums := chances.sum(axis=-1, keepdims=True) - 1).max() > 1e-6:
        chances = chances / (sums + 1)
    return replace(volume, data=chances, grid=grid)


def _shares(data: np.ndarray, name: str) -> np.ndarray:
    if data.dtype.kind not in "biuf" or not data.size:
        raise InputError(f"{name} holds no probabilities, but {data.size:,} {data.dtype} values.")
    low, high = float(data.min()), float(data.max())
    if np.isnan(low):
        raise InputError(f"{name} holds NaN, which is no probability. Replace it.")
    # A label image has small numbers, and one in 8 bits uses all of that range.
    if data.dtype == np.uint8 and high > 127:
        return data / np.float32(255)
    if low < -_SLACK or high > 1 + _SLACK:
        is_whole = np.array_equal(data, np.round(data)) and low >= 0
        remedy = (
            "If they are labels, leave out --soft"
            if is_whole
            else "If they are logits, apply the softmax"
        )
        raise InputError(
            f"{name} has values from {low:.4g} to {high:.4g}, but probabilities run from 0 to 1. "
            f"{remedy}; if they have another scale, divide them by it."
        )
    shares = data.astype(np.float32, copy=False)
    return shares.clip(0, 1) if low < 0 or high > 1 else shares
