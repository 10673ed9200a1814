"""Catching scans that are not what they were given as, and atlases that did not register."""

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
from fusion.kinds.atlases.observation import Scans
from fusion.kinds.atlases.sources import ScanSources
from fusion.kinds.images.observation import LabelMaps

# Neighbouring voxels differ this often at most in a label image, and far more often in a scan.
_MOST_CHANGES = 0.35
_SAMPLED_VOXELS, _FEWEST_VOXELS = 50_000, 50
# An atlas is named if its fit is under this share of the typical one. On the public hippocampi,
# failed registrations are under a sixth of it.
_POOR_FIT = 0.6
# Scans that correlate less than this have nothing to do with each other.
_UNRELATED = 0.15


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
                f"The labels and the scans seem to be swapped: {given.name} looks like a scan, and "
                f"{scan.name} like labels. The inputs are the labels; scans follow --scans."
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
    for path, times in Counter(file.resolve() for file in sources.files()).items():
        if times > 1 and path in target:
            notices.warn(f"{path} is both the target and an atlas's scan, so that atlas will win.")
        elif times > 1:
            notices.warn(f"{path} is given {times} times, but each atlas should have its own scan.")


def warn_of_misregistration(maps: LabelMaps, scans: Scans) -> None:
    """By each scan's correlation with the target, and each atlas's overlap with the others."""
    votes = maps.votes.votes
    is_marked = ((votes != BACKGROUND) & (votes != maps.unlabelled)).any(axis=1)
    items = maps.paint(np.where(is_marked, np.arange(len(votes)), -1).astype(np.int32), -1)
    voxels = np.flatnonzero(items.ravel(maps.order) >= 0)
    if len(voxels) < _FEWEST_VOXELS:
        return
    voxels = voxels[:: 1 + len(voxels) // _SAMPLED_VOXELS]
    places = np.unravel_index(voxels, items.shape, maps.order)
    raters, target = maps.votes.raters, _standardised(scans.target[places])
    likeness = [(_standardised(scans.by_rater[r][places]) * target).mean() for r in raters]
    if max(likeness) < _UNRELATED:
        notices.warn(
            f"No atlas's scan resembles the target (correlation at most {max(likeness):.2f}). They "
            "must be registered to it, and of the same contrast."
        )
        return
    poor = {raters[i]: f"its scan's correlation with the target is {f}" for i, f in _poor(likeness)}
    if maps.unlabelled is None and len(raters) > 2:
        for i, figure in _poor(_overlaps(votes[items[places]])):
            poor.setdefault(raters[i], f"its labels' Dice with the others' is {figure}")
    for rater, reason in poor.items():
        notices.warn(f"{rater} looks badly registered: {reason}. Register it again, or drop it.")


def _standardised(values: np.ndarray) -> np.ndarray:
    centred = values - values.mean(axis=0, dtype=float)
    deviation = centred.std(axis=0)
    return centred / np.where(deviation > 0, deviation, 1)


def _overlaps(votes: np.ndarray) -> list[float]:
    """Each column's Dice with the middle vote, which is the majority's wherever there is one."""
    middle = np.sort(votes, axis=1)[:, votes.shape[1] // 2, None]
    both = ((votes == middle) & (middle != BACKGROUND)).sum(axis=0)
    sizes = (votes != BACKGROUND).sum(axis=0) + np.count_nonzero(middle != BACKGROUND)
    return (2 * both / sizes.clip(min=1)).tolist()


def _poor(fits: Sequence[float]) -> list[tuple[int, str]]:
    """The places of those far under the typical fit, each with both figures as text."""
    typical = sorted(fits)[len(fits) // 2]
    least = max(_POOR_FIT * typical, _UNRELATED)
    against = f", against a typical {typical:.2f}" if typical >= least else ""
    return [(place, f"{fit:.2f}{against}") for place, fit in enumerate(fits) if fit < least]
