"""Running a method on one image's probabilities."""

import numpy as np

from fusion.core.errors import OptionError, PluginError
from fusion.core.estimate import LabelEstimate
from fusion.core.interfaces import run_fields
from fusion.formats.images.not_labels import sums_to_one
from fusion.kinds.fusing import fuse_observation
from fusion.kinds.probabilities.observation import Probabilities
from fusion.kinds.probabilities.result import ProbabilityResult
from fusion.kinds.result import Result
from fusion.kinds.run import Run, option_images


def fuse_probabilities(given: Probabilities, run: Run) -> Result:
    """One-hot files are labels, so any method for labels takes them too."""
    if "soft" not in run.fuser.supports and given._is_one_hot():
        maps = given._as_labels()
        return fuse_observation(maps, run)
    for name in option_images(run):
        raise OptionError(f"{run.fuser.name}: {name} is an image, which probabilities cannot use.")
    estimate = run(given)
    if not isinstance(estimate, LabelEstimate):
        return estimate
    posterior = np.asarray(estimate.posterior, np.float32)
    shape = *given.grid.shape, len(given.classes)
    if posterior.shape != shape or not sums_to_one(posterior):
        raise PluginError(f"{estimate.method} must return probabilities of shape {shape}.")
    return ProbabilityResult(_given=given, _posterior=posterior, **run_fields(estimate))
