"""The graded-dem fuser: DEM in which some objects are harder to see than others.

This module chooses which models to fit, and keeps the best. `graded_model` fits each of them.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

import fusion
from fusion_clicks import votes

# Up to this many ratings, fitting a model is quicker than sending it to a worker.
_MOST_RATINGS_WITHOUT_WORKERS = 200_000
# If more than this share of the items have no yes at all, the false class is always fitted.
_MOST_ITEMS_WITHOUT_YES = 0.1
# A class of artefacts is tried only if an item has at least this many ratings on average.
_FEWEST_RATINGS_FOR_ARTEFACTS = 4.5


@dataclass(frozen=True)
class GradedOptions(fusion.LabelOptions):
    """The options of graded-dem."""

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
        """Fit the model with artefacts, without them or both ways, and return the best fit."""
        from fusion_clicks.graded_model import fit_graded

        votes.require_two_classes(observation, self.name)
        if observation.from_images and options.artefacts is None:
            estimate = context.run(
                "dem", observation, max_iter=options.max_iter, undecided=options.undecided
            )
            estimate.details["reason"] = "Voxels have no grades of visibility, so dem ran instead."
            return estimate

        choices = _artefact_choices(observation, options)
        fit_model = partial(fit_graded, observation, max_iter=options.max_iter, tol=options.tol)
        if len(observation.label) > _MOST_RATINGS_WITHOUT_WORKERS:
            fits = list(context.map(fit_model, choices, "Judging candidates"))
        else:
            fits = [fit_model(artefacts) for artefacts in choices]

        best = max(fits, key=lambda fit: fit.criterion)
        return fusion.LabelEstimate(
            votes.two_columns(best.posterior),
            votes.expected_counts(observation, best.posterior),
            votes.confusion_matrices(best.yes_rates),
            converged=best.converged,
            iterations=best.iterations,
            details={"artefacts": best.artefacts, "prior": best.class_prior},
        )


def _artefact_choices(ratings: fusion.Ratings, options: GradedOptions) -> tuple[bool, ...]:
    """Return the models to fit: False for that without artefacts, and True for that with them."""
    if options.artefacts is not None:
        return (options.artefacts,)

    # Items with no yes at all never come from clicks. The level of chance does not describe them,
    # and without a fitted false class they would pass for very faint objects.
    has_no_yes = votes.yes_share(ratings) == 0
    if np.average(has_no_yes, weights=ratings.counts) > _MOST_ITEMS_WITHOUT_YES:
        return (True,)

    # A few raters give too few patterns of votes to identify a second class, which then becomes
    # "whatever one rater clicked".
    if np.average(ratings.sizes, weights=ratings.counts) < _FEWEST_RATINGS_FOR_ARTEFACTS:
        return (False,)
    return False, True
