"""Scores from counts of agreeing voxels or items."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any, ClassVar, Literal

import numpy as np

from fusion.core.errors import EstimateWarning, InputError
from fusion.core.interfaces import Evaluator, Score
from fusion.core.notices import warn
from fusion.core.options import option
from fusion.core.patterns import find_patterns
from fusion.core.ratings import Label
from fusion.core.text import counted, listed
from fusion.kinds.f_score import (
    Matchable,
    Overlap,
    f_score,
    f_score_of,
    precision,
    refuse_radius,
    sensitivity,
)
from fusion.kinds.ratings.amounts import OnAScale


@dataclass(frozen=True, eq=False)
class LabelPair(Matchable):
    """Two integer arrays of one shape.

    Attributes:
        scored: If given, marks the places that count.
        names: For tables, the label that each integer stands for.
        unlabelled: The integer, if any, that stands for no label in the result.
    """

    kind: ClassVar[str] = "labels"

    result: np.ndarray
    truth: np.ndarray
    scored: np.ndarray | None = None
    names: dict[int, str] = field(default_factory=dict)
    unlabelled: int | None = None

    @cached_property
    def all_overlaps(self) -> dict[Label, Overlap]:
        """For every label that occurs in either array."""
        layers = [self.result, self.truth]
        if self.scored is not None:
            layers = [layer[self.scored] for layer in layers]
        order = "F" if np.isfortran(layers[0]) else "C"
        (result, truth), counts, _ = find_patterns([a.ravel(order) for a in layers])  # type: ignore[arg-type]
        values, places = np.unique(np.append(result, truth), return_inverse=True)
        ours, true = places.reshape(2, -1)
        parts = (ours, counts * (ours == true)), (ours, counts), (true, counts)
        sizes = (np.bincount(at, n, len(values)).astype(np.int64).tolist() for at, n in parts)
        return {
            self.names.get(value, value): Overlap(*own)
            for value, *own in zip(values.tolist(), *sizes, strict=True)
            if value != self.unlabelled
        }

    @property
    def overlaps(self) -> dict[Label, Overlap]:
        """For the labels that a mean is taken over."""
        return self.all_overlaps

    def _equivalents(self) -> dict[str, tuple["LabelPair", str]]:
        """For `fusion.testing`: pairs that must score alike, and what it means if they do not."""
        swap = np.array([0, 2, 1])
        renamed = replace(self, result=swap[self.result], truth=swap[self.truth])
        flipped = replace(
            self, result=np.flip(self.result).copy(), truth=np.flip(self.truth).copy()
        )
        return {
            "renaming": (renamed, "treat labels as names, not amounts."),
            "order": (flipped, "treat all places alike."),
        }

    def _hard_cases(self) -> dict[str, "LabelPair"]:
        """For `fusion.testing`: pairs that must still get a valid score."""
        return {"empty masks": replace(self, result=0 * self.result, truth=0 * self.truth)}


@f_score_of.register
def _label_f_score(pair: LabelPair, beta: float, radius: float | None) -> Score:
    refuse_radius(pair, radius)
    return mean_agreement(
        each_label(pair, lambda overlap: f_score(overlap, beta)),
        sensitivity=each_label(pair, sensitivity),
        precision=each_label(pair, precision),
    )


@dataclass(frozen=True, eq=False)
class TablePair(LabelPair, OnAScale):
    """The labels of a table's items, which may be grades.

    Attributes:
        scale: Gives the amount that each of some labels stands for, or raises.
    """

    kind: ClassVar[str] = "labels"

    scale: Callable[[list[str]], np.ndarray] | None = None
    are_grades: bool = False

    def _amounts(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.scale is not None
        amounts = np.append(self.scale([*self.names.values()]), np.nan)
        return amounts[self.result], amounts[self.truth]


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


def each_label(pair: LabelPair, measure: Callable[[Overlap], Any]) -> dict[Label, Any]:
    return {label: measure(overlap) for label, overlap in pair.overlaps.items()}


class Dice(Evaluator):
    """Twice the overlap over the sum of the sizes, for each label."""

    name = "dice"
    accepts = (LabelPair,)

    def evaluate(self, pair: LabelPair, options: Any) -> Score:
        return mean_agreement(each_label(pair, f_score))


class Jaccard(Evaluator):
    """The overlap over the union, for each label."""

    name = "jaccard"
    accepts = (LabelPair,)

    def evaluate(self, pair: LabelPair, options: Any) -> Score:
        return mean_agreement(each_label(pair, lambda o: o.both / (o.result + o.truth - o.both)))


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


def _scored_amounts(pair: OnAScale, name: str) -> tuple[np.ndarray, np.ndarray]:
    result, truth = pair._amounts()
    given = ~np.isnan(result)
    if not given.any():
        raise InputError("The result has a label for none of the truth's items.")
    if not given.all():
        warn(f"{name} leaves out {counted(np.sum(~given), 'item')} that the result lacks.")
    return result[given], truth[given]


class MeanAbsoluteError(Evaluator):
    """The mean distance of grades or numbers from the true ones."""

    name = "mean-absolute-error"
    accepts = (OnAScale,)

    def evaluate(self, pair: OnAScale, options: Any) -> Score:
        errors = np.subtract(*_scored_amounts(pair, self.name))
        figures = {
            "bias": errors.mean(),
            "rmse": np.sqrt(np.mean(errors**2)),
            "largest": np.abs(errors).max(),
        }
        return Score(
            float(np.abs(errors).mean()),
            {**{name: float(value) for name, value in figures.items()}, "items": len(errors)},
        )


@dataclass(frozen=True)
class KappaOptions:
    weighting: Literal["quadratic", "linear"] = option(
        "quadratic", "How a disagreement's cost grows with its size."
    )


class WeightedKappa(Evaluator):
    """Cohen's agreement beyond chance, in which near misses cost less."""

    name = "weighted-kappa"
    accepts = (OnAScale,)
    Options = KappaOptions

    def evaluate(self, pair: OnAScale, options: KappaOptions) -> Score:
        result, truth = _scored_amounts(pair, self.name)
        # From moments and sorted values, since numbers would make a vast table of counts.
        if options.weighting == "quadratic":
            found = np.mean((result - truth) ** 2)
            by_chance = result.var() + truth.var() + (result.mean() - truth.mean()) ** 2
        else:
            found, cuts = np.abs(result - truth).mean(), np.union1d(result, truth)
            ours, true = (
                np.searchsorted(np.sort(v), cuts, "right") / len(v) for v in (result, truth)
            )
            by_chance = np.diff(cuts) @ (ours * (1 - true) + true * (1 - ours))[:-1]
        return Score(float(1 - found / by_chance) if by_chance else None)


def warn_if_no_shared_label(pair: LabelPair, remedy: str) -> None:
    ours = [label for label, overlap in pair.overlaps.items() if overlap.result]
    true = [label for label, overlap in pair.overlaps.items() if overlap.truth]
    if ours and true and set(ours).isdisjoint(true):
        warn(f"The result has the labels {listed(ours)}, but the truth {listed(true)}. {remedy}")
