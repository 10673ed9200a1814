"""The F-score, of any pair of a result and a truth that can count its matches."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import singledispatch
from typing import Any, ClassVar

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.interfaces import Evaluator, Score
from fusion.core.options import build_options, option


@dataclass(frozen=True)
class Overlap:
    """How many voxels or items have one label: in both, in the result, and in the truth."""

    both: int
    result: int
    truth: int


def f_score(overlap: Overlap, beta: float = 1.0) -> float:
    """Return the F-score. It is 1 if neither the result nor the truth has anything."""
    whole = beta**2 * overlap.truth + overlap.result
    return (1 + beta**2) * overlap.both / whole if whole else 1.0


def sensitivity(overlap: Overlap) -> float | None:
    return overlap.both / overlap.truth if overlap.truth else None


def precision(overlap: Overlap) -> float | None:
    return overlap.both / overlap.result if overlap.result else None


class Matchable:
    """A pair that has an F-score. Each subclass registers its own with `f_score_of`."""

    kind: ClassVar[str] = "labels, detections, clusters"


@singledispatch
def f_score_of(pair: Matchable, beta: float, radius: float | None) -> Score:
    """Return a pair's F-score, by the function that is registered for its class."""
    raise NotImplementedError(f"No F-score is registered for {type(pair).__name__}.")


def refuse_radius(pair: Matchable, radius: float | None) -> None:
    """Refuse the option `radius` for a pair that has no points."""
    if radius is not None:
        raise OptionError(f"f-score: radius is for points, not {pair.kind}.")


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
        return f_score_of(pair, options.beta, options.radius)


def radius_in(options: Mapping[str, Any]) -> float | None:
    """Pick the F-score's radius from the options of `compare`, which are for any evaluator."""
    return build_options(FScoreOptions, {"radius": options.get("radius")}, "compare").radius


def mean_of(values: Iterable[Any]) -> float | None:
    """Return the mean of the values that are not None, or None if there are none."""
    defined = [value for value in values if value is not None]
    return float(np.mean(defined)) if defined else None
