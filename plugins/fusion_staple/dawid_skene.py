"""Dawid and Skene's model, and its form with one number for each rater."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

import fusion
from fusion_staple import guard, models

if TYPE_CHECKING:
    from fusion.em import ConfusionFit, Tally

# What a rater is taken to be before any evidence, as a share of the way from chance to perfect.
_PRIOR_SKILL = 0.5


@dataclass(frozen=True)
class DawidSkeneOptions(fusion.LabelOptions):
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
        from fusion import em

        extra = models.outside_counts(observation)
        tally = models.first_tally(observation)
        accuracy = _accuracy(tally.confusion + extra + _typical(observation, options.smoothing))
        # Fixed before EM starts, so that it is a prior and the log-posterior never falls.
        extra = extra + options.smoothing * em.even_errors(observation, accuracy)
        return _best_run(observation, tally, extra, em.normalised, options, context)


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
        from fusion import em

        tally = models.first_tally(observation)
        extra = models.outside_counts(observation) + _typical(observation, options.smoothing)

        def tied(counts: np.ndarray) -> np.ndarray:
            return em.even_errors(observation, _accuracy(counts))

        return _best_run(observation, tally, extra, tied, options, context)


def _typical(ratings: fusion.Ratings, strength: float) -> np.ndarray:
    from fusion import em

    accuracy = _PRIOR_SKILL + (1 - _PRIOR_SKILL) / len(ratings.classes)
    return strength * em.even_errors(ratings, accuracy)


def _accuracy(counts: np.ndarray) -> np.ndarray:
    totals = counts.sum(axis=(1, 2))
    return (counts.diagonal(0, 1, 2).sum(axis=1) / np.where(totals > 0, totals, 1)).clip(0, 1)


def _best_run(
    ratings: fusion.Ratings,
    first: Tally,
    extra: np.ndarray,
    matrices: Callable[[np.ndarray], np.ndarray],
    options: DawidSkeneOptions,
    context: fusion.Context,
) -> fusion.LabelEstimate:
    from scipy.special import xlogy

    from fusion import em

    def update(tally: Tally) -> em.ConfusionModel:
        prior = models.class_shares(tally, options.smoothing)
        return em.ConfusionModel(matrices(tally.confusion + extra), prior)

    def log_prior(model: em.ConfusionModel) -> float:
        return xlogy(extra, model.confusion).sum() + xlogy(options.smoothing, model.prior).sum()

    def run(tally: Tally) -> tuple[float, ConfusionFit]:
        fit = em.fit_confusion(
            ratings,
            update(tally),
            update,
            max_iter=options.max_iter,
            tol=options.tol,
            log_prior=log_prior,
        )
        return fit.log_posteriors[-1], fit

    best, rng = run(first), context.rng()
    for _ in range(options.restarts):
        other = run(models.first_tally(ratings, _disturbed(em.vote_shares(ratings), rng)))
        # A relabelled copy of the same optimum is no better, and must not win by rounding.
        if other[0] > best[0] + 1e-6 * abs(best[0]):
            best = other
    objective, fit = best
    guard.warn_of_inversion(ratings, fit, models.trusted_evidence(ratings), context)
    if not options.smoothing and matrices is em.normalised:
        guard.warn_of_thin_evidence(ratings, fit.counts + extra, context)
    return models.to_estimate(fit, log_posterior=objective)


def _disturbed(shares: Any, rng: np.random.Generator) -> Any:
    shares.data *= rng.exponential(size=len(shares.data))
    shares.data /= np.repeat(shares.sum(axis=1), np.diff(shares.indptr))
    return shares
