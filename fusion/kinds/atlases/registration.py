"""Naming atlases that did not register, by how they fit the target and each other."""

from collections.abc import Iterator, Sequence

import numpy as np

from fusion.core.notices import warn
from fusion.core.ratings import BACKGROUND
from fusion.kinds.atlases.observation import Scans
from fusion.kinds.images.observation import LabelMaps

_MOST_VOXELS, _FEWEST_VOXELS = 50_000, 50
# An atlas is named if its fit is under this share of the typical one. On the public hippocampi,
# failed registrations are under a sixth of it.
_POOR_FIT = 0.6
# Scans that correlate less than this have nothing to do with each other.
_UNRELATED = 0.15
# An atlas is also named if its scan is empty on this much more of the labels than is typical.
_MUCH_EMPTIER = 0.25


def warn_of_misregistration(maps: LabelMaps, scans: Scans) -> None:
    votes, raters = maps.votes.votes, maps.votes.raters
    is_marked = ((votes != BACKGROUND) & (votes != maps.unlabelled)).any(axis=1)
    items = maps.paint(np.where(is_marked, np.arange(len(votes)), -1).astype(np.int32), -1)
    voxels = np.flatnonzero(items.ravel(maps.order) >= 0)
    if len(voxels) < _FEWEST_VOXELS:
        return
    places = np.unravel_index(voxels[:: 1 + len(voxels) // _MOST_VOXELS], items.shape, maps.order)
    target = scans.target[places]
    values = np.array([scans.by_rater[rater][places] for rater in raters])
    faults: dict[int, str] = {}
    for channel in range(target.shape[1]):
        which = f" in channel {channel + 1}" if target.shape[1] > 1 else ""
        fits = _correlations(values[..., channel], target[:, channel])
        if max(fits) < _UNRELATED:
            warn(
                f"No atlas's scan resembles the target{which} (correlation at most "
                f"{max(fits):.2f}). They must be registered to it, and of the same contrast."
            )
            continue
        for atlas, figure in _poor(fits):
            faults.setdefault(atlas, f"its scan's correlation with the target{which} is {figure}")
    if maps.unlabelled is None and len(raters) > 2:
        for atlas, figure in _poor(_overlaps(votes[items[places]])):
            faults.setdefault(atlas, f"its labels' Dice with the others' is {figure}")
    empty = (values == values.min(axis=1, keepdims=True)).all(axis=2).mean(axis=1)
    usual = np.sort(empty)[(len(empty) - 1) // 2]
    for atlas in np.flatnonzero(empty > usual + _MUCH_EMPTIER).tolist():
        faults.setdefault(atlas, f"its scan is empty on {empty[atlas]:.0%} of the labels")
    for atlas, fault in sorted(faults.items()):
        warn(
            f"Rater {raters[atlas]} looks badly registered: {fault}. Register it again, or drop it."
        )


def _correlations(scans: np.ndarray, target: np.ndarray) -> list[float]:
    """Of each row with the target, but not where a target that has detail is empty."""
    is_filled = target > target.min()
    if len(np.unique(target[is_filled])) >= _FEWEST_VOXELS:
        scans, target = scans[:, is_filled], target[is_filled]
    wanted = _standardised(target)
    return [float(np.mean(_standardised(scan) * wanted)) for scan in scans]


def _standardised(values: np.ndarray) -> np.ndarray:
    """Without the extremes, so that a speck of metal does not decide a correlation."""
    values = values.astype(float)
    low, high = np.quantile(values, [0.01, 0.99])
    values = values.clip(low, high) if low < high else values
    return (values - values.mean()) / (values.std() or 1)


def _overlaps(votes: np.ndarray) -> list[float]:
    """Each column's Dice with the middle vote, which is the majority's wherever there is one."""
    middle = np.sort(votes, axis=1)[:, votes.shape[1] // 2, None]
    both = ((votes == middle) & (middle != BACKGROUND)).sum(axis=0)
    sizes = (votes != BACKGROUND).sum(axis=0) + np.count_nonzero(middle != BACKGROUND)
    return (2 * both / sizes.clip(min=1)).tolist()


def _poor(fits: Sequence[float]) -> Iterator[tuple[int, str]]:
    """The places of those far under the typical fit, each with both figures as text."""
    typical = sorted(fits)[len(fits) // 2]
    least = max(_POOR_FIT * typical, _UNRELATED)
    against = f", against a typical {typical:.2f}" if typical >= least else ""
    return ((place, f"{fit:.2f}{against}") for place, fit in enumerate(fits) if fit < least)
