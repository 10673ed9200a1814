"""Dawid and Skene's model, and its one-coin form, which has one accuracy for each rater.

`em.fit_confusion` runs the EM loop, with its E-step and its convergence test. This module supplies
the start, the priors and the M-step. Confusion counts have the shape (raters, true, observed).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import fusion
from fusion_staple.counts import class_prior, initial_tally, rater_prior_counts, to_estimate
from fusion_staple.warnings import warn_of_inversion, warn_of_thin_evidence

if TYPE_CHECKING:
    from fusion.em import ConfusionFit, Tally

# Before any evidence, a rater's accuracy is taken to lie this far from chance towards perfect.
_PRIOR_SKILL = 0.5
# A restart must improve the log-posterior by this fraction. A relabelled copy of the same optimum
# is no better, and must not win by rounding.
_LEAST_IMPROVEMENT = 1e-6


@dataclass(frozen=True)
class DawidSkeneOptions(fusion.LabelOptions):
    """The options of `dawid-skene` and `one-coin`."""

    max_iter: int = fusion.option(1000, "The most EM iterations.", at_least=1)
    tol: float = fusion.option(1e-4, "Stop when no parameter moves by this much.", at_least=0)
    smoothing: float = fusion.option(
        1.0,
        "How many ratings of each class the prior counts for; 0 gives plain maximum likelihood.",
        at_least=0,
    )
    restarts: int = fusion.option(
        0, "Further runs from randomly disturbed votes. The likeliest run is kept.", at_least=0
    )


class DawidSkene(fusion.Fuser):
    """A confusion matrix for each rater, learnt by EM from the vote.

    Smoothing pulls each matrix towards that rater's overall accuracy, which steadies raters who
    gave few labels. The paper's estimates are those with smoothing=0.

    Dawid and Skene (1979), Applied Statistics 28, 20-28.

    Example: fusion fuse ratings.csv -m dawid-skene --raters raters.csv -o labels.csv
    """

    name = "dawid-skene"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known", "rater-prior"})
    Options = DawidSkeneOptions

    def fuse(
        self, observation: fusion.Ratings, options: DawidSkeneOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        """Fit a full confusion matrix for each rater, under a prior centred on their accuracy."""
        from fusion import em

        ratings = observation
        prior_counts = rater_prior_counts(ratings)
        tally = initial_tally(ratings)

        # Each rater's accuracy is measured once, against the vote. The pseudo-counts are thus fixed
        # before EM starts, so that they are a true prior and the log-posterior never falls.
        accuracy = _accuracy(
            tally.confusion + prior_counts + _typical_rater_counts(ratings, options.smoothing)
        )
        prior_counts = prior_counts + options.smoothing * em.even_errors(ratings, accuracy)

        fit = _fit_with_restarts(ratings, tally, prior_counts, em.normalised, options, context)
        warn_of_inversion(ratings, fit, context)
        if not options.smoothing:
            warn_of_thin_evidence(ratings, fit.counts + prior_counts, context)
        return to_estimate(fit, log_posterior=fit.log_posteriors[-1])


class OneCoin(fusion.Fuser):
    """Dawid-Skene with one accuracy for each rater, whose errors fall evenly on other classes.

    It suits tables with few ratings for each rater, or many classes.

    Example: fusion fuse ratings.csv -m one-coin -o labels.csv
    """

    name = "one-coin"
    accepts = (fusion.Ratings,)
    supports = DawidSkene.supports
    Options = DawidSkeneOptions

    def fuse(
        self, observation: fusion.Ratings, options: DawidSkeneOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        """Fit one accuracy for each rater, under a prior centred on a typical rater's."""
        from fusion import em

        ratings = observation
        tally = initial_tally(ratings)
        prior_counts = rater_prior_counts(ratings)
        prior_counts = prior_counts + _typical_rater_counts(ratings, options.smoothing)

        def one_coin_confusion(counts: np.ndarray) -> np.ndarray:
            return em.even_errors(ratings, _accuracy(counts))

        fit = _fit_with_restarts(ratings, tally, prior_counts, one_coin_confusion, options, context)
        warn_of_inversion(ratings, fit, context)
        return to_estimate(fit, log_posterior=fit.log_posteriors[-1])


def _typical_rater_counts(ratings: fusion.Ratings, strength: float) -> np.ndarray:
    """Return the pseudo-counts of a typical rater who rated `strength` items of each class."""
    from fusion import em

    accuracy = _PRIOR_SKILL + (1 - _PRIOR_SKILL) / len(ratings.classes)
    return strength * em.even_errors(ratings, accuracy)


def _accuracy(counts: np.ndarray) -> np.ndarray:
    """Return the (raters,) share of the confusion counts that is on the diagonal, or 0 if none."""
    totals = counts.sum(axis=(1, 2))
    correct = counts.diagonal(axis1=1, axis2=2).sum(axis=1)
    accuracy = correct / np.where(totals > 0, totals, 1)
    return accuracy.clip(0, 1)


def _fit_with_restarts(
    ratings: fusion.Ratings,
    vote_tally: Tally,
    prior_counts: np.ndarray,
    estimate_confusion: Callable[[np.ndarray], np.ndarray],
    options: DawidSkeneOptions,
    context: fusion.Context,
) -> ConfusionFit:
    """Run EM from the vote and from each random restart, and return the most probable fit.

    Args:
        ratings: The ratings to fit.
        vote_tally: The expected counts under the vote shares, from which the first run starts.
        prior_counts: The pseudo-counts that each M-step adds to the expected confusion counts.
        estimate_confusion: Turns confusion counts into the model's confusion matrices.
        options: The smoothing, the number of restarts and the stopping rule.
        context: Supplies the random numbers for the restarts.
    """
    from scipy.special import xlogy

    from fusion import em

    def m_step(tally: Tally) -> em.ConfusionModel:
        confusion = estimate_confusion(tally.confusion + prior_counts)
        return em.ConfusionModel(confusion, class_prior(tally, options.smoothing))

    def log_prior(model: em.ConfusionModel) -> float:
        """Return the log-density of the parameters' Dirichlet priors, up to a constant."""
        confusion_term = xlogy(prior_counts, model.confusion).sum()
        class_term = xlogy(options.smoothing, model.prior).sum()
        return confusion_term + class_term

    def run_em_from(tally: Tally) -> ConfusionFit:
        return em.fit_confusion(
            ratings,
            start=m_step(tally),
            update=m_step,
            max_iter=options.max_iter,
            tol=options.tol,
            log_prior=log_prior,
        )

    best_fit = run_em_from(vote_tally)
    rng = context.rng()
    for _ in range(options.restarts):
        fit = run_em_from(initial_tally(ratings, _disturbed_vote_shares(ratings, rng)))
        best_log_posterior = best_fit.log_posteriors[-1]
        margin = _LEAST_IMPROVEMENT * abs(best_log_posterior)
        if fit.log_posteriors[-1] > best_log_posterior + margin:
            best_fit = fit
    return best_fit


def _disturbed_vote_shares(ratings: fusion.Ratings, rng: np.random.Generator) -> Any:
    """Return the sparse (items, classes) vote shares times exponential noise, normalised again."""
    from fusion import em

    shares = em.vote_shares(ratings)
    shares.data *= rng.exponential(size=len(shares.data))
    shares.data /= np.repeat(shares.sum(axis=1), np.diff(shares.indptr))
    return shares
