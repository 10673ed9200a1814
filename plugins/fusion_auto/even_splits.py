"""Sharing out evenly split voxels so that each label has the raters' typical volume."""

import math

import numpy as np

import fusion

# On a hundred labels, volumes are then within a fraction of a percent.
_MOST_ROUNDS = 20


def typical_volumes(ratings: fusion.Ratings) -> np.ndarray:
    """(classes,) The median of the raters' volumes.

    A rater who left voxels unlabelled is taken to have given them their vote shares.
    """
    from fusion import em

    raters, classes = len(ratings.raters), len(ratings.classes)
    voxels = ratings.per_rating(ratings.counts)
    volumes = np.bincount(ratings.rater * classes + ratings.label, voxels, raters * classes)
    volumes = volumes.reshape(raters, classes)
    present = volumes.any(axis=1)
    if (ratings.sizes < present.sum()).any():
        shares = em.vote_shares(ratings)
        labelled = em.count_confusion(ratings, shares, compact=True).sum(axis=2)
        volumes += ratings.counts @ shares - labelled
    return np.median(volumes[present], axis=0)


def share_out(labels: np.ndarray, lead: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """(voxels,) One of each voxel's two labels, so that each class gets what it wants, if it can.

    Each class has a bonus that is added to its scores. In every round each moves its bonus to
    where it would win just as many voxels as it wants. No class goes first, so their numbering
    has no say.

    Args:
        labels: (voxels, 2) The classes that tie.
        lead: (voxels,) How much the first one's score exceeds the second's.
        wanted: (classes,) Numbers of these voxels; NaN for the background, which takes the rest.
    """
    bonus, claims = np.zeros(len(wanted)), {}
    order = np.argsort(labels.ravel(), kind="stable")
    present, first = np.unique(labels.ravel()[order], return_index=True)
    for label, entries in zip(present, np.split(order, first[1:]), strict=True):
        if not np.isnan(wanted[label]):
            voxel, side = np.divmod(entries, 2)
            quota = [min(max(end(wanted[label]), 0), len(voxel)) for end in (math.floor, math.ceil)]
            rival = labels[voxel, 1 - side]
            # Two classes that want the same voxels both move, so each goes half of the way.
            stride = 1 - np.mean(~np.isnan(wanted[rival])) / 2
            claims[label] = lead[voxel] * (1 - 2 * side), rival, *quota, stride

    for _ in range(_MOST_ROUNDS):
        moves = np.zeros(len(bonus))
        for label, (own_lead, rival, fewest, most, stride) in claims.items():
            margins = own_lead + bonus[label] - bonus[rival]
            if not fewest <= (won := np.count_nonzero(margins > 0)) <= most:
                moves[label] = -_cut(margins, fewest if won < fewest else most) * stride
        if not moves.any():
            break
        bonus += moves
    return np.where(lead + bonus[labels[:, 0]] >= bonus[labels[:, 1]], labels[:, 0], labels[:, 1])


def _cut(values: np.ndarray, above: int) -> float:
    """A level with so many of the values above it."""
    if not above:
        return values.max() + 0.5
    if above == len(values):
        return values.min() - 0.5
    ranked = np.partition(values, place := len(values) - above)
    return (ranked[:place].max() + ranked[place]) / 2
