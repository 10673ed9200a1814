"""Sharing out evenly split voxels so that each label has the raters' typical volume."""

import math
from typing import NamedTuple

import numpy as np

import fusion

# After this many rounds, the volumes of a hundred labels are within a fraction of a percent.
_MOST_ROUNDS = 20
# A class that should win all of its ties, or none, clears the last of them by this many log-odds.
_CLEARANCE = 0.5


class _Claim(NamedTuple):
    """One class's stake in the tied voxels at which it is a candidate.

    Attributes:
        lead: (voxels,) How much its score exceeds its rival's at each of those voxels.
        rival: (voxels,) The other candidate at each.
        fewest: The fewest of them that it should win.
        most: The most of them that it should win.
        step_size: The share of the way to its ideal bonus that it moves in one round.
    """

    lead: np.ndarray
    rival: np.ndarray
    fewest: int
    most: int
    step_size: float


def typical_volumes(ratings: fusion.Ratings) -> np.ndarray:
    """Return the median of the raters' volumes of each class, in voxels, of shape (classes,).

    A rater who left some voxels unlabelled is taken to have given them their vote shares. A rater
    who labelled nothing is left out.
    """
    from fusion import em

    n_raters = len(ratings.raters)
    n_classes = len(ratings.classes)
    volumes = np.bincount(
        ratings.rater * n_classes + ratings.label,
        weights=ratings.per_rating(ratings.counts),
        minlength=n_raters * n_classes,
    ).reshape(n_raters, n_classes)
    has_labelled = volumes.any(axis=1)

    if (ratings.sizes < has_labelled.sum()).any():
        shares = em.vote_shares(ratings)
        shares_everywhere = ratings.counts @ shares
        shares_where_labelled = em.count_confusion(ratings, shares, compact=True).sum(axis=2)
        volumes += shares_everywhere - shares_where_labelled
    return np.median(volumes[has_labelled], axis=0)


def share_out(candidates: np.ndarray, lead: np.ndarray, quotas: np.ndarray) -> np.ndarray:
    """Choose one of each voxel's two candidates, so that each class meets its quota if it can.

    Each class has a bonus that is added to its scores. In every round, each class moves its bonus
    towards the value at which it would win just its quota. All move at once, so the numbering of
    the classes has no effect.

    Args:
        candidates: (voxels, 2) The classes that tie.
        lead: (voxels,) How much the first one's score exceeds the second's.
        quotas: (classes,) How many of these voxels each class should get. The background has NaN,
            and takes the rest.

    Returns:
        (voxels,) The chosen classes.
    """
    claims = _claims_by_class(candidates, lead, quotas)
    bonus = np.zeros(len(quotas))
    for _ in range(_MOST_ROUNDS):
        moves = np.zeros(len(quotas))
        for label, claim in claims.items():
            margins = claim.lead + bonus[label] - bonus[claim.rival]
            n_won = np.count_nonzero(margins > 0)
            if n_won < claim.fewest:
                moves[label] = -_threshold(margins, claim.fewest) * claim.step_size
            elif n_won > claim.most:
                moves[label] = -_threshold(margins, claim.most) * claim.step_size
        if not moves.any():
            break
        bonus += moves

    first = candidates[:, 0]
    second = candidates[:, 1]
    first_wins = lead + bonus[first] >= bonus[second]
    return np.where(first_wins, first, second)


def _claims_by_class(
    candidates: np.ndarray, lead: np.ndarray, quotas: np.ndarray
) -> dict[int, _Claim]:
    """Return the claim of each candidate class that has a quota. See `share_out` for the shapes."""
    # Group the cells of `candidates` by the class that they hold.
    order = np.argsort(candidates.ravel(), kind="stable")
    labels, group_starts = np.unique(candidates.ravel()[order], return_index=True)
    cells_by_label = np.split(order, group_starts[1:])

    claims = {}
    for label, cells in zip(labels, cells_by_label, strict=True):
        if np.isnan(quotas[label]):
            continue
        voxels, column = np.divmod(cells, 2)
        rival = candidates[voxels, 1 - column]
        quota = min(max(quotas[label], 0), len(voxels))
        # Two classes that want the same voxels both move, so each goes only half of the way.
        share_with_moving_rival = np.mean(~np.isnan(quotas[rival]))
        claims[label] = _Claim(
            lead=np.where(column == 0, lead[voxels], -lead[voxels]),
            rival=rival,
            fewest=math.floor(quota),
            most=math.ceil(quota),
            step_size=1 - share_with_moving_rival / 2,
        )
    return claims


def _threshold(values: np.ndarray, n_above: int) -> float:
    """Return a threshold that has `n_above` of the values above it."""
    if n_above == 0:
        return values.max() + _CLEARANCE
    if n_above == len(values):
        return values.min() - _CLEARANCE
    n_below = len(values) - n_above
    partitioned = np.partition(values, n_below)
    return (partitioned[:n_below].max() + partitioned[n_below]) / 2
