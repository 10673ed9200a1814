"""Mending clusters of boxes or circles, which were made from their centres alone.

A small object in the middle of a large one shares its centre, and raters' centres of a large object
may lie further apart than those of two small ones.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import fusion
from fusion.em import group_medians
from fusion_clicks.batches import pass_on_identities
from fusion_clicks.gathering import with_new_candidates

_OTHER_SIZE = 1.6  # times as wide, from which one rater's two marks are on two objects
_SAME_OBJECT = 0.5  # intersection over union, as in the Pascal VOC challenge
_NEAREST = 8  # groups that are looked at for one to join


def regrouped(found: fusion.DetectionResult) -> fusion.DetectionResult:
    clicks, known = found.clicks, len(found.candidates)
    if (sides := clicks.sides) is None:
        return found
    sides = np.where(sides > 0, sides, np.nan)
    # Each stray mark is a group of its own, numbered after the candidates.
    before = np.where(found.assignment < 0, known + np.arange(len(sides)), found.assignment)
    group = _joined_by_overlap(clicks, sides, _split_by_size(clicks, sides, before))
    changed = np.isin(before, before[np.isin(group, group[group != before])])
    if not changed.any():
        return found
    scatter = np.full(len(clicks.images), found.details["scatter"])
    result = with_new_candidates(found, scatter, group, changed)
    result.details = found.details
    if clicks.earlier is not None:
        pass_on_identities(clicks.earlier.candidates, result, scatter)
    return result


def _split_by_size(clicks: fusion.Clicks, sides: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Cut groups at each leap in size, if some rater has marks on both sides of one."""
    size = np.sqrt(sides.prod(axis=1))
    order = np.lexsort((size, group))
    is_new = (np.diff(group[order]) > 0) | (size[order][1:] > _OTHER_SIZE * size[order][:-1])
    part = np.empty(len(order), int)
    part[order] = np.append(0, np.cumsum(is_new))
    voices = np.unique(np.column_stack([group, clicks.look, part]), axis=0)
    is_in_two = (np.diff(voices[:, :2], axis=0) == 0).all(axis=1)
    return np.where(np.isin(group, voices[1:, 0][is_in_two]), group.max() + 1 + part, group)


def _joined_by_overlap(clicks: fusion.Clicks, sides: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Join groups that have no rater in common, and that overlap each other more than any other."""
    apart = 2 * np.linalg.norm(np.ptp(clicks.coordinates, axis=0)) + 1
    while True:
        names, first, member = np.unique(group, return_index=True, return_inverse=True)
        own, image = np.arange(len(names)), clicks.image[first]
        centres, spans = (
            np.column_stack([group_medians(axis, member, len(names)) for axis in values.T])
            for values in (clicks.coordinates, sides)
        )
        places = np.column_stack([image * apart, centres])
        near = KDTree(places).query(places, _NEAREST + 1)[1].clip(max=len(names) - 1)
        overlap = _overlaps(centres, spans, near) * (image[near] == image[:, None])
        one, slot = np.nonzero(overlap >= _SAME_OBJECT)
        who = sparse.csr_array((np.ones(len(member)), (member, clicks.look)))
        overlap[one, slot] *= who[one].multiply(who[near[one, slot]]).sum(axis=1) == 0
        other, is_close = near[own, overlap.argmax(axis=1)], overlap.max(axis=1) >= _SAME_OBJECT
        if not (joins := is_close & is_close[other] & (other[other] == own)).any():
            return group
        group = names[np.where(joins, np.minimum(own, other), own)][member]


def _overlaps(centres: np.ndarray, spans: np.ndarray, near: np.ndarray) -> np.ndarray:
    """(boxes, near) Intersection over union; 0 without sizes, or on different slices."""
    gaps, own, theirs = np.abs(centres[near] - centres[:, None]), spans[:, None], spans[near]
    shared = ((own + theirs) / 2 - gaps[..., :2]).clip(0, np.minimum(own, theirs)).prod(axis=2)
    overlap = shared / (own.prod(axis=2) + theirs.prod(axis=2) - shared)
    return np.nan_to_num(overlap) * (gaps[..., 2:] == 0).all(axis=2)
