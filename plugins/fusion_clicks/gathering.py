"""Joining clicks that are too far apart for the mixture, and yet too close for chance.

The mixture holds every cluster near one scatter. Real objects differ in size, and with a few raters
it cannot pay for a cluster of two. That each rater clicks an object once makes up for both.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree
from scipy.special import gamma

import fusion
from fusion_clicks.batches import Batch
from fusion_clicks.chance import log_chance_groups
from fusion_clicks.panels import viewers_of

# Set by hand on the public and simulated sets. docs/constants.md has what each is worth.
# Up to this many raters, groups are also joined two at a time.
_SMALL_PANEL = 5
# The share of loose clicks that may be joined by luck.
_BY_LUCK = 0.02
# In scatters, the widest gap that is closed in a small panel.
_WIDEST = 40.0
_NEAREST = 4  # groups that are looked at for one to join
# A large object has clicks from this share of the raters, and this share of them are not repeats.
_NEARLY_ALL, _DIFFERENT_RATERS = 0.8, 0.9
# A Gaussian of m clicks has a radius of about 0.7 √m times the usual gap between them. A group that
# is far wider than that is several tight objects.
_WIDEST_BLOB = 3.0


def gathered(batch: Batch, found: fusion.DetectionResult) -> fusion.DetectionResult:
    clicks, known = batch.clicks, len(found.candidates)
    viewers = viewers_of(clicks)[clicks.image]
    # Each stray click is a group of its own, numbered after the candidates.
    before = np.where(found.assignment < 0, known + np.arange(len(viewers)), found.assignment)
    group = before.copy()
    is_loose = np.append(found.support, 1)[found.assignment] < _NEARLY_ALL * viewers
    for raters in np.unique(viewers[viewers > 2]):
        loose = np.flatnonzero(is_loose & (viewers == raters))
        for members in _large_objects(batch, loose, before[loose], raters):
            group[members] = known + members[0]
    if len(few := np.flatnonzero((viewers > 1) & (viewers <= _SMALL_PANEL))):
        group[few] = _joined_in_pairs(batch, few, group[few])
    changed = np.isin(group, group[group != before])
    return with_new_candidates(found, batch.scatter, group, changed) if changed.any() else found


def _apart(batch: Batch, image: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, float]:
    """Places with the image as a further coordinate, and the distance within which one lies."""
    reach = 1.5 * float(np.linalg.norm(np.ptp(batch.clicks.coordinates, axis=0))) or 1.0
    return np.column_stack([2 * reach * image, places]), reach


def _means(group: np.ndarray, places: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(group, a) for a in places.T]) / np.bincount(group)[:, None]


def _joined_in_pairs(batch: Batch, chosen: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Join groups that have no rater in common, and that are each other's nearest such group."""
    clicks, dimensions = batch.clicks, batch.clicks.coordinates.shape[1]
    image, places = clicks.image[chosen], clicks.coordinates[chosen]
    bit = 1 << (clicks.look[chosen] - np.searchsorted(clicks.looks[:, 0], image))
    subsets = np.arange(1 << _SMALL_PANEL)
    unit_ball = np.pi ** (dimensions / 2) / gamma(dimensions / 2 + 1)
    while True:
        names, first, member = np.unique(group, return_index=True, return_inverse=True)
        home, raters = image[first], np.zeros(len(names), int)
        np.bitwise_or.at(raters, member, bit)
        census = np.zeros((len(batch.volume), len(subsets)))
        np.add.at(census, (home, raters), 1)
        partners = (census @ ((subsets[:, None] & subsets) == 0))[home, raters]

        centres, reach = _apart(batch, home, _means(member, places))
        gaps, near = KDTree(centres).query(centres, _NEAREST + 1, distance_upper_bound=reach)
        gaps[(np.append(raters, -1)[near] & raters[:, None]) != 0] = np.inf
        own = np.arange(len(names))
        gap, other = gaps.min(axis=1), near[own, gaps.argmin(axis=1)].clip(max=len(names) - 1)
        is_near = gap <= _WIDEST * batch.scatter[home]
        covered = unit_ball * np.where(is_near, gap, 0) ** dimensions / batch.volume[home]
        luck = covered * np.sqrt(partners * partners[other])
        joins = is_near & is_near[other] & (other[other] == own) & (luck < _BY_LUCK)
        if not joins.any():
            return group
        group = names[np.where(joins, np.minimum(own, other), own)][member]


def _large_objects(
    batch: Batch, loose: np.ndarray, group: np.ndarray, raters: int
) -> Iterator[np.ndarray]:
    """The clicks of each place that nearly all of so many raters clicked once.

    `loose` are clicks that may be regrouped, and `group` is where each of those is now.
    """
    clicks, needed = batch.clicks, int(np.ceil(_NEARLY_ALL * raters))
    images = len(batch.volume)
    having = np.bincount(clicks.looks[np.unique(clicks.look[loose]), 0], minlength=images)
    is_enough = having[clicks.image[loose]] >= needed
    loose, group = loose[is_enough], group[is_enough]
    if not len(loose):
        return
    image, look, places = clicks.image[loose], clicks.look[loose], clicks.coordinates[loose]
    points, reach = _apart(batch, image, places)
    _, first, sizes = np.unique(group, return_index=True, return_counts=True)
    # Start from every group, and from enough of the single clicks to hit any large object.
    seeds = np.append(first[sizes > 1], first[sizes == 1][:: max(raters // 8, 1)])
    tree, groups = KDTree(points, balanced_tree=False), np.bincount(image[first], minlength=images)
    centres = points[seeds]
    for _ in range(2):
        centres = points[tree.query(centres, needed)[1]].mean(axis=1)
    gaps, near = tree.query(centres, raters, distance_upper_bound=reach)
    near, home = np.where(np.isfinite(gaps), near, near[:, :1]), image[seeds]
    different = 1 + np.count_nonzero(np.diff(np.sort(look[near], axis=1), axis=1), axis=1)
    near, gaps, home = (values[different >= needed] for values in (near, gaps, home))

    # Of the nearest clicks, take as many as make the least likely group.
    size, made = np.arange(needed, raters + 1), np.bincount(image, minlength=images)[home, None]
    squares = np.cumsum(gaps**2, axis=1)[:, needed - 1 :] + batch.least_scatter**2
    volume, dimensions = batch.volume[home, None], places.shape[1]
    logs = log_chance_groups(size, squares, raters, made, volume, dimensions)
    luck, is_taken = logs.min(axis=1) - np.log(made[:, 0] / raters), np.zeros(len(loose), bool)
    for seed in np.argsort(luck, kind="stable")[: np.count_nonzero(luck < np.log(_BY_LUCK))]:
        members = near[seed, : size[logs[seed].argmin()]]
        if len(set(look[members])) < max(needed, _DIFFERENT_RATERS * len(members)):
            continue
        if is_taken[members].any() or not _is_one_blob(places[members]):
            continue
        if _are_beyond_luck(places[members], group[members], groups[home[seed]], volume[seed, 0]):
            is_taken[members] = True
            yield loose[members]


def _are_beyond_luck(places: np.ndarray, group: np.ndarray, groups: int, volume: float) -> bool:
    """Whether these clicks' present groups, as wholes, lie too close to be unrelated objects."""
    centres = _means(np.unique(group, return_inverse=True)[1], places)
    if not (squares := len(centres) * centres.var(axis=0).sum()):
        return False
    luck = log_chance_groups(len(centres), squares, groups, groups, volume, places.shape[1])
    return bool(luck < np.log(_BY_LUCK * groups))


def _is_one_blob(places: np.ndarray) -> bool:
    usual_gap = np.median(KDTree(places).query(places, [2])[0])
    return places.var(axis=0).sum() <= _WIDEST_BLOB**2 * len(places) * usual_gap**2


def with_new_candidates(
    found: fusion.DetectionResult, scatter: np.ndarray, group: np.ndarray, changed: np.ndarray
) -> fusion.DetectionResult:
    """The groups that the `changed` clicks form replace the candidates that those came from."""
    clicks, places = found.clicks, found.clicks.coordinates[changed]
    _, first, member = np.unique(group[changed], return_index=True, return_inverse=True)
    image, means = clicks.image[changed][first], _means(member, places)
    offsets, dimensions = places - means[member], places.shape[1]
    # As if one more click had fallen at the usual scatter, so that two have a whole covariance.
    squares = scatter[image, None, None] ** 2 * np.eye(dimensions)
    np.add.at(squares, member, offsets[:, :, None] * offsets[:, None])
    covariance = squares / np.bincount(member)[:, None, None]
    new = fusion.Candidates(image, means, covariance, np.ones(len(image)), np.full(len(image), -1))

    kept = ~np.isin(np.arange(len(found.candidates)), found.assignment[changed])
    assignment = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[found.assignment]
    assignment[changed] = kept.sum() + member
    return fusion.DetectionResult(
        clicks=clicks,
        candidates=fusion.Candidates.join([found.candidates.take(kept), new]),
        assignment=assignment,
        inlier=np.where(changed, 1, found.inlier * ((assignment >= 0) | (found.assignment < 0))),
        iterations=found.iterations,
        converged=found.converged,
    )
