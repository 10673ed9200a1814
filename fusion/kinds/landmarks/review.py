"""Finding points that were misplaced or swapped, whichever method fused them."""

from dataclasses import dataclass

import numpy as np

from fusion.core.measurements import group_medians
from fusion.kinds.landmarks.observation import Landmarks

# In units of the median distance of the landmark's points from their fused positions. With
# Gaussian scatter in two dimensions, one point in 65,000 lies beyond 4.
_MISPLACED, _SUSPECT = 4.0, 2.0
# A name's own median counts as much as that of all names once it rests on this many points.
_POOLING = 10
# Where raters agree almost exactly, no distance under this share of the landmarks' span is flagged.
_NEGLIGIBLE = 0.01
# A point this many times nearer to another's place than to its own is suspect, whatever is usual.
_PLAINLY = 8
_MOST_SUSPECTS = 500  # of one rater on one image, whose pairs are tried for swaps


@dataclass(frozen=True, eq=False)
class Review:
    """Each rater's point, held against the fused one.

    Attributes:
        distance: (points,) From the fused position.
        misplaced: (points,) Whether that is far beyond what is usual for this landmark.
        swapped_with: (points,) The item that it was mixed up with, or -1.
    """

    distance: np.ndarray
    misplaced: np.ndarray
    swapped_with: np.ndarray

    @property
    def flagged(self) -> np.ndarray:
        return self.misplaced | (self.swapped_with >= 0)


def review(given: Landmarks, positions: np.ndarray, voices: np.ndarray) -> Review:
    distance = np.linalg.norm(given.values - positions[given.item], axis=1)
    # Of two raters' points neither is the odd one out, so each is held against the other.
    is_pair = (voices == 2)[given.item] & (np.bincount(given.item) == 2)[given.item]
    middle = given.means(given.values, given.voice)[given.item]
    others = np.where(is_pair[:, None], 2 * middle - given.values, positions[given.item])
    apart = np.linalg.norm(given.values - others, axis=1) / np.where(is_pair, 2, 1)
    usual = _usual_distances(given, apart, (voices > 1)[given.item], positions)
    ratio = apart / usual[given.group[given.item]]
    return Review(distance, ratio > _MISPLACED, _swaps(given, others, ratio))


def _usual_distances(
    given: Landmarks, apart: np.ndarray, is_checked: np.ndarray, positions: np.ndarray
) -> np.ndarray:
    """(names,)"""
    span = np.linalg.norm(np.ptp(positions[given.image == given.image[0]], axis=0))
    least = max(_NEGLIGIBLE * span / _MISPLACED, 1e-300)
    if not is_checked.any():
        return np.full(len(given.names), np.inf)
    # A median, or a rater's outweighing the rest, puts the fused position on some point.
    name = np.where(is_checked & (apart > 0), given.group[given.item], -1)
    share = np.mean(apart[is_checked] > 0)
    overall = np.median(apart[name >= 0] if share > 0.5 else apart[is_checked])
    points = np.bincount(name[name >= 0], minlength=len(given.names)) * (share > 0.5)
    own = np.nan_to_num(group_medians(apart, name, len(given.names)))
    # In logarithms, so that a name whose few points are all far apart stays suspect.
    logs = np.log(np.maximum(own, least)) * points + np.log(max(overall, least)) * _POOLING
    return np.exp(logs / (points + _POOLING))


def _swaps(given: Landmarks, others: np.ndarray, ratio: np.ndarray) -> np.ndarray:
    """Two points of one rater, each far from its own landmark and much nearer to the other's."""
    swapped = np.full(len(ratio), -1)
    look = given.image[given.item] * len(given.raters) + given.rater
    is_plain = _lie_on_another(given.values, others, look)
    suspects = np.flatnonzero((ratio > _SUSPECT) | is_plain)
    look = look[suspects]
    order = np.argsort(look, kind="stable")
    for own in np.split(suspects[order], np.flatnonzero(np.diff(look[order])) + 1):
        if not 2 <= len(own) <= _MOST_SUSPECTS:
            continue
        gaps = np.linalg.norm(given.values[own, None] - others[own], axis=2)
        fits = gaps / np.diagonal(gaps)[:, None]
        both = np.maximum(fits, fits.T)
        partner = both.argmin(axis=1)
        is_clear = np.maximum(ratio[own], ratio[own[partner]]) > _MISPLACED
        is_clear |= is_plain[own] & is_plain[own[partner]]
        is_swap = is_clear & (both.min(axis=1) < 0.5) & (partner[partner] == np.arange(len(own)))
        swapped[own[is_swap]] = given.item[own[partner[is_swap]]]
    return swapped


def _lie_on_another(points: np.ndarray, others: np.ndarray, look: np.ndarray) -> np.ndarray:
    """(points,) This tells even of a pair that is swapped so often that it looks usual."""
    from scipy.spatial import KDTree

    own = np.linalg.norm(points - others, axis=1)
    apart = look * (own.max() + 1)
    tree = KDTree(np.column_stack([apart, others]), balanced_tree=False)
    return _PLAINLY * tree.query(np.column_stack([apart, points]))[0] < own


def mirrored_raters(given: Landmarks) -> list[str]:
    """Those whose points on some image fit the others' far better with x and y negated."""
    if given.values.shape[1] < 3:
        return []
    totals, sizes = given.means(given.values, np.ones(len(given.item))), np.bincount(given.item)
    is_pair = (sizes == 2)[given.item, None]
    others = np.where(is_pair, 2 * totals[given.item] - given.values, given.medians()[given.item])
    look = given.image[given.item] * len(given.raters) + given.rater
    looks, look = np.unique(look, return_inverse=True)
    as_given, flipped = (
        group_medians(np.linalg.norm(given.values * signs - others, axis=1), look, len(looks))
        for signs in ([1, 1, 1], [-1, -1, 1])
    )
    is_mirrored = (4 * flipped < as_given) & (np.bincount(look) > 2)
    return [given.raters[rater] for rater in np.unique(looks[is_mirrored] % len(given.raters))]
