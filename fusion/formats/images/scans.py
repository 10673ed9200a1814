"""Images of intensities, with one or several channels."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import counted
from fusion.files.reading import Reading, is_path, with_flags
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import scan_on_grid
from fusion.formats.images.collections import PHOTOGRAPHS
from fusion.formats.images.grid import Grid
from fusion.formats.images.pictures import read_channels
from fusion.formats.images.volume import Volume

# More than this many are a time series, or the slices of a volume that was taken for a plane.
_MOST_CHANNELS = 16


def load_scan(source: Any, name: str, reading: Reading) -> Volume:
    """In four bytes a value at most, with any channels last. `name` stands in for a path."""
    if is_path(source) and Path(source).suffix.lower() in PHOTOGRAPHS:
        volume = read_channels(reading.file(source), reading)
    else:
        volume = load_image(source, name, with_flags(reading, segment=None))
    data = volume.data
    if data.dtype.names:  # NIfTI's colour
        planes = [data[colour].reshape(*volume.grid.shape3, -1) for colour in data.dtype.names[:3]]
        data = np.concatenate(planes, axis=-1)
    if data.dtype.kind not in "biuf":
        raise InputError(f"{volume.name} holds {data.dtype} values, but a scan has real numbers.")
    if data.itemsize > 4:
        with np.errstate(over="ignore"):  # infinite values get their own warning
            data = data.astype(np.float32)
    return replace(volume, data=data.view(np.uint8) if data.dtype == bool else data)


def channels_on(grid: Grid, scan: Volume, reading: Reading) -> np.ndarray:
    """(*grid.shape, channels) A scan's finite values, laid out as the labels are."""
    if grid.on_surface or scan.grid.on_surface:
        raise InputError(f"{scan.name}: scans need a grid, and surfaces come without their mesh.")
    own = replace(scan.grid, shape=scan.grid.shape3)
    if own.affine is None and grid.shape3[2] == 1 and own.shape[:2] == grid.shape3[:2]:
        own = Grid((*own.shape[:2], 1))  # a bare array's third axis, over a plane, is its channels
    data = scan.data.reshape(*own.shape, -1)
    if len(scan.grid.shape) == 2:
        own = scan.grid
    if (count := data.shape[-1]) > _MOST_CHANNELS:
        raise InputError(
            f"{scan.name} has {count} volumes, and a scan may have {_MOST_CHANNELS} channels at "
            "most. If it is a series, average it."
        )
    planes = []
    for channel in range(count):
        name = f"{scan.name}, channel {channel + 1}," if count > 1 else scan.name
        values = _usable(data[..., channel], name)
        planes.append(scan_on_grid(Volume(scan.name, values, own), grid, reading))
    return np.stack(planes, axis=-1) if count > 1 else planes[0][..., None]


def _usable(values: np.ndarray, name: str) -> np.ndarray:
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        is_finite = np.isfinite(values)
        if not is_finite.any():
            raise InputError(f"{name} has only NaN or infinite values. Did its registration fail?")
        low, high = values[is_finite].min(), values[is_finite].max()
        lacking = counted(values.size - np.count_nonzero(is_finite), "NaN or infinite voxel")
        warn(f"{name} has {lacking}. They are read as its lowest value, as empty space is.")
        values = np.where(is_finite, values, low)
    if low == high:
        raise InputError(
            f"{name} is constant: every voxel is {low:g}. Give the scan itself, and check that its "
            "registration worked."
        )
    return values
