"""The mean of the raters' probabilities, numbers or landmarks."""

from dataclasses import dataclass

import numpy as np

import fusion
from fusion_vote.weights import WEIGHTS_HELP, weights_of


@dataclass(frozen=True)
class MeanOptions:
    """The options of `mean`."""

    weights: dict[str, float] | None = fusion.option(None, WEIGHTS_HELP, at_least=0)


class Mean(fusion.Fuser):
    """The plain or weighted mean of numbers, landmarks or probabilities.

    From probabilities, each voxel takes the label whose mean is highest, which is how nnU-Net joins
    its models. Only one rater's probabilities are held at a time, so memory does not grow with the
    number of raters. Ties go to the lowest label.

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
        """Return the weighted mean of each item's values, or of each voxel's probabilities."""
        weights = weights_of(observation.raters, options.weights, "mean")
        if not weights.any():
            raise fusion.OptionError(
                "mean: every rater has the weight 0. Give at least one of them a positive weight."
            )
        if isinstance(observation, fusion.Measurements):
            return _mean_of_measurements(observation, weights)
        return _mean_of_probabilities(observation, weights, context)


def _mean_of_measurements(
    measurements: fusion.Measurements, rater_weights: np.ndarray
) -> fusion.MeasurementEstimate:
    """Return the weighted mean of each item's numbers or coordinates."""
    rating_weights = rater_weights[measurements.rater]
    total_weight_by_item = np.bincount(measurements.item, rating_weights)
    if not total_weight_by_item.all():
        raise fusion.OptionError(
            "mean: some items have only raters of weight 0. Give one of them a small weight."
        )
    return fusion.MeasurementEstimate(measurements.means(measurements.values, rating_weights))


def _mean_of_probabilities(
    probabilities: fusion.Probabilities, rater_weights: np.ndarray, context: fusion.Context
) -> fusion.LabelEstimate:
    """Return the weighted mean of the raters' probability maps, reading one map at a time."""
    raters = probabilities.raters
    shares = (rater_weights / rater_weights.sum()).tolist()
    share_by_rater = dict(zip(raters, shares, strict=True))

    shape = (*probabilities.grid.shape, len(probabilities.classes))
    mean = np.zeros(shape, np.float32, order="F")
    for done, rater in enumerate(raters, start=1):
        rater_map = probabilities.of(rater)
        for label in probabilities.classes:
            mean[..., label] += rater_map[..., label] * share_by_rater[rater]
        # Free this rater's map before the next one is read.
        del rater_map
        context.progress("Averaging", done, len(raters))

    # Rounding can take a sum just over 1.
    np.minimum(mean, 1, out=mean)
    return fusion.LabelEstimate(mean, details={"weights": share_by_rater})
