"""The mean of the raters' probabilities, numbers or places."""

from dataclasses import dataclass

import numpy as np

import fusion
from fusion_vote.weights import WEIGHTS_HELP, weights_of


@dataclass(frozen=True)
class MeanOptions:
    weights: dict[str, float] | None = fusion.option(None, WEIGHTS_HELP, at_least=0)


class Mean(fusion.Fuser):
    """The plain or weighted mean of numbers, landmarks or probabilities.

    From probabilities, each voxel takes the label whose mean is highest, which is how nnU-Net joins
    its models. One rater's are held at a time, so memory does not grow with their number. Ties go
    to the lowest label.

    Example: fusion fuse model*/case1.npz --soft -m mean -p weights=model1/case1=2 -o out.nii.gz
    """

    name = "mean"
    accepts = (fusion.Probabilities, fusion.Measurements)
    supports = frozenset({"soft", "missing", "repeated"})
    Options = MeanOptions

    def fuse(
        self,
        observation: fusion.Probabilities | fusion.Measurements,
        options: MeanOptions,
        context: fusion.Context,
    ) -> fusion.LabelEstimate | fusion.MeasurementEstimate:
        raters = observation.raters
        weights = weights_of(raters, options.weights, "mean")
        if not weights.any():
            raise fusion.OptionError("mean: every rater has the weight 0. Give one more.")
        if isinstance(observation, fusion.Measurements):
            return _of_measurements(observation, weights[observation.rater])
        shares = (weights / weights.sum()).tolist()
        mean = np.zeros((*observation.grid.shape, len(observation.classes)), np.float32, order="F")
        for done, (rater, share) in enumerate(zip(raters, shares, strict=True), 1):
            chances = observation.of(rater)
            for label in observation.classes:
                mean[..., label] += chances[..., label] * share
            del chances  # before the next is read
            context.progress("Averaging", done, len(raters))
        np.minimum(mean, 1, out=mean)
        return fusion.LabelEstimate(
            mean, details={"weights": dict(zip(raters, shares, strict=True))}
        )


def _of_measurements(given: fusion.Measurements, weights: np.ndarray) -> fusion.MeasurementEstimate:
    if not np.bincount(given.item, weights).all():
        raise fusion.OptionError(
            "mean: some items have only raters of weight 0. Give one of them a small weight."
        )
    return fusion.MeasurementEstimate(given.means(given.values, weights))
