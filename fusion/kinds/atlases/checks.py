"""Catching scans that are not what they were given as."""

from collections import Counter
from collections.abc import Mapping, Sequence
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
from fusion.kinds.atlases.sources import ScanSources

# Neighbouring voxels differ this often at most in a label image, and far more often in a scan.
_MOST_CHANGES = 0.35
_SAMPLED_VOXELS = 50_000


def check_roles(
    labels: Sequence[tuple[str, Any]],
    sources: ScanSources,
    target: Volume,
    scans: Mapping[str, Volume],
    reading: Reading,
) -> None:
    """Simulated scans without noise look like labels, so looks alone give only a warning."""
    is_target_plain = _looks_like_labels(target.data)
    plain = [(rater, source) for rater, source in labels if _looks_like_labels(scans[rater].data)]
    for rater, source in plain:
        with notices.muted():
            given, scan = load_scan(source, f"Rater {rater}", reading), scans[rater]
        if not _looks_like_labels(given.data) and _count(given.data) > _count(scan.data):
            raise InputError(
                f"{given.name} looks like a scan, and its scan like labels: they seem to be "
                "swapped. The inputs are the label images, and the scans are given apart."
            )
        if given.name == scan.name or (
            not is_target_plain and np.array_equal(given.data, scan.data)
        ):
            raise InputError(
                f"{scan.name} holds the labels of {rater} again. Give --scans the registered scan "
                "that they were drawn on."
            )
    if is_target_plain and not plain:
        notices.warn(f"{target.name} looks like a label image, but --target should be a scan.")
    elif plain and not is_target_plain:
        names = listed(scans[rater].name for rater, _ in plain)
        notices.warn(f"These look like label images, but were given as scans: {names}.")
    _warn_of_twice_given(sources)


def _sample(data: np.ndarray) -> np.ndarray:
    """Whole rows, evenly spread."""
    data = np.atleast_3d(data.squeeze())
    step = max(1, round((data.size / _SAMPLED_VOXELS) ** 0.5))
    return data[:, ::step, ::step]


def _count(data: np.ndarray) -> int:
    return len(np.unique(_sample(data)))


def _looks_like_labels(data: np.ndarray) -> bool:
    rows = _sample(data)
    if not np.array_equal(rows, rows.round()):
        return False
    inside = (rows[1:] != BACKGROUND) & (rows[:-1] != BACKGROUND) & (rows[1:] != rows.min())
    changes = np.count_nonzero((rows[1:] != rows[:-1]) & inside)
    return bool(changes < _MOST_CHANGES * np.count_nonzero(inside))


def _warn_of_twice_given(sources: ScanSources) -> None:
    target = {Path(part).resolve() for part in sources.target if is_path(part)}
    parts = (part for parts in sources.by_rater.values() for part in parts if is_path(part))
    for path, times in Counter(Path(part).resolve() for part in parts).items():
        if path in target:
            notices.warn(f"{path} is both the target and an atlas's scan, so that atlas will win.")
        elif times > 1:
            notices.warn(f"{path} is given {times} times, but each atlas should have its own scan.")
