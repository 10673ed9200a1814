"""Scores of fused landmarks against true ones."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fusion.core.interfaces import Evaluator, Score
from fusion.core.options import option
from fusion.core.text import natural_key


@dataclass(frozen=True, eq=False)
class LandmarkPair:
    """The landmarks that both have: (landmarks, dimensions) places, and (landmarks,) names."""

    kind: ClassVar[str] = "landmarks"

    result: np.ndarray
    truth: np.ndarray
    names: np.ndarray


@dataclass(frozen=True)
class LandmarkErrorOptions:
    radius: float | None = option(
        None, "Also give the share that lie within this distance.", above=0
    )


class LandmarkError(Evaluator):
    """The mean distance of landmarks from their true places, also known as mean radial error."""

    name = "landmark-error"
    accepts = (LandmarkPair,)
    Options = LandmarkErrorOptions

    def evaluate(self, pair: LandmarkPair, options: LandmarkErrorOptions) -> Score:
        errors = np.linalg.norm(pair.result - pair.truth, axis=1)
        names = sorted(set(pair.names), key=natural_key)
        figures = {"median": float(np.median(errors)), "largest": float(errors.max())}
        if options.radius is not None:
            figures["within"] = float(np.mean(errors <= options.radius))
        per_name = {name: float(errors[pair.names == name].mean()) for name in names}
        return Score(
            float(errors.mean()), {**figures, "landmarks": len(errors), "per_name": per_name}
        )
