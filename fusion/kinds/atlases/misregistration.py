"""Warn of atlases that did not register, judging by how they fit the target and each other."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fusion.core.notices import warn
from fusion.core.ratings import BACKGROUND
from fusion.formats.images.alignment import ADD_REGISTER
from fusion.kinds.atlases.observation import Scans
from fusion.kinds.images.observation import LabelMaps

# The atlases are judged on a sample of at most this many of the voxels that any of them labelled.
_MOST_VOXELS = 50_000
# With fewer such voxels than this, they are not judged at all.
_FEWEST_VOXELS = 50
# A target has detail if it has at least this many distinct values.
_FEWEST_VALUES = 50
# An atlas is named if its fit is under this share of the typical one. On the public hippocampi,
# failed registrations are under a sixth of it.
_POOR_FIT = 0.6
# Scans that correlate less than this have nothing to do with each other.
_UNRELATED = 0.15
# If the typical atlas correlates less than this, none seems registered. On the public sets it has
# up to 0.30 before registration, and at least 0.50 after.
_UNREGISTERED = 0.35
# An atlas is also named if its scan is empty on this much more of the labels than is typical.
_MUCH_EMPTIER = 0.25
# Intensities are clipped to these quantiles, so that a speck of metal cannot decide a correlation.
_KEPT_QUANTILES = (0.01, 0.99)

#: The index of an atlas, and a phrase that says what is wrong with it.
Fault = tuple[int, str]


class _Sample(NamedTuple):
    """Some of the voxels that at least one atlas labelled as foreground.

    Attributes:
        target: (voxels, channels) The target's intensities.
        scans: (atlases, voxels, channels) The atlases' intensities.
        votes: (voxels, atlases) The atlases' labels.
    """

    target: np.ndarray
    scans: np.ndarray
    votes: np.ndarray


def warn_of_misregistration(maps: LabelMaps, scans: Scans) -> None:
    """Warn once of each atlas that fits far worse than the others, giving its first fault."""
    sample = _sample(maps, scans)
    if sample is None:
        return
    raters = maps.votes.raters
    faults = _intensity_faults(sample)
    if maps.unlabelled is None and len(raters) > 2:
        faults += _overlap_faults(sample.votes)
    faults += _emptiness_faults(sample.scans)

    first_faults: dict[int, str] = {}
    for atlas, fault in faults:
        first_faults.setdefault(atlas, fault)
    for atlas, fault in sorted(first_faults.items()):
        warn(
            f"Rater {raters[atlas]} looks badly registered: {fault}. Register it again, or drop it."
        )


def _sample(maps: LabelMaps, scans: Scans) -> _Sample | None:
    """Sample the labelled voxels evenly. Return None if there are too few to judge by."""
    votes = maps.votes.votes
    is_marked = ((votes != BACKGROUND) & (votes != maps.unlabelled)).any(axis=1)
    # This image has each marked voxel's item, and -1 at all other voxels.
    marked_items = np.where(is_marked, np.arange(len(votes)), -1).astype(np.int32)
    item_image = maps.paint(marked_items, elsewhere=-1)
    marked_voxels = np.flatnonzero(item_image.ravel(maps.order) >= 0)
    if len(marked_voxels) < _FEWEST_VOXELS:
        return None

    step = 1 + len(marked_voxels) // _MOST_VOXELS
    coordinates = np.unravel_index(marked_voxels[::step], item_image.shape, maps.order)
    return _Sample(
        target=scans.target[coordinates],
        scans=np.array([scans.by_rater[rater][coordinates] for rater in maps.votes.raters]),
        votes=votes[item_image[coordinates]],
    )


def _intensity_faults(sample: _Sample) -> list[Fault]:
    """Find the scans that correlate poorly with the target, channel by channel.

    If the scans as a whole do not resemble the target in a channel, this warns of that instead.
    """
    faults = []
    channels = sample.target.shape[1]
    for channel in range(channels):
        in_channel = f" in channel {channel + 1}" if channels > 1 else ""
        correlations = _correlations(sample.scans[..., channel], sample.target[:, channel])
        best = max(correlations)
        if best < _UNRELATED:
            warn(
                f"No atlas's scan resembles the target{in_channel} (correlation at most "
                f"{best:.2f}). They must be registered to it, and of the same contrast. "
                f"{ADD_REGISTER}"
            )
            continue
        typical = np.median(correlations)
        if typical < _UNREGISTERED and _has_detail(sample.target[:, channel]):
            warn(
                f"The atlases do not look registered to the target{in_channel}: their scans' "
                f"typical correlation with it is {typical:.2f}. {ADD_REGISTER}"
            )
            continue
        for atlas, figure in _poor_fits(correlations):
            fault = f"its scan's correlation with the target{in_channel} is {figure}"
            faults.append((atlas, fault))
    return faults


def _correlations(scans: np.ndarray, target: np.ndarray) -> list[float]:
    """Return the Pearson correlation of each row of (atlases, voxels) with a (voxels,) target.

    If the target has detail, the voxels where it is empty, at its lowest value, are left out.
    """
    if _has_detail(target):
        is_filled = target > target.min()
        scans = scans[:, is_filled]
        target = target[is_filled]
    standard_target = _standardised(target)
    return [float(np.mean(_standardised(scan) * standard_target)) for scan in scans]


def _has_detail(target: np.ndarray) -> bool:
    """Tell a real scan from a drawing, by how many values it has above its lowest."""
    return len(np.unique(target)) > _FEWEST_VALUES


def _standardised(values: np.ndarray) -> np.ndarray:
    """Clip the extreme values, and scale the rest to a mean of 0 and a variance of 1."""
    values = values.astype(float)
    low, high = np.quantile(values, _KEPT_QUANTILES)
    if low < high:
        values = values.clip(low, high)
    return (values - values.mean()) / (values.std() or 1)


def _overlap_faults(votes: np.ndarray) -> list[Fault]:
    """Find the atlases whose labels overlap poorly with the median of (voxels, atlases) votes.

    The median vote is the majority's wherever there is a majority.
    """
    median_vote = np.sort(votes, axis=1)[:, votes.shape[1] // 2, None]
    overlaps = ((votes == median_vote) & (median_vote != BACKGROUND)).sum(axis=0)
    summed_sizes = (votes != BACKGROUND).sum(axis=0) + np.count_nonzero(median_vote != BACKGROUND)
    dice = 2 * overlaps / summed_sizes.clip(min=1)
    return [
        (atlas, f"its labels' Dice with the others' is {figure}")
        for atlas, figure in _poor_fits(dice.tolist())
    ]


def _emptiness_faults(scans: np.ndarray) -> list[Fault]:
    """Find the atlases whose scan is empty on far more of the voxels than the others' are.

    A scan of (atlases, voxels, channels) is empty where every channel has its lowest value.
    """
    is_empty = (scans == scans.min(axis=1, keepdims=True)).all(axis=2)
    empty_shares = is_empty.mean(axis=1)
    typical_share = np.sort(empty_shares)[(len(empty_shares) - 1) // 2]
    return [
        (atlas, f"its scan is empty on {empty_shares[atlas]:.0%} of the labels")
        for atlas in np.flatnonzero(empty_shares > typical_share + _MUCH_EMPTIER).tolist()
    ]


def _poor_fits(fits: Sequence[float]) -> Iterator[tuple[int, str]]:
    """Yield each atlas whose fit is far under the median, with its figure as text.

    The text gives the median too, unless that is itself poor.
    """
    typical = sorted(fits)[len(fits) // 2]
    least_acceptable = max(_POOR_FIT * typical, _UNRELATED)
    comparison = f", against a typical {typical:.2f}" if typical >= least_acceptable else ""
    for atlas, fit in enumerate(fits):
        if fit < least_acceptable:
            yield atlas, f"{fit:.2f}{comparison}"
