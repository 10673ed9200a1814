"""DEM in which some objects are harder to see than others."""

from dataclasses import dataclass
from functools import partial

import numpy as np

import fusion
from fusion_clicks import votes

_WORTH_SENDING = 200_000  # ratings; with fewer, a fit is quicker than a trip to a worker
_NEGATIVES = 0.1  # the share of items with no yes, from which they are a class
_FEWEST_FOR_ARTEFACTS = 4.5  # raters of an item


@dataclass(frozen=True)
class GradedOptions(fusion.LabelOptions):
    max_iter: int = fusion.option(500, "The most EM iterations.", at_least=1)
    tol: float = fusion.option(2e-3, "Stop when no probability moves by this much.", at_least=0)
    artefacts: bool | None = fusion.option(
        None, "Whether there is a class of artefacts. By default the data decide."
    )


class GradedDem(fusion.Fuser):
    """DEM for real images, where true objects range from obvious to faint.

    Each item has a visibility that shifts every rater's log-odds of saying yes, so faint objects
    are not taken for a false class. False items are explained as chance, unless the data show a
    clearly separate class of artefacts. The higher of the two classes means yes.

    Example: fusion fuse clicks.csv -m oem-dem -p detection=graded-dem -o found.csv
    """

    name = "graded-dem"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated"})
    Options = GradedOptions

    def suits(self, observation: fusion.Ratings) -> bool:
        return not votes.are_masks(observation)

    def fuse(
        self, observation: fusion.Ratings, options: GradedOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        from fusion_clicks.graded_model import fit_graded

        votes.require_two_classes(observation, self.name)
        if observation.from_images and options.artefacts is None:
            stopping = {"max_iter": options.max_iter, "undecided": options.undecided}
            estimate = context.run("dem", observation, **stopping)
            estimate.details["reason"] = "Voxels have no grades of visibility, so dem ran instead."
            return estimate
        models = _models(observation) if options.artefacts is None else (options.artefacts,)
        fit = partial(fit_graded, observation, max_iter=options.max_iter, tol=options.tol)
        is_large = len(observation.label) > _WORTH_SENDING
        found = context.map(fit, models, "Judging candidates") if is_large else map(fit, models)
        fits = dict(zip(models, found, strict=True))
        artefacts = max(fits, key=lambda free: fits[free].criterion)
        best = fits[artefacts]
        return fusion.LabelEstimate(
            votes.two_columns(best.real),
            votes.counts_given(observation, best.real),
            votes.rates_to_confusion(*best.rates.T),
            converged=best.converged,
            iterations=best.iterations,
            details={"artefacts": artefacts, "prior": best.prior},
        )


def _models(ratings: fusion.Ratings) -> tuple[bool, ...]:
    """Whether to try without a free class of false items, with one, or both."""
    # Items with no yes at all never come from clicks. The level of chance does not describe them,
    # and they would pass for very faint objects.
    if np.average(votes.yes_share(ratings) == 0, weights=ratings.counts) > _NEGATIVES:
        return (True,)
    # A few raters' candidates show too few patterns of votes to pin down a second class, which
    # then becomes "whatever one rater clicked".
    if np.average(ratings.sizes, weights=ratings.counts) < _FEWEST_FOR_ARTEFACTS:
        return (False,)
    return False, True
