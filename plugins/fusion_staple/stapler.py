"""STAPLER: STAPLE for partial, repeated and training labels."""

from dataclasses import dataclass
from typing import Literal

import fusion
from fusion_staple import guard, models
from fusion_staple.staple import StapleOptions, in_region, itk_start, run_em

_USUAL_ACCURACY = 0.8
_USUAL_STRENGTH = 10.0


@dataclass(frozen=True)
class StaplerOptions(StapleOptions):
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
        return in_region(observation, options, lambda part: _estimate(part, options, context))


def _estimate(
    ratings: fusion.Ratings, options: StaplerOptions, context: fusion.Context
) -> fusion.LabelEstimate:
    from fusion import em

    extra = models.outside_counts(ratings)
    if (options.typical_accuracy, options.strength) != (None, None):
        accuracy = options.typical_accuracy or _USUAL_ACCURACY
        strength = _USUAL_STRENGTH if options.strength is None else options.strength
        extra = extra + strength * em.even_errors(ratings, accuracy)
    if ratings.features() or extra.any():
        # ITK's start drops tied votes, which are too many to spare where raters are few.
        tally = models.first_tally(ratings)
        start = em.ConfusionModel(
            em.normalised(tally.confusion + extra), models.class_shares(tally)
        )
    else:
        start = itk_start(ratings)
    estimate = run_em(ratings, start, extra, options, context)
    assert estimate.counts is not None
    if options.strength is None:  # who sets a prior's strength has seen to this
        guard.warn_of_thin_evidence(ratings, estimate.counts + extra, context)
    return estimate
