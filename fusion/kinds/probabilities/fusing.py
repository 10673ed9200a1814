"""Run a method on one image's probabilities."""

import numpy as np

from fusion.core.errors import OptionError, PluginError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import run_fields
from fusion.formats.images.not_labels import sums_to_one
from fusion.kinds.fusing import fuse_observation
from fusion.kinds.probabilities.observation import Probabilities, as_label_maps, is_one_hot
from fusion.kinds.probabilities.result import ProbabilityFit, ProbabilityResult
from fusion.kinds.result import Result
from fusion.kinds.run import Run, option_images


def fuse_probabilities(probabilities: Probabilities, run: Run) -> Result:
    """Run the method, and check its posterior.

    One-hot files are really labels, so a method for labels takes them too.
    """
    if "soft" not in run.fuser.supports and is_one_hot(probabilities):
        return fuse_observation(as_label_maps(probabilities), run)
    image_options = list(option_images(run))
    if image_options:
        raise OptionError(
            f"{run.fuser.name}: {image_options[0]} is an image, which probabilities cannot use."
        )

    estimate = run(probabilities)
    if not isinstance(estimate, LabelEstimate):  # A plugin's method may make its own result.
        return estimate
    posterior = np.asarray(estimate.posterior, np.float32)
    shape = (*probabilities.grid.shape, len(probabilities.classes))
    if posterior.shape != shape or not sums_to_one(posterior):
        raise PluginError(f"{estimate.method} must return probabilities of shape {shape}.")
    fit = ProbabilityFit(probabilities=probabilities, posterior=posterior)
    return ProbabilityResult(internal=fit, **run_fields(estimate))
