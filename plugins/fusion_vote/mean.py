"""The mean of the raters' probabilities."""

from dataclasses import dataclass

import numpy as np

import fusion
from fusion_vote.weights import WEIGHTS_HELP, weights_of


@dataclass(frozen=True)
class MeanOptions:
    weights: dict[str, float] | None = fusion.option(None, WEIGHTS_HELP, at_least=0)


class Mean(fusion.Fuser):
    """Each voxel takes the label whose mean probability is highest.

    This is how nnU-Net joins its models. One rater's probabilities are held at a time, so memory
    does not grow with their number. Ties go to the lowest label.

    Example: fusion fuse model*/case1.npz --soft -m mean -p weights=model1/case1=2 -o out.nii.gz
    """

    name = "mean"
    accepts = (fusion.Probabilities,)
    supports = frozenset({"soft"})
    Options = MeanOptions

    def fuse(
        self, observation: fusion.Probabilities, options: MeanOptions, context: fusion.Context
    ) -> fusion.LabelEstimate:
        raters = observation.raters
        weights = weights_of(raters, options.weights, "mean")
        if not weights.any():
            raise fusion.OptionError("mean: every rater has the weight 0. Give one more.")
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
