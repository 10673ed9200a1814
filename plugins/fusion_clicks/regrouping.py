"""Helpers for the steps that move clicks between candidates after the mixture has been fitted.

Those steps work on groups. A `group` array gives each click an integer, which is the same for the
clicks that are taken to be on one object. The integers need not be consecutive.
"""

from __future__ import annotations

import numpy as np

import fusion


def groups_of(result: fusion.DetectionResult) -> np.ndarray:
    """Return each click's group in a result. Shape: (clicks,).

    A candidate's clicks have its index. A stray click is a group by itself, and has its index plus
    the number of candidates.
    """
    stray_group = len(result.candidates) + np.arange(len(result.assignment))
    return np.where(result.assignment < 0, stray_group, result.assignment)


def group_means(group_index: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the (groups, dimensions) means of the points. `group_index` has no gaps."""
    sums = np.column_stack([np.bincount(group_index, weights=axis) for axis in points.T])
    return sums / np.bincount(group_index)[:, None]


def is_mutual(partner: np.ndarray, has_partner: np.ndarray) -> np.ndarray:
    """Return whether each group is the chosen partner of its own partner. Shape: (groups,).

    `partner` holds indices of groups. It means nothing where `has_partner` is False.
    """
    is_chosen_back = partner[partner] == np.arange(len(partner))
    return has_partner & has_partner[partner] & is_chosen_back


def join_partners(numbers: np.ndarray, partner: np.ndarray, joins: np.ndarray) -> np.ndarray:
    """Return the groups' numbers after each group that `joins` has been joined with its partner.

    Both take the lower of their two numbers. All the arrays are (groups,).
    """
    return np.where(joins, np.minimum(numbers, numbers[partner]), numbers)


def with_new_candidates(
    result: fusion.DetectionResult, scatter: np.ndarray, group: np.ndarray, changed: np.ndarray
) -> fusion.DetectionResult:
    """Return a result in which each group of changed clicks is a new candidate.

    The candidates that those clicks came from are removed, and their other clicks become stray.

    Args:
        scatter: (images,) Each image's scatter.
        group: (clicks,) Each click's new group.
        changed: (clicks,) Whether each click is in a group that is to become a candidate.
    """
    clicks = result.clicks
    _, first_click, group_index = np.unique(group[changed], return_index=True, return_inverse=True)
    image = clicks.image[changed][first_click]
    new = _candidates_of_groups(image, clicks.coordinates[changed], group_index, scatter)

    is_kept = ~np.isin(np.arange(len(result.candidates)), result.assignment[changed])
    new_index = np.where(is_kept, np.cumsum(is_kept) - 1, -1)
    # A stray click's assignment of -1 picks the appended value, so the click stays stray.
    assignment = np.append(new_index, -1)[result.assignment]
    assignment[changed] = is_kept.sum() + group_index

    became_stray = (result.assignment >= 0) & (assignment < 0)
    inlier = np.where(became_stray, 0, result.inlier)
    inlier[changed] = 1
    return fusion.DetectionResult(
        clicks=clicks,
        candidates=fusion.Candidates.join([result.candidates.take(is_kept), new]),
        assignment=assignment,
        inlier=inlier,
        iterations=result.iterations,
        converged=result.converged,
    )


def _candidates_of_groups(
    image: np.ndarray, points: np.ndarray, group_index: np.ndarray, scatter: np.ndarray
) -> fusion.Candidates:
    """Return a candidate with the mean and covariance of each group. `image` is (groups,)."""
    means = group_means(group_index, points)
    offsets = points - means[group_index]
    # The squares start as if one more click had fallen at the usual scatter, so that even a group
    # of two has a covariance of full rank.
    sum_of_squares = scatter[image, None, None] ** 2 * np.eye(points.shape[1])
    np.add.at(sum_of_squares, group_index, offsets[:, :, None] * offsets[:, None])
    covariances = sum_of_squares / np.bincount(group_index)[:, None, None]
    return new_candidates(image, means, covariances)


def new_candidates(
    image: np.ndarray, position: np.ndarray, covariance: np.ndarray
) -> fusion.Candidates:
    """Return candidates that have a probability of 1 and no identity yet."""
    return fusion.Candidates(
        image=image,
        position=position,
        covariance=covariance,
        probability=np.ones(len(image)),
        identity=np.full(len(image), -1),
    )
