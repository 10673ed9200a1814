"""Score fused landmarks against true ones."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fusion.core.interfaces import Evaluator, Score
from fusion.core.options import option
from fusion.core.text import natural_key


@dataclass(frozen=True, eq=False)
class LandmarkPair:
    """The landmarks that both a result and a truth have.

    Attributes:
        result: (landmarks, dimensions) The fused positions.
        truth: (landmarks, dimensions) The true positions.
        names: (landmarks,) The landmarks' names, which recur if there are several images.
    """

    kind: ClassVar[str] = "landmarks"

    result: np.ndarray
    truth: np.ndarray
    names: np.ndarray


@dataclass(frozen=True)
class LandmarkErrorOptions:
    """The options of `landmark-error`."""

    radius: float | None = option(
        None, "Also give the share of landmarks within this distance of the truth.", above=0
    )


class LandmarkError(Evaluator):
    """The mean distance of landmarks from their true places, also known as mean radial error."""

    name = "landmark-error"
    accepts = (LandmarkPair,)
    Options = LandmarkErrorOptions

    def evaluate(self, pair: LandmarkPair, options: LandmarkErrorOptions) -> Score:
        errors = np.linalg.norm(pair.result - pair.truth, axis=1)
        breakdown: dict[str, Any] = {
            "median": float(np.median(errors)),
            "largest": float(errors.max()),
        }
        if options.radius is not None:
            breakdown["within"] = float(np.mean(errors <= options.radius))
        breakdown["landmarks"] = len(errors)
        names = sorted(set(pair.names), key=natural_key)
        breakdown["per_name"] = {name: float(errors[pair.names == name].mean()) for name in names}
        return Score(float(errors.mean()), breakdown)
