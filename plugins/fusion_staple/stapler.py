"""STAPLER: STAPLE for partial, repeated and training labels."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

import fusion
from fusion_staple.counts import class_prior, initial_tally, rater_prior_counts
from fusion_staple.staple import StapleOptions, fit_in_region, itk_start, run_em
from fusion_staple.warnings import warn_of_thin_evidence

# If the user gives only one of `typical_accuracy` and `strength`, the other has this value.
_DEFAULT_ACCURACY = 0.8
_DEFAULT_STRENGTH = 10.0


@dataclass(frozen=True)
class StaplerOptions(StapleOptions):
    """The options of `stapler`."""

    prior: Literal["fixed", "adaptive"] = fusion.option(
        "adaptive", "Re-estimate the class prior each time, or keep it at the raters' label shares."
    )
    typical_accuracy: float | None = fusion.option(
        None,
        "Pull each rater towards one who is right this often; 0.8 if only strength is given.",
        above=0,
        at_most=1,
    )
    strength: float | None = fusion.option(
        None,
        "How many ratings of each label the typical rater counts for; 10 if not given.",
        at_least=0,
    )


class Stapler(fusion.Fuser):
    """STAPLE for untidy studies: partial and repeated labels, training data and rater priors.

    Known labels (--known), an earlier run (--rater-prior) and a typical rater all add to the
    counts behind each confusion matrix. With none of them, complete labels and the same class
    prior, the result is staple's.

    Landman et al. (2012), IEEE Transactions on Medical Imaging 31, 512-522.

    Example: fusion fuse study.csv -m stapler --unlabelled 255 --known known.csv -o fused
    """

    name = "stapler"
    accepts = (fusion.Ratings,)
    supports = frozenset({"missing", "repeated", "known", "rater-prior", "spatial-prior"})
    Options = StaplerOptions

    def fuse(
        self, observation: fusion.Ratings, options: StaplerOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        """Run EM with the raters' priors, on the voxels that the option `region` chooses."""
        return fit_in_region(observation, options, lambda ratings: _fit(ratings, options, context))


def _fit(
    ratings: fusion.Ratings, options: StaplerOptions, context: fusion.Context
) -> fusion.LabelEstimate:
    """Choose a start, run EM, and warn if some rater's rates rest on too few ratings."""
    from fusion import em

    prior_counts = _prior_counts(ratings, options)
    if ratings.features() or prior_counts.any():
        # This is more than plain STAPLE, so start from the vote shares. ITK's start drops tied
        # votes, which are too many to spare where raters are few.
        tally = initial_tally(ratings)
        confusion = em.normalised(tally.confusion + prior_counts)
        start = em.ConfusionModel(confusion, class_prior(tally))
    else:
        start = itk_start(ratings)

    estimate = run_em(ratings, start, prior_counts, options, context)
    assert estimate.counts is not None
    # A user who sets the prior's strength has already allowed for thin evidence.
    if options.strength is None:
        warn_of_thin_evidence(ratings, estimate.counts + prior_counts, context)
    return estimate


def _prior_counts(ratings: fusion.Ratings, options: StaplerOptions) -> np.ndarray:
    """Return the (raters, true, observed) pseudo-counts of an earlier run and a typical rater."""
    from fusion import em

    earlier_counts = rater_prior_counts(ratings)
    if options.typical_accuracy is None and options.strength is None:
        return earlier_counts
    accuracy = _DEFAULT_ACCURACY if options.typical_accuracy is None else options.typical_accuracy
    strength = _DEFAULT_STRENGTH if options.strength is None else options.strength
    return earlier_counts + strength * em.even_errors(ratings, accuracy)
