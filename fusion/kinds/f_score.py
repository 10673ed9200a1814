"""The F-score, of any pair that can count its matches."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Evaluator, Score
from fusion.core.options import build_options, option


@dataclass(frozen=True)
class Overlap:
    """For one label: how many voxels or items have it in both, in the result, and in the truth."""

    both: int
    result: int
    truth: int


def f_score(overlap: Overlap, beta: float = 1.0) -> float:
    whole = beta**2 * overlap.truth + overlap.result
    return (1 + beta**2) * overlap.both / whole if whole else 1.0


def sensitivity(overlap: Overlap) -> float | None:
    return overlap.both / overlap.truth if overlap.truth else None


def precision(overlap: Overlap) -> float | None:
    return overlap.both / overlap.result if overlap.result else None


class Matchable(ABC):
    """A pair that has an F-score."""

    kind: ClassVar[str] = "labels, detections, clusters"

    @abstractmethod
    def _f_score(self, beta: float, radius: float | None) -> Score: ...

    def _refuse_radius(self, radius: float | None) -> None:
        if radius is not None:
            raise OptionError(f"f-score: radius is for points, not {self.kind}.")


@dataclass(frozen=True)
class FScoreOptions:
    beta: float = option(1.0, "How many times more sensitivity counts than precision.", above=0)
    radius: float | None = option(
        None, "For points: how near the truth a detection must be.", above=0
    )


class FScore(Evaluator):
    """The weighted harmonic mean of precision and sensitivity."""

    name = "f-score"
    accepts = (Matchable,)
    Options = FScoreOptions

    def evaluate(self, pair: Matchable, options: FScoreOptions) -> Score:
        return pair._f_score(options.beta, options.radius)


def radius_in(options: Mapping[str, Any]) -> float | None:
    """For `compare`, whose options are for any method or evaluator."""
    return build_options(FScoreOptions, {"radius": options.get("radius")}, "compare").radius


def mean_of(values: Any) -> float | None:
    defined = [value for value in values if value is not None]
    return float(np.mean(defined)) if defined else None
