"""STAPLE, with ITK's conventions so that its users get the labels they know.

`em.fit_confusion` runs the EM loop, with its E-step and its convergence test. This module supplies
the start, the M-step and the choice of voxels, which STAPLER shares.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

import fusion
from fusion_staple.counts import class_prior, to_estimate
from fusion_staple.warnings import warn_of_inversion

if TYPE_CHECKING:
    from fusion.em import ConfusionModel, Tally

# These are the stopping tolerances of ITK's binary and multi-label filters.
_BINARY_TOLERANCE = 1e-7
_MULTI_LABEL_TOLERANCE = 1e-5
# With region=foreground, the whole background is taken to be at most this many times its disputed
# part. Its size is interpolated between this many candidates.
_MOST_BACKGROUND_RATIO = 20
_BACKGROUND_CANDIDATES = 200
# An error rate stays under 1, so that the logarithm of its complement is finite.
_HIGHEST_ERROR_RATE = 1 - 1e-12


@dataclass(frozen=True)
class StapleOptions(fusion.LabelOptions):
    """The options of `staple`."""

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
        "Which voxels to estimate from: all of them, only those where raters differ, or all but "
        "the agreed background, whose amount is then inferred.",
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
        """Run EM from ITK's start, on the voxels that the option `region` chooses."""

        def fit(ratings: fusion.Ratings) -> fusion.LabelEstimate:
            no_prior_counts = np.zeros(1)
            return run_em(ratings, itk_start(ratings), no_prior_counts, options, context)

        return fit_in_region(observation, options, fit)


def fit_in_region(
    ratings: fusion.Ratings,
    options: StapleOptions,
    fit: Callable[[fusion.Ratings], fusion.LabelEstimate],
) -> fusion.LabelEstimate:
    """Apply `fit` to the items of `options.region`, and attach the Markov field, if there is one.

    Each item outside the region keeps the label that all its raters gave it.
    """
    from fusion import em

    field = em.markov_field(ratings, options.mrf)
    if options.region == "all":
        return replace(fit(ratings), refine=field)

    is_in_region = _region_mask(ratings, options.region)
    shares = em.vote_shares(ratings)
    if not is_in_region.any():
        return fusion.LabelEstimate(shares)

    estimate = fit(ratings.take(is_in_region))
    left_out = "the background" if options.region == "foreground" else "everything"
    estimate.details["scope"] = (
        f"Raters' accuracy, sensitivity and specificity leave out {left_out} that all agree on."
    )
    posterior = em.replace_rows(shares, is_in_region, estimate.posterior)
    return replace(estimate, posterior=posterior, refine=field)


def _region_mask(ratings: fusion.Ratings, region: Literal["disputed", "foreground"]) -> np.ndarray:
    """Return an (items,) mask of the region.

    Both regions hold the items on which raters differ from each other or from the known truth.
    The foreground also holds those to which all raters gave the same label other than 0.
    """
    # On an item that is not disputed, the first rating is everybody's.
    first_label = ratings.label[ratings.starts[:-1]]
    is_in_region = ratings.disputed
    if ratings.known is not None:
        contradicts_truth = (ratings.known >= 0) & (ratings.known != first_label)
        is_in_region = is_in_region | contradicts_truth
    if region == "foreground":
        if not ratings.from_images:
            raise fusion.OptionError("region=foreground is for images: a table has no background.")
        is_foreground = np.array(ratings.classes)[first_label] != 0
        is_in_region = is_in_region | is_foreground
    return is_in_region


def itk_start(ratings: fusion.Ratings) -> ConfusionModel:
    """Return the parameters from which ITK's filters start EM.

    The class prior is the raters' pooled label shares. The confusion matrices are counted against
    the vote shares if there are two labels, and against the vote's winners if there are more.
    """
    from fusion import em

    n_classes = len(ratings.classes)
    label_counts = np.bincount(ratings.label, ratings.per_rating(ratings.counts), n_classes)
    prior = em.normalised(label_counts)
    shares = em.vote_shares(ratings)
    if n_classes <= 2:
        counts = em.count_confusion(ratings, shares)
        return em.ConfusionModel(em.normalised(counts), prior)

    # Each of these details decides which optimum EM finds: ties are left out, counts are
    # normalised within each observed label rather than each true one, and a zero stays a zero.
    winner, _, is_tied = em.decide(shares)
    voted_posterior = em.one_hot(np.where(is_tied, -1, winner), n_classes)
    counts = em.count_confusion(ratings, voted_posterior, compact=True)
    return em.ConfusionModel(em.normalised(counts, axis=1), prior)


def run_em(
    ratings: fusion.Ratings,
    start: ConfusionModel,
    prior_counts: np.ndarray,
    options: StapleOptions,
    context: fusion.Context,
) -> fusion.LabelEstimate:
    """Run STAPLE's EM from `start`, warn if it has gone wrong, and return the estimate.

    Each M-step adds `prior_counts` to the expected (raters, true, observed) confusion counts.
    """
    from fusion import em

    # The inferred background is dense, so matrices of many classes cannot stay sparse beside it.
    if options.region == "foreground":
        prior_counts = np.asarray(prior_counts)

    def m_step(tally: Tally) -> ConfusionModel:
        if options.region == "foreground":
            tally = replace(tally, confusion=np.asarray(tally.confusion))
            tally += _inferred_background(ratings, tally)
        prior = start.prior if options.prior == "fixed" else class_prior(tally)
        return em.ConfusionModel(em.normalised(tally.confusion + prior_counts), prior)

    tol = options.tol
    if tol is None:
        tol = _BINARY_TOLERANCE if len(ratings.classes) <= 2 else _MULTI_LABEL_TOLERANCE
    fit = em.fit_confusion(ratings, start, m_step, max_iter=options.max_iter, tol=tol)
    warn_of_inversion(ratings, fit, context)

    n_unexplained = int(ratings.counts[fit.unexplained].sum())
    estimate = to_estimate(fit, tol=tol, unexplained=n_unexplained)
    if n_unexplained:
        context.warn(
            "STAPLE's start, which leaves out tied votes, rules out every label for "
            f"{n_unexplained:,} of the voxels or items. The vote decided those."
        )
        # The model's matrices leave those items out, so measure the raters against the result.
        estimate.counts = em.count_confusion(ratings, fit.posterior, compact=True)
        estimate.confusion = None
    return estimate


def _inferred_background(ratings: fusion.Ratings, tally: Tally) -> Tally:
    """Return the counts of the agreed background that the disputed background implies.

    With region=foreground, EM sees a background voxel only if some rater got it wrong. If raters
    err independently, then the size of the whole background solves the equation

        total × P(some rater errs) = disputed,

    in which each rater's error rate is their number of errors over `total`. The agreed background
    is `total - disputed`. Unlike its real size, that does not change when an image is padded.
    """
    from fusion import em

    inferred = em.Tally(np.zeros_like(tally.confusion), np.zeros_like(tally.classes))
    if 0 not in ratings.classes:
        return inferred
    background = ratings.classes.index(0)
    n_disputed = tally.classes[background]
    if not n_disputed:
        return inferred

    # These have the shape (raters,), and describe the disputed background.
    n_rated = tally.confusion[:, background].sum(axis=1)
    n_correct = tally.confusion[:, background, background]
    error_share = 1 - n_correct / np.where(n_rated > 0, n_rated, 1)
    ratings_per_voxel = n_rated / n_rated.sum() * np.average(ratings.sizes, weights=ratings.counts)

    # Evaluate the equation's left side at each candidate total, and interpolate to solve it.
    totals = n_disputed * np.geomspace(1, _MOST_BACKGROUND_RATIO, _BACKGROUND_CANDIDATES)
    error_rates = (error_share * n_disputed / totals[:, None]).clip(0, _HIGHEST_ERROR_RATE)
    log_chance_of_no_error = np.log1p(-error_rates) @ ratings_per_voxel
    chance_of_some_error = -np.expm1(log_chance_of_no_error)
    # Interpolation needs values that never fall.
    expected_disputed = np.maximum.accumulate(totals * chance_of_some_error)
    n_agreed = np.interp(n_disputed, expected_disputed, totals) - n_disputed

    inferred.classes[background] = n_agreed
    inferred.confusion[:, background, background] = n_agreed * ratings_per_voxel
    return inferred
