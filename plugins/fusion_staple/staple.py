"""STAPLE, with ITK's conventions so that its users get the labels they know."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

import fusion
from fusion_staple import guard, models

if TYPE_CHECKING:
    from fusion.em import ConfusionModel


@dataclass(frozen=True)
class StapleOptions(fusion.LabelOptions):
    max_iter: int = fusion.option(1000, "The most EM iterations.", at_least=1)
    tol: float | None = fusion.option(
        None,
        "Stop when no parameter moves by this much. By default 1e-7 for two labels, else 1e-5.",
        at_least=0,
    )
    prior: Literal["fixed", "adaptive"] = fusion.option(
        "fixed", "Keep the class prior at the raters' label shares, or re-estimate it each time."
    )
    region: Literal["all", "disputed"] = fusion.option(
        "all", "Estimate from every voxel, or only where raters differ and keep the rest as it is."
    )


class Staple(fusion.Fuser):
    """Simultaneous truth and performance level estimation, binary and multi-label.

    EM learns each rater's confusion matrix, and weighs the votes by it. The start, prior and
    stopping rule are those of ITK's STAPLE and MultiLabelSTAPLE filters.

    Warfield, Zou and Wells (2004), IEEE Transactions on Medical Imaging 23, 903-921.
    Rohlfing, Russakoff and Maurer (2004), IEEE Transactions on Medical Imaging 23, 983-994.

    Example: fusion fuse rater*.nii.gz -m staple -p region=disputed -o out.nii.gz
    """

    name = "staple"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated"})
    Options = StapleOptions

    def fuse(
        self, observation: fusion.Ratings, options: StapleOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        return in_region(
            observation,
            options.region,
            lambda part: run_em(part, itk_start(part), np.zeros(1), options, context),
        )


def in_region(
    ratings: fusion.Ratings, region: str, fit: Callable[[fusion.Ratings], fusion.LabelEstimate]
) -> fusion.LabelEstimate:
    from fusion import em

    if region == "all":
        return fit(ratings)
    disputed, shares = ratings.disputed, em.vote_shares(ratings)
    if ratings.known is not None:
        # Known items are judged by the same rule, and keep their label whatever raters agree on.
        known = ratings.known >= 0
        disputed = disputed | (known & (ratings.known != ratings.label[ratings.starts[:-1]]))
    if not disputed.any():
        return fusion.LabelEstimate(shares)
    estimate = fit(ratings.take(disputed))
    estimate.posterior = em.replace_rows(shares, disputed, estimate.posterior)
    return estimate


def itk_start(ratings: fusion.Ratings) -> ConfusionModel:
    from fusion import em

    classes = len(ratings.classes)
    prior = em.normalised(np.bincount(ratings.label, ratings.per_rating(ratings.counts), classes))
    shares = em.vote_shares(ratings)
    if classes <= 2:
        return em.ConfusionModel(em.normalised(em.count_confusion(ratings, shares)), prior)
    # Each detail decides the optimum: ties are left out, counts are scaled within each observed
    # label rather than each true one, and a zero stays a zero.
    winner, _, tied = em.decide(shares)
    counts = em.count_confusion(ratings, em.one_hot(np.where(tied, -1, winner), classes))
    return em.ConfusionModel(em.normalised(counts, axis=1), prior)


def run_em(
    ratings: fusion.Ratings,
    start: ConfusionModel,
    extra: np.ndarray,
    options: StapleOptions,
    context: fusion.Context,
) -> fusion.LabelEstimate:
    """`extra` (raters, true, observed) is added to the counts in each M-step."""
    from fusion import em

    def update(tally: em.Tally) -> em.ConfusionModel:
        prior = start.prior if options.prior == "fixed" else models.class_shares(tally)
        return em.ConfusionModel(em.normalised(tally.confusion + extra), prior)

    tol = options.tol
    if tol is None:
        tol = 1e-7 if len(ratings.classes) <= 2 else 1e-5
    fit = em.fit_confusion(ratings, start, update, max_iter=options.max_iter, tol=tol)
    guard.warn_of_inversion(ratings, fit, models.trusted_evidence(ratings), context)
    unexplained = int(ratings.counts[fit.unexplained].sum())
    estimate = models.to_estimate(fit, tol=tol, unexplained=unexplained)
    if unexplained:
        context.warn(
            "STAPLE's start, which leaves out tied votes, rules out every label for "
            f"{unexplained:,} of the voxels or items. The vote decided those."
        )
        estimate.counts, estimate.confusion = em.count_confusion(ratings, fit.posterior), None
    return estimate
