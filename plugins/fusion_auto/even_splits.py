"""Sharing out evenly split voxels so that each label has the raters' typical volume."""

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
        volumes += ratings.counts @ shares - em.count_confusion(ratings, shares).sum(axis=2)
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
            quota = np.clip([np.floor(wanted[label]), np.ceil(wanted[label])], 0, len(voxel))
            claims[label] = lead[voxel] * (1 - 2 * side), labels[voxel, 1 - side], quota

    for _ in range(_MOST_ROUNDS):
        moves = np.zeros(len(bonus))
        for label, (own_lead, rival, quota) in claims.items():
            margins = own_lead + bonus[label] - bonus[rival]
            won = np.count_nonzero(margins > 0)
            if won != (nearest := int(np.clip(won, *quota))):
                # Two classes that want the same voxels both move, so each goes half of the way.
                contested = np.mean(~np.isnan(wanted[rival]))
                moves[label] = -_cut(margins, nearest) * (1 - contested / 2)
        if not moves.any():
            break
        bonus += moves
    return np.where(lead + bonus[labels[:, 0]] >= bonus[labels[:, 1]], labels[:, 0], labels[:, 1])


def _cut(values: np.ndarray, above: int) -> float:
    """A level with so many of the values above it."""
    padded = np.concatenate([values, [values.min() - 1, values.max() + 1]])
    places = [len(values) - above, len(values) - above + 1]
    return float(np.partition(padded, places)[places].mean())
