"""Read the target, or one atlas, each on its own grid."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.ratings import BACKGROUND
from fusion.files.reading import Reading, is_dicom, is_path
from fusion.formats.images.access import load_image
from fusion.formats.images.alignment import on_grid
from fusion.formats.images.grid import Grid
from fusion.formats.images.label_values import relabelled, stored_labels, unlabelled_value
from fusion.formats.images.scans import MOST_CHANNELS, channels_on, load_scan
from fusion.formats.images.volume import Volume
from fusion.kinds.atlases.read import check_channels
from fusion.kinds.atlases.similarity import scaled
from fusion.kinds.atlases.sources import Parts, name_of
from fusion.kinds.libraries.frames import Frame


@dataclass(frozen=True, eq=False)
class Target:
    """The scan to be labelled, in the form that is sent to workers.

    Attributes:
        name: What messages call it.
        frame: Its grid.
        scan: (x, y, z, channels) Its upright intensities, scaled from 0 to 1.
    """

    name: str
    frame: Frame
    scan: np.ndarray


@dataclass(frozen=True, eq=False)
class Atlas:
    """One atlas in its own space. Its arrays are upright.

    Attributes:
        scan: Its intensities as they were stored, with a last axis of channels, and their grid.
        labels: Its labels as they were stored, with the names that its file gives them.
        is_labelled: Where it has a label other than the background.
    """

    scan: Volume
    labels: Volume
    is_labelled: np.ndarray


def read_scan(
    parts: Parts, description: str, has_2d_labels: bool, reading: Reading
) -> tuple[np.ndarray, Grid]:
    """Read a scan, and return its (*grid.shape, channels) intensities and its grid.

    Args:
        parts: Its files, or images in memory.
        description: What messages call it, if it is in memory.
        has_2d_labels: Whether the labels have two axes. A bare array's third is then its channels.
        reading: The flags.
    """
    volumes = [load_scan(part, description, reading) for part in parts]
    grid = volumes[0].grid
    has_only_channels_left = grid.affine is None and grid.shape3[2] <= MOST_CHANNELS
    n_axes = 2 if has_2d_labels and has_only_channels_left else 3
    grid = replace(grid, shape=grid.shape[:n_axes])
    if sorted(grid.shape3)[1] < 2:
        raise InputError(f"{volumes[0].name} is a single row of voxels, and not a scan.")
    channels = [channels_on(grid, volume, reading) for volume in volumes]
    return channels[0] if len(channels) == 1 else np.concatenate(channels, axis=-1), grid


def upright_target(name: str, scan: np.ndarray, grid: Grid) -> Target:
    """Prepare the target for registration."""
    # Workers need no header and no DICOM series, only the geometry.
    frame = Frame.of(Grid(grid.shape, grid.affine))
    return Target(name, frame, scaled(frame.scan_to_upright(scan)))


def read_labels(rater: str, source: Any, scan_parts: Parts, reading: Reading) -> Volume:
    """Read one atlas's labels, as they are stored and on their own grid."""
    if is_path(source) and is_dicom(Path(source)):  # Contours need a grid to be drawn on.
        reading = Reading(reading.flags.changed(reference=scan_parts[0]), reading.files)
    volume = source if isinstance(source, Volume) else load_image(source, f"Rater {rater}", reading)
    return stored_labels(volume, reading)


def read_atlas(
    rater: str, label_source: Any, scan_parts: Parts, target: Target, reading: Reading
) -> Atlas:
    """Read one atlas, and check that its labels, its scan and the target go together."""
    labels = read_labels(rater, label_source, scan_parts, reading)
    has_2d_labels = len(labels.grid.shape) == 2
    scan, grid = read_scan(scan_parts, f"The scan of rater {rater}", has_2d_labels, reading)
    frame = Frame.of(grid)
    scan_name = name_of(scan_parts)
    check_channels(rater, scan_parts, scan, target.scan)
    _check_dimensions(scan_name, frame, target)

    outside = outside_value(reading)
    with notices.about(f"The labels of {rater} must lie on its own scan"):
        placed = on_grid(labels, Volume(scan_name, scan, grid), reading, outside)
    upright = replace(labels, data=frame.to_upright(placed), grid=frame.upright, segments=None)
    return Atlas(
        scan=Volume(scan_name, frame.scan_to_upright(scan), frame.upright),
        labels=upright,
        is_labelled=labelled_voxels(upright, reading),
    )


def outside_value(reading: Reading) -> int:
    """Return the label of the voxels that an atlas does not reach: unlabelled, or background."""
    return unlabelled_value(reading) or BACKGROUND


def labelled_voxels(labels: Volume, reading: Reading) -> np.ndarray:
    """Tell where an atlas's stored labels stand for a structure, once --remap is applied."""
    values = relabelled(labels, reading).data
    return (values != BACKGROUND) & (values != outside_value(reading))


def _check_dimensions(name: str, frame: Frame, target: Target) -> None:
    if frame.is_slice == target.frame.is_slice:
        return
    single, whole = (name, target.name) if frame.is_slice else (target.name, name)
    raise InputError(
        f"{single} is a single slice, but {whole} is a volume. A slice can be registered only to "
        "another slice."
    )
