"""Warnings for the ways that confusion-matrix EM fails without saying so."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

import fusion

if TYPE_CHECKING:
    from fusion.em import ConfusionFit

_ENOUGH = 10  # ratings of a label, below which a rater's figures for it are mostly noise
_FLIPPED_SHARE = 0.1
_REMEDY = "Use -m stapler with training labels (--known) or a prior (-p typical_accuracy=0.8)"


def _some(names: list[object]) -> str:
    return ", ".join(map(str, names[:5])) + (f" and {len(names) - 5:,} more" if names[5:] else "")


def warn_of_inversion(
    ratings: fusion.Ratings, fit: ConfusionFit, trusted: np.ndarray, context: fusion.Context
) -> None:
    """Warn where the vote is overruled because its raters are held to mean another label.

    `trusted` (raters, true) counts the ratings of known truth that could justify such a belief.
    """
    from fusion import em

    voted, _, tied = em.decide(em.vote_shares(ratings))
    fused = em.decide(fit.posterior)[0]
    overruled = (voted != fused) & ~tied
    if not overruled.any():
        return
    part, confusion, classes = ratings.take(overruled), fit.model.confusion, len(ratings.classes)
    true = part.per_rating(fused[overruled])
    backers = part.label == part.per_rating(voted[overruled])
    flipped = backers & (
        confusion[part.rater, true, part.label] > confusion[part.rater, true, true]
    )
    if not ratings.from_images:
        # Crowd workers often favour one class, and seeing through that is no inversion.
        as_said = confusion[part.rater, part.label, part.label]
        flipped &= confusion[part.rater, true, part.label] > as_said
    flipped &= trusted[part.rater, true] < 1
    # An item counts if most of the raters who won the vote are read as meaning the other label.
    is_flipped = np.add.reduceat(2 * flipped - 1 * backers, part.starts[:-1]) > 0
    sizes = np.bincount(voted, ratings.counts, classes), np.bincount(fused, ratings.counts, classes)
    swaps = np.zeros((classes, classes))
    np.add.at(swaps, (voted[overruled], fused[overruled]), part.counts * is_flipped)
    serious = (swaps >= _ENOUGH) & (swaps >= _FLIPPED_SHARE * np.minimum.outer(*sizes))
    if not serious.any():
        return
    pairs = sorted(np.argwhere(serious).tolist(), key=lambda pair: -swaps[tuple(pair)])
    blamed = flipped & serious[part.label, true]
    blame = np.bincount(part.rater[blamed], part.per_rating(part.counts)[blamed])
    raters = [ratings.raters[r] for r in np.argsort(-blame, kind="stable") if blame[r]]
    labels = [f"{ratings.classes[said]} as {ratings.classes[meant]}" for said, meant in pairs]
    context.warn(
        f"Possible label inversion: the estimate reads {_some([*labels])} from the raters "
        f"{_some([*raters])}, and so overrules the vote on {swaps[serious].sum():,.0f} voxels or "
        f"items. {_REMEDY}, or compare with -m vote."
    )


def warn_of_thin_evidence(
    ratings: fusion.Ratings, counts: np.ndarray, context: fusion.Context
) -> None:
    """`counts` (raters, true, observed) include whatever priors and training supply."""
    evidence = counts.sum(axis=2)
    used = np.zeros(evidence.shape, bool)
    used[ratings.rater, ratings.label] = True
    thin = (evidence < _ENOUGH) & (used | (evidence >= 0.5))
    if thin.any():
        raters = [ratings.raters[index] for index in np.flatnonzero(thin.any(axis=1))]
        labels = [ratings.classes[index] for index in np.flatnonzero(thin.any(axis=0))]
        context.warn(
            f"Too little data: the figures of the raters {_some([*raters])} for the labels "
            f"{_some([*labels])} rest on fewer than {_ENOUGH} ratings, so labels may flip. "
            f"{_REMEDY}."
        )
