"""Scores from counts of agreeing voxels or items."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from fusion.errors import EstimateWarning, OptionError
from fusion.evaluators.clusters import ClusterPair, matched_classes
from fusion.evaluators.detections import PointPair, matched
from fusion.evaluators.pairs import ImagePair, LabelPair, Overlap
from fusion.interfaces import Evaluator, Score
from fusion.notices import warn
from fusion.observations.ratings import Label
from fusion.options import option
from fusion.text import listed


def mean_where_defined(values: Mapping[Label, float | None], name: str, why: str) -> float | None:
    """The mean of a difference over labels: 0 with no labels, None if none has a value."""
    if undefined := [label for label, value in values.items() if value is None]:
        warn(
            f"{name} is undefined for the labels {listed(undefined)}, {why}. "
            "The mean leaves them out.",
            EstimateWarning,
        )
    defined = [abs(value) for value in values.values() if value is not None]
    return fmean(defined) if defined else None if values else 0.0


def mean_agreement(per_label: Mapping[Label, float], **more: Any) -> Score:
    """Two empty masks agree fully."""
    return Score(fmean(per_label.values()) if per_label else 1.0, {"per_label": per_label, **more})


def f_score(overlap: Overlap, beta: float = 1.0) -> float:
    whole = beta**2 * overlap.truth + overlap.result
    return (1 + beta**2) * overlap.both / whole if whole else 1.0


def sensitivity(overlap: Overlap) -> float | None:
    return overlap.both / overlap.truth if overlap.truth else None


def precision(overlap: Overlap) -> float | None:
    return overlap.both / overlap.result if overlap.result else None


def _each(pair: LabelPair, measure: Callable[[Overlap], Any]) -> dict[Label, Any]:
    return {label: measure(overlap) for label, overlap in pair.overlaps.items()}


class Dice(Evaluator):
    """Twice the overlap over the sum of the sizes, for each label."""

    name = "dice"
    accepts = (LabelPair,)

    def evaluate(self, pair: LabelPair, options: Any) -> Score:
        return mean_agreement(_each(pair, f_score))


class Jaccard(Evaluator):
    """The overlap over the union, for each label."""

    name = "jaccard"
    accepts = (LabelPair,)

    def evaluate(self, pair: LabelPair, options: Any) -> Score:
        return mean_agreement(_each(pair, lambda o: o.both / (o.result + o.truth - o.both)))


@dataclass(frozen=True)
class FScoreOptions:
    beta: float = option(1.0, "How many times more sensitivity counts than precision.", above=0)
    radius: float | None = option(
        None, "For points: how near the truth a detection must be.", above=0
    )


class FScore(Evaluator):
    """The weighted harmonic mean of precision and sensitivity."""

    name = "f-score"
    accepts = (LabelPair, PointPair, ClusterPair)
    Options = FScoreOptions

    def evaluate(self, pair: LabelPair | PointPair | ClusterPair, options: FScoreOptions) -> Score:
        if isinstance(pair, PointPair):
            found = matched(pair, options.radius, self.name)
            rates = {"sensitivity": sensitivity(found), "precision": precision(found)}
            counts = {"matched": found.both, "detections": found.result, "truths": found.truth}
            return Score(f_score(found, options.beta), {**rates, **counts})
        if options.radius is not None:
            raise OptionError(f"{self.name}: radius is for points, not {pair.kind}.")
        if isinstance(pair, ClusterPair):
            overlaps = matched_classes(pair, self.name)
            each = {label: f_score(overlap, options.beta) for label, overlap in overlaps.items()}
            # Every point has one class and one cluster, so micro-precision equals micro-recall.
            micro = sum(o.both for o in overlaps.values()) / sum(o.truth for o in overlaps.values())
            return Score(micro, {"per_label": each, "macro": fmean(each.values())})
        return mean_agreement(
            _each(pair, lambda overlap: f_score(overlap, options.beta)),
            sensitivity=_each(pair, sensitivity),
            precision=_each(pair, precision),
        )


class Accuracy(Evaluator):
    """The share of voxels or items with the true label, background included."""

    name = "accuracy"
    accepts = (LabelPair,)

    def evaluate(self, pair: LabelPair, options: Any) -> Score:
        overlaps = pair.all_overlaps
        correct = sum(overlap.both for overlap in overlaps.values())
        total = sum(overlap.truth for overlap in overlaps.values())
        per_label = {label: sensitivity(overlap) for label, overlap in overlaps.items()}
        return Score(correct / total, {"per_label": per_label, "correct": correct, "total": total})


class VolumeDifference(Evaluator):
    """Each label's volume error as a share of its true volume; the mean ignores the sign."""

    name = "volume-difference"
    accepts = (ImagePair,)

    def evaluate(self, pair: ImagePair, options: Any) -> Score:
        per_label = _each(pair, lambda o: (o.result - o.truth) / o.truth if o.truth else None)
        voxel = pair.grid.voxel_volume
        return Score(
            mean_where_defined(per_label, self.name, "which the truth lacks"),
            {
                "per_label": per_label,
                "result_mm3": _each(pair, lambda overlap: overlap.result * voxel),
                "truth_mm3": _each(pair, lambda overlap: overlap.truth * voxel),
            },
        )
