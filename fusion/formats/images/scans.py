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
from fusion.formats.images.grid import Grid
from fusion.formats.images.image_sources import PHOTOGRAPHS
from fusion.formats.images.pictures import read_channels
from fusion.formats.images.volume import Volume

#: A scan may have this many channels. More are probably a time series, or the slices of a volume
#: that was taken for a 2-D image.
MOST_CHANNELS = 16


def load_scan(source: Any, name: str, reading: Reading) -> Volume:
    """Load a scan, with any channels on its last axis and at most four bytes for each value.

    Args:
        source: A path, a nibabel or SimpleITK image, or an array.
        name: What messages call the scan if it is not a path.
        reading: The user's flags and limits.
    """
    if is_path(source) and Path(source).suffix.lower() in PHOTOGRAPHS:
        volume = read_channels(reading.file(source), reading)
    else:
        volume = load_image(source, name, with_flags(reading, segment=None))

    data = volume.data
    if data.dtype.names:  # NIfTI stores colour as a record of red, green, blue and perhaps alpha.
        rgb_fields = data.dtype.names[:3]
        channels = [data[field].reshape(*volume.grid.shape3, -1) for field in rgb_fields]
        data = np.concatenate(channels, axis=-1)
    if data.dtype.kind not in "biuf":
        raise InputError(f"{volume.name} holds {data.dtype} values, but a scan has real numbers.")

    if data.dtype == bool:
        data = data.view(np.uint8)
    elif data.itemsize > np.dtype(np.float32).itemsize:
        with np.errstate(over="ignore"):  # Infinite values get their own warning later.
            data = data.astype(np.float32)
    return replace(volume, data=data)


def channels_on(grid: Grid, scan: Volume, reading: Reading) -> np.ndarray:
    """Lay a scan out on the labels' grid, as a (*grid.shape, channels) array of finite values."""
    if grid.on_surface or scan.grid.on_surface:
        raise InputError(f"{scan.name}: scans need a grid, and surfaces come without their mesh.")

    channel_grid = _grid_of_one_channel(scan.grid, grid)
    data = scan.data.reshape(*channel_grid.shape3, -1)
    n_channels = data.shape[-1]
    if n_channels > MOST_CHANNELS:
        raise InputError(
            f"{scan.name} has {n_channels} volumes, and a scan may have {MOST_CHANNELS} channels "
            "at most. If it is a series, average it."
        )

    channels = []
    for index in range(n_channels):
        name = f"{scan.name}, channel {index + 1}," if n_channels > 1 else scan.name
        channel = Volume(scan.name, _usable_intensities(data[..., index], name), channel_grid)
        channels.append(scan_on_grid(channel, grid, reading))
    if n_channels == 1:
        return channels[0][..., None]  # This is a view, whereas stacking would copy the scan.
    return np.stack(channels, axis=-1)


def _grid_of_one_channel(scan_grid: Grid, label_grid: Grid) -> Grid:
    """Return a scan's grid without the axes that hold its channels."""
    if len(scan_grid.shape) == 2:
        return scan_grid
    # If the labels are one plane, the third axis of a bare array of the same size is its channels.
    plane_shape = (*scan_grid.shape3[:2], 1)
    if scan_grid.affine is None and label_grid.shape3 == plane_shape:
        return Grid(plane_shape)
    return replace(scan_grid, shape=scan_grid.shape3)


def _usable_intensities(values: np.ndarray, name: str) -> np.ndarray:
    """Return one channel with its lowest finite value in place of any NaN or infinity.

    Raises:
        InputError: The channel is constant, or has no finite value.
    """
    low, high = values.min(), values.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        is_finite = np.isfinite(values)
        if not is_finite.any():
            raise InputError(f"{name} has only NaN or infinite values. Did its registration fail?")
        low, high = values[is_finite].min(), values[is_finite].max()
        n_replaced = values.size - np.count_nonzero(is_finite)
        warn(
            f"{name} has {counted(n_replaced, 'NaN or infinite voxel')}. They are read as its "
            "lowest value, as empty space is."
        )
        values = np.where(is_finite, values, low)
    if low == high:
        raise InputError(
            f"{name} is constant: every voxel is {low:g}. Give the scan itself, without any "
            "empty channel. If another program registered it, check that this worked."
        )
    return values
