"""STAPLE, with ITK's conventions so that its users get the labels they know."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

import fusion
from fusion_staple import guard, models

if TYPE_CHECKING:
    from fusion.em import ConfusionModel, Tally

_MOST_UNSEEN = 20  # times the background that has dissent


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
    region: Literal["all", "disputed", "foreground"] = fusion.option(
        "all",
        "Estimate from every voxel; only where raters differ; or from all but the agreed "
        "background, whose amount is then inferred.",
    )
    mrf: Literal["auto"] | float = fusion.option(
        0.0,
        "Smooth disputed voxels with a Markov field this strong. auto is 8, or less where labels "
        "form no patches.",
        at_least=0,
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
    supports = frozenset({"missing", "repeated", "spatial-prior"})
    Options = StapleOptions

    def fuse(
        self, observation: fusion.Ratings, options: StapleOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        return in_region(
            observation,
            options,
            lambda part: run_em(part, itk_start(part), np.zeros(1), options, context),
        )


def in_region(
    ratings: fusion.Ratings,
    options: StapleOptions,
    fit: Callable[[fusion.Ratings], fusion.LabelEstimate],
) -> fusion.LabelEstimate:
    """Fit the chosen voxels, and leave the others as their raters agree."""
    from fusion import em

    field = em.markov_field(ratings, options.mrf)
    if options.region == "all":
        return replace(fit(ratings), refine=field)
    agreed, chosen = ratings.label[ratings.starts[:-1]], ratings.disputed
    if ratings.known is not None:
        chosen = chosen | ((ratings.known >= 0) & (ratings.known != agreed))
    if options.region == "foreground":
        if not ratings.from_images:
            raise fusion.OptionError("region=foreground is for images: a table has no background.")
        chosen = chosen | (np.array(ratings.classes)[agreed] != 0)
    shares = em.vote_shares(ratings)
    if not chosen.any():
        return fusion.LabelEstimate(shares)
    estimate = fit(ratings.take(chosen))
    left_out = "the background" if options.region == "foreground" else "everything"
    estimate.details["scope"] = (
        f"Raters' accuracy, sensitivity and specificity leave out {left_out} that all agree on."
    )
    return replace(
        estimate, posterior=em.replace_rows(shares, chosen, estimate.posterior), refine=field
    )


def _unseen_background(ratings: fusion.Ratings, tally: Tally) -> Tally:
    """The agreed background that there would be if raters erred independently, as seen so far.

    Each background voxel with dissent implies others without: as many as solve the equation for
    the chance of no dissent. Unlike the real number, this does not change with padding.
    """
    from fusion import em

    extra = em.Tally(np.zeros_like(tally.confusion), np.zeros_like(tally.classes))
    if 0 not in ratings.classes or not (seen := tally.classes[at := ratings.classes.index(0)]):
        return extra
    rated = tally.confusion[:, at].sum(axis=1)
    presence = rated / rated.sum() * np.average(ratings.sizes, weights=ratings.counts)
    wrong = 1 - tally.confusion[:, at, at] / np.where(rated > 0, rated, 1)
    totals = seen * np.geomspace(1, _MOST_UNSEEN, 200)
    dissent = -np.expm1(np.log1p(-(wrong * seen / totals[:, None]).clip(0, 1 - 1e-12)) @ presence)
    unseen = np.interp(seen, np.maximum.accumulate(totals * dissent), totals) - seen
    extra.classes[at], extra.confusion[:, at, at] = unseen, unseen * presence
    return extra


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
    voted = em.one_hot(np.where(tied, -1, winner), classes)
    counts = em.count_confusion(ratings, voted, compact=True)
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
        if options.region == "foreground":
            tally += _unseen_background(ratings, tally)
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
        estimate.counts = em.count_confusion(ratings, fit.posterior, compact=True)
        estimate.confusion = None
    return estimate
