"""The paper's detection EM."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

import fusion
from fusion_clicks import votes

if TYPE_CHECKING:
    from fusion.em import ConfusionFit

# The smoothing ratings are those of a rater who is right three times in four.
TYPICAL = np.array([[0.75, 0.25], [0.25, 0.75]])


@dataclass(frozen=True)
class DemOptions(fusion.LabelOptions):
    max_iter: int = fusion.option(500, "The most EM iterations from each start.", at_least=1)
    tol: float = fusion.option(1e-5, "Stop when no parameter moves by this much.", at_least=0)
    smoothing: float = fusion.option(
        2.0, "How many ratings of each class the prior counts for; 0 in the paper.", at_least=0
    )
    start: Literal["best", "soft", "hard", "relative"] = fusion.option(
        "best", "The vote share, the majority, the share relative to the largest, or the best run."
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
        share = votes.yes_share(observation)
        starts = {
            "soft": share,
            "hard": (share >= 0.5) * 1.0,
            "relative": share / (share.max() or 1),
        }
        if options.start != "best":
            starts = {options.start: starts[options.start]}
        if observation.start is not None:
            starts = {"earlier": votes.resumed(observation, next(iter(starts.values())))}
        runs = {name: _run(observation, start, options) for name, start in starts.items()}
        top = max(expected_log_likelihood for expected_log_likelihood, _ in runs.values())
        # Runs that reach one optimum differ only by where they stopped.
        chosen = next(
            name
            for name, (expected_log_likelihood, _) in runs.items()
            if expected_log_likelihood >= top - 1e-4 * abs(top)
        )
        fit = runs[chosen][1]
        return fusion.LabelEstimate(
            fit.posterior,
            fit.counts,
            fit.model.confusion,
            converged=fit.converged,
            iterations=fit.iterations,
            details={"prior": fit.model.prior, "start": chosen},
        )


def _run(
    ratings: fusion.Ratings, start: np.ndarray, options: DemOptions
) -> tuple[float, ConfusionFit]:
    from scipy.special import entr

    from fusion import em

    def update(tally: em.Tally) -> em.ConfusionModel:
        confusion = em.normalised(tally.confusion + options.smoothing * TYPICAL)
        return em.ConfusionModel(confusion, em.normalised(tally.classes + options.smoothing / 2))

    first = em.Tally(votes.counts_given(ratings, start), ratings.counts @ votes.two_columns(start))
    fit = em.fit_confusion(
        ratings, update(first), update, max_iter=options.max_iter, tol=options.tol
    )
    # Equation 24 is the log-likelihood less the posterior's entropy.
    return fit.log_posteriors[-1] - ratings.counts @ entr(fit.posterior.toarray()).sum(axis=1), fit
