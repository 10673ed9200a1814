"""Detection EM (DEM): section 5 of the paper, with a prior on each rater's confusion matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

import fusion
from fusion_clicks import votes

if TYPE_CHECKING:
    from fusion.em import ConfusionFit

# Runs that reach the same optimum still differ a little, by where they stopped. They count as tied
# if their expected log-likelihoods are within this fraction of the highest.
_TIE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class DemOptions(fusion.LabelOptions):
    """The options of dem."""

    max_iter: int = fusion.option(500, "The most EM iterations from each start.", at_least=1)
    tol: float = fusion.option(1e-5, "Stop when no parameter moves by this much.", at_least=0)
    smoothing: float = fusion.option(
        2.0, "How many ratings of each class the prior counts for; 0 in the paper.", at_least=0
    )
    start: Literal["best", "soft", "hard", "relative"] = fusion.option(
        "best",
        "Start from the vote share (soft), the majority vote (hard), or the share divided by the "
        "largest share (relative). best tries all three.",
    )


class Dem(fusion.Fuser):
    """Detection EM: two classes, with a sensitivity and a specificity for each rater.

    The higher class means yes. EM runs from three starts, and the run with the highest expected
    log-likelihood is kept.

    Pagès-Zamora, Cabrera-Bean and Díaz-Vilor (2019), section 5.

    Example: fusion fuse yes_no.csv -m dem -o labels.csv
    """

    name = "dem"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated"})
    Options = DemOptions

    def suits(self, observation: fusion.Ratings) -> bool:
        return not votes.are_masks(observation)

    def fuse(
        self, observation: fusion.Ratings, options: DemOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        votes.require_two_classes(observation, self.name)
        starts = _starting_posteriors(observation, options)
        runs = [_run_em(observation, name, start, options) for name, start in starts.items()]
        best = _best_run(runs)
        return fusion.LabelEstimate(
            best.fit.posterior,
            best.fit.counts,
            best.fit.model.confusion,
            converged=best.fit.converged,
            iterations=best.fit.iterations,
            details={"prior": best.fit.model.prior, "start": best.start_name},
        )


class _Run(NamedTuple):
    """The outcome of EM from one start."""

    start_name: str
    fit: ConfusionFit
    expected_log_likelihood: float


def _starting_posteriors(ratings: fusion.Ratings, options: DemOptions) -> dict[str, np.ndarray]:
    """Return each start to try, by name: the (items,) probabilities of the higher class.

    The starts are equations 32 to 34, except that the third uses vote shares in place of the
    clusters' mixing weights. An online update has only one start, which is the earlier result.
    """
    share = votes.yes_share(ratings)
    starts = {
        "soft": share,
        "hard": (share >= 0.5).astype(float),
        "relative": share / (share.max() or 1),
    }
    if ratings.start is not None:
        for_new_items = "soft" if options.start == "best" else options.start
        return {"earlier": votes.earlier_posterior(ratings, starts[for_new_items])}
    if options.start == "best":
        return starts
    return {options.start: starts[options.start]}


def _run_em(
    ratings: fusion.Ratings, start_name: str, start: np.ndarray, options: DemOptions
) -> _Run:
    """Run Algorithm 2 from the (items,) probabilities in `start`.

    The M-step is defined here. `em.fit_confusion` alternates it with the E-step (equation 25),
    until no parameter moves by `options.tol`.
    """
    from scipy.special import entr

    from fusion import em

    def m_step(tally: em.Tally) -> em.ConfusionModel:
        """Apply equations 27 to 29, with the prior's pseudo-counts added to the expected counts."""
        confusion = em.normalised(tally.confusion + options.smoothing * votes.PRIOR_CONFUSION)
        class_prior = em.normalised(tally.classes + options.smoothing / 2)
        return em.ConfusionModel(confusion, class_prior)

    class_counts = ratings.counts @ votes.two_columns(start)
    first_model = m_step(em.Tally(votes.expected_counts(ratings, start), class_counts))
    fit = em.fit_confusion(ratings, first_model, m_step, max_iter=options.max_iter, tol=options.tol)

    # The expected log-likelihood (equation 24) is the log-likelihood less the posterior's entropy.
    entropy = ratings.counts @ entr(fit.posterior.toarray()).sum(axis=1)
    return _Run(start_name, fit, fit.log_posteriors[-1] - entropy)


def _best_run(runs: list[_Run]) -> _Run:
    """Return the run with the highest expected log-likelihood, or the first of those that tie."""
    highest = max(run.expected_log_likelihood for run in runs)
    lowest_tied = highest - _TIE_TOLERANCE * abs(highest)
    tied = [run for run in runs if run.expected_log_likelihood >= lowest_tied]
    return tied[0]
