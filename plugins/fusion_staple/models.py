"""Pieces that the confusion-matrix methods share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import fusion

if TYPE_CHECKING:
    from fusion.em import ConfusionFit, Tally


def first_tally(ratings: fusion.Ratings, shares: Any = None) -> Tally:
    """Counts that take the vote shares, or `shares`, as the truth wherever it is not known."""
    from fusion import em

    shares = em.with_known(ratings, em.vote_shares(ratings) if shares is None else shares)
    unknown = True if ratings.known is None else ratings.known < 0
    counts = em.count_confusion(ratings, shares, compact=True)
    return em.Tally(counts, shares.T @ (ratings.counts * unknown))


def class_shares(tally: Tally, smoothing: float = 0) -> np.ndarray:
    """The adaptive class prior; even, if every item is known."""
    counts = tally.classes + smoothing if tally.classes.any() else np.ones(len(tally.classes))
    return counts / counts.sum()


def outside_counts(ratings: fusion.Ratings) -> np.ndarray:
    """(raters, true, observed) from an earlier run; zeros if there was none."""
    from fusion import em

    return 0 * em.even_errors(ratings, 1) if ratings.rater_prior is None else ratings.rater_prior


def trusted_evidence(ratings: fusion.Ratings) -> np.ndarray:
    """(raters, true) How many ratings stand behind a rater's figures, apart from EM's guesses."""
    from fusion import em

    counts = outside_counts(ratings)
    if ratings.known is not None:
        certain = em.one_hot(ratings.known, len(ratings.classes))
        counts = counts + em.count_confusion(ratings, certain, compact=True)
    return counts.sum(axis=2)


def to_estimate(fit: ConfusionFit, **details: Any) -> fusion.LabelEstimate:
    return fusion.LabelEstimate(
        fit.posterior,
        fit.counts,
        fit.model.confusion,
        converged=fit.converged,
        iterations=fit.iterations,
        details={"prior": fit.model.prior, **details},
    )
