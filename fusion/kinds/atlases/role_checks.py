"""Catch labels that were given as scans, scans that were given as labels, and repeated scans."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core import notices
from fusion.core.errors import InputError
from fusion.core.ratings import BACKGROUND
from fusion.core.text import listed
from fusion.files.reading import Reading, is_path
from fusion.formats.images.scans import load_scan
from fusion.formats.images.volume import Volume
from fusion.kinds.atlases.sources import LabelSources, ScanSources

# In a label image, less than this share of neighbouring voxels differ. In a scan, far more do.
_MOST_CHANGES = 0.35
# An image is judged from a sample of about this many voxels.
_SAMPLED_VOXELS = 50_000


def check_roles(
    labels: LabelSources,
    sources: ScanSources,
    target: Volume,
    scans: Mapping[str, Volume],
    reading: Reading,
) -> None:
    """Check that the images that were given as scans are scans.

    Simulated scans without noise look like labels, so looks alone give only a warning.

    Args:
        labels: The atlases' label images.
        sources: The scans, as the user gave them.
        target: The first file of the target.
        scans: The first file of each atlas's scan, by rater.
        reading: The flags.
    """
    target_looks_like_labels = _looks_like_labels(target.data)
    suspect_scans = []
    for rater, label_source in labels:
        scan = scans[rater]
        if _looks_like_labels(scan.data):
            _check_suspect_scan(rater, label_source, scan, target_looks_like_labels, reading)
            suspect_scans.append(scan.name)

    if target_looks_like_labels and not suspect_scans:
        notices.warn(f"{target.name} looks like a label image, but --target should be a scan.")
    elif suspect_scans and not target_looks_like_labels:
        notices.warn(
            f"These look like label images, but were given as scans: {listed(suspect_scans)}."
        )
    _warn_of_repeated_scans(sources)


def _check_suspect_scan(
    rater: str, label_source: Any, scan: Volume, target_looks_like_labels: bool, reading: Reading
) -> None:
    """Refuse a scan that looks like labels, if it was swapped with the labels or repeats them."""
    with notices.muted():
        labels = load_scan(label_source, f"Rater {rater}", reading)
    if not _looks_like_labels(labels.data) and _value_count(labels.data) > _value_count(scan.data):
        raise InputError(
            f"{labels.name} looks like a scan, and its scan like labels: they seem to be "
            "swapped. The inputs are the label images, and the scans are given apart."
        )
    is_same_file = labels.name == scan.name
    # If the target looks like labels too, the scans may be simulated, and rightly equal the labels.
    is_copy = not target_looks_like_labels and np.array_equal(labels.data, scan.data)
    if is_same_file or is_copy:
        raise InputError(
            f"{scan.name} holds the labels of {rater} again. Give --scans the scan that "
            "they were drawn on."
        )


def _sampled_rows(data: np.ndarray) -> np.ndarray:
    """Return evenly spread rows of an image. Each is whole, and runs along the first axis."""
    data = np.atleast_3d(data.squeeze())
    step = max(1, round((data.size / _SAMPLED_VOXELS) ** 0.5))
    return data[:, ::step, ::step]


def _value_count(data: np.ndarray) -> int:
    """Count the distinct values in a sample of an image."""
    return len(np.unique(_sampled_rows(data)))


def _looks_like_labels(data: np.ndarray) -> bool:
    """Tell whether an image holds whole numbers that seldom change from a voxel to the next."""
    rows = _sampled_rows(data)
    if not np.array_equal(rows, rows.round()):
        return False
    voxels = rows[1:]
    neighbours = rows[:-1]
    # The empty part of a scan is as even as a label, so zeros and the lowest value are left out.
    is_inside = (voxels != BACKGROUND) & (neighbours != BACKGROUND) & (voxels != rows.min())
    changes = np.count_nonzero((voxels != neighbours) & is_inside)
    return bool(changes < _MOST_CHANGES * np.count_nonzero(is_inside))


def _warn_of_repeated_scans(sources: ScanSources) -> None:
    """Warn of a file that is the scan of several atlases, or of an atlas and the target."""
    target_files = {Path(part).resolve() for part in sources.target if is_path(part)}
    atlas_files: Counter[Path] = Counter()
    for parts in sources.by_rater.values():
        atlas_files.update(Path(part).resolve() for part in parts if is_path(part))
    for path, times in atlas_files.items():
        if path in target_files:
            notices.warn(f"{path} is both the target and an atlas's scan, so that atlas will win.")
        elif times > 1:
            notices.warn(f"{path} is given {times} times, but each atlas should have its own scan.")
