"""The counts that the confusion-matrix methods start from, and the estimate that they return.

Confusion counts have the shape (raters, true, observed). With many classes they are held sparsely,
but still act as arrays.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

import fusion

if TYPE_CHECKING:
    from fusion.em import ConfusionFit, Tally


def initial_tally(ratings: fusion.Ratings, posterior: Any = None) -> Tally:
    """Return the expected counts for the first M-step.

    The sparse (items, classes) `posterior` stands in for an E-step, and by default is the vote
    shares. Known items have their known class instead. They count towards the confusion matrices,
    but not towards the class prior.
    """
    from fusion import em

    if posterior is None:
        posterior = em.vote_shares(ratings)
    posterior = em.with_known(ratings, posterior)
    confusion_counts = em.count_confusion(ratings, posterior, compact=True)

    unknown_counts = ratings.counts
    if ratings.known is not None:
        unknown_counts = ratings.counts * (ratings.known < 0)
    return em.Tally(confusion_counts, posterior.T @ unknown_counts)


def class_prior(tally: Tally, smoothing: float = 0) -> np.ndarray:
    """Return the M-step's class prior, of shape (classes,), with `smoothing` added to each count.

    If every item is known there are no counts, and the prior is uniform.
    """
    n_classes = len(tally.classes)
    class_counts = tally.classes + smoothing if tally.classes.any() else np.ones(n_classes)
    return class_counts / class_counts.sum()


def rater_prior_counts(ratings: fusion.Ratings) -> np.ndarray:
    """Return the confusion counts from an earlier run, or zeros if there was none."""
    from fusion import em

    if ratings.rater_prior is not None:
        return ratings.rater_prior
    # Unlike np.zeros, this gives sparse matrices where there are many classes.
    return 0 * em.even_errors(ratings, accuracy=1)


def trusted_evidence(ratings: fusion.Ratings) -> np.ndarray:
    """Count the ratings behind each row of the confusion matrices that do not depend on EM.

    They are those of known items and those of the rater prior. The shape is (raters, true).
    """
    from fusion import em

    counts = rater_prior_counts(ratings)
    if ratings.known is not None:
        known_posterior = em.one_hot(ratings.known, len(ratings.classes))
        counts = counts + em.count_confusion(ratings, known_posterior, compact=True)
    return counts.sum(axis=2)


def to_estimate(fit: ConfusionFit, **details: Any) -> fusion.LabelEstimate:
    """Return an EM fit as an estimate, whose details are the class prior and `details`."""
    return fusion.LabelEstimate(
        posterior=fit.posterior,
        counts=fit.counts,
        confusion=fit.model.confusion,
        converged=fit.converged,
        iterations=fit.iterations,
        details={"prior": fit.model.prior, **details},
    )
