"""Scoring labels against true ones: by their overlap, or by their distance on a scale."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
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
    """A result's labels beside the true ones, as two integer arrays of one shape.

    Attributes:
        result: The result's label for each voxel or item.
        truth: The true label of each voxel or item.
        scored: A mask of the voxels or items that count. By default they all do.
        names: For tables, the label that each integer stands for.
        unlabelled: The integer, if any, that stands for no label in the result.

    Example:
        >>> import numpy as np
        >>> import fusion
        >>> pair = fusion.LabelPair(result=np.array([1, 1, 2]), truth=np.array([1, 2, 2]))
        >>> pair.overlaps[1]
        Overlap(both=1, result=2, truth=1)
    """

    kind: ClassVar[str] = "labels"

    result: np.ndarray
    truth: np.ndarray
    scored: np.ndarray | None = None
    names: dict[int, str] = field(default_factory=dict)
    unlabelled: int | None = None

    @cached_property
    def all_overlaps(self) -> dict[Label, Overlap]:
        """The size of every label in the result, in the truth, and in both at once."""
        result, truth = self.result, self.truth
        if self.scored is not None:
            result, truth = result[self.scored], truth[self.scored]
        overlaps = _count_overlaps(result, truth)
        return {
            self.names.get(value, value): overlap
            for value, overlap in overlaps.items()
            if value != self.unlabelled
        }

    @property
    def overlaps(self) -> dict[Label, Overlap]:
        """The overlaps that a mean is taken over. For images, they leave out the background."""
        return self.all_overlaps


def _count_overlaps(result: np.ndarray, truth: np.ndarray) -> dict[int, Overlap]:
    """Count how often each value occurs in each of two arrays, and in both at the same place."""
    # Flattening in the order in which the result is stored avoids copying it.
    order: Literal["C", "F"] = "F" if np.isfortran(result) else "C"
    # A pattern is a distinct pair of a result's value and a true value.
    patterns, counts, _ = find_patterns([result.ravel(order), truth.ravel(order)])
    values, value_indices = np.unique(np.concatenate(patterns), return_inverse=True)
    result_index, true_index = value_indices.reshape(2, -1)

    def total_by_value(index: np.ndarray, weights: np.ndarray) -> list[int]:
        return np.bincount(index, weights, len(values)).astype(np.int64).tolist()

    in_both = total_by_value(result_index, np.where(result_index == true_index, counts, 0))
    in_result = total_by_value(result_index, counts)
    in_truth = total_by_value(true_index, counts)
    return {
        value: Overlap(in_both[index], in_result[index], in_truth[index])
        for index, value in enumerate(values.tolist())
    }


@dataclass(frozen=True, eq=False)
class TablePair(LabelPair, OnAScale):
    """The fused and the true labels of a table's items, which may be grades.

    Attributes:
        scale: Returns where each of some labels lies on the scale. It raises `InputError` if they
            have no order, so it is called only for an evaluator that needs one.
        are_grades: Whether the user, or the result's sidecar, says that the labels are grades.
    """

    kind: ClassVar[str] = "labels"

    scale: Callable[[list[str]], np.ndarray] | None = None
    are_grades: bool = False

    def amounts(self) -> tuple[np.ndarray, np.ndarray]:
        assert self.scale is not None
        # An item with no label has the class -1, which picks the NaN at the end.
        amount_of_class = np.append(self.scale(list(self.names.values())), np.nan)
        return amount_of_class[self.result], amount_of_class[self.truth]


def warn_if_no_shared_label(pair: LabelPair, remedy: str) -> None:
    """Warn if the result and the truth both have labels, but none in common."""
    result_labels = [label for label, overlap in pair.overlaps.items() if overlap.result]
    true_labels = [label for label, overlap in pair.overlaps.items() if overlap.truth]
    if result_labels and true_labels and set(result_labels).isdisjoint(true_labels):
        warn(
            f"The result has the labels {listed(result_labels)}, but the truth "
            f"{listed(true_labels)}. {remedy}"
        )


# Scores of overlap


def each_label(pair: LabelPair, measure: Callable[[Overlap], Any]) -> dict[Label, Any]:
    """Apply a measure to the overlap of each label that a mean is taken over."""
    return {label: measure(overlap) for label, overlap in pair.overlaps.items()}


def mean_agreement(per_label: Mapping[Label, float], **more: Any) -> Score:
    """Return the mean of an agreement over the labels. `per_label` and `more` are its breakdown.

    With no labels the mean is 1, since two empty masks agree fully.
    """
    mean = fmean(per_label.values()) if per_label else 1.0
    return Score(mean, {"per_label": per_label, **more})


def mean_absolute_where_defined(
    values: Mapping[Label, float | None], name: str, why: str
) -> float | None:
    """Return the mean absolute value of a difference over the labels, and warn of any without one.

    Args:
        values: Each label's difference, or None where it is undefined.
        name: The evaluator's name, for the warning.
        why: A clause that says why a label has no value, such as "which the truth lacks".

    Returns:
        The mean. It is 0 if there are no labels, and None if no label has a value.
    """
    if not values:
        return 0.0
    undefined = [label for label, value in values.items() if value is None]
    if undefined:
        warn(
            f"{name} is undefined for the labels {listed(undefined)}, {why}. "
            "The mean leaves them out.",
            EstimateWarning,
        )
    defined = [abs(value) for value in values.values() if value is not None]
    return fmean(defined) if defined else None


@f_score_of.register
def _label_f_score(pair: LabelPair, beta: float, radius: float | None) -> Score:
    """Return the mean of the labels' F-scores, which is the macro-average."""
    refuse_radius(pair, radius)
    return mean_agreement(
        each_label(pair, lambda overlap: f_score(overlap, beta)),
        sensitivity=each_label(pair, sensitivity),
        precision=each_label(pair, precision),
    )


class Dice(Evaluator):
    """Twice the overlap over the sum of the sizes, for each label."""

    name = "dice"
    accepts = (LabelPair,)

    def evaluate(self, pair: LabelPair, options: Any) -> Score:
        # Dice is the F-score with beta = 1.
        return mean_agreement(each_label(pair, f_score))


class Jaccard(Evaluator):
    """The overlap over the union, for each label."""

    name = "jaccard"
    accepts = (LabelPair,)

    def evaluate(self, pair: LabelPair, options: Any) -> Score:
        return mean_agreement(each_label(pair, _jaccard))


def _jaccard(overlap: Overlap) -> float:
    union = overlap.result + overlap.truth - overlap.both
    return overlap.both / union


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


# Scores of distance on a scale


def _scored_amounts(pair: OnAScale, evaluator: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the result's and the truth's amounts, and warn of items left out for having none."""
    result, truth = pair.amounts()
    has_amount = ~np.isnan(result)
    if not has_amount.any():
        raise InputError("The result has a label for none of the truth's items.")
    if not has_amount.all():
        lacking = counted(np.sum(~has_amount), "item")
        warn(f"{evaluator} leaves out {lacking} that the result lacks.")
    return result[has_amount], truth[has_amount]


class MeanAbsoluteError(Evaluator):
    """The mean distance of grades or numbers from the true ones."""

    name = "mean-absolute-error"
    accepts = (OnAScale,)

    def evaluate(self, pair: OnAScale, options: Any) -> Score:
        result, truth = _scored_amounts(pair, self.name)
        errors = result - truth
        breakdown = {
            "bias": float(errors.mean()),
            "rmse": float(np.sqrt(np.mean(errors**2))),
            "largest": float(np.abs(errors).max()),
            "items": len(errors),
        }
        return Score(float(np.abs(errors).mean()), breakdown)


@dataclass(frozen=True)
class KappaOptions:
    """The options of `weighted-kappa`."""

    weighting: Literal["quadratic", "linear"] = option(
        "quadratic", "How a disagreement's cost grows with its size."
    )


class WeightedKappa(Evaluator):
    """Cohen's agreement beyond chance, in which near misses cost less."""

    name = "weighted-kappa"
    accepts = (OnAScale,)
    Options = KappaOptions

    def evaluate(self, pair: OnAScale, options: KappaOptions) -> Score:
        """Return 1 less the ratio of the observed disagreement to that expected by chance.

        Neither is worked out from a table of counts, which would be vast for numbers.
        """
        result, truth = _scored_amounts(pair, self.name)
        if options.weighting == "quadratic":
            observed = np.mean((result - truth) ** 2)
            by_chance = _squared_difference_by_chance(result, truth)
        else:
            observed = np.abs(result - truth).mean()
            by_chance = _absolute_difference_by_chance(result, truth)
        if not by_chance:
            return Score(None)
        return Score(float(1 - observed / by_chance))


def _squared_difference_by_chance(result: np.ndarray, truth: np.ndarray) -> float:
    """Return the mean squared difference between independent draws from the two arrays."""
    return result.var() + truth.var() + (result.mean() - truth.mean()) ** 2


def _absolute_difference_by_chance(result: np.ndarray, truth: np.ndarray) -> float:
    """Return the mean absolute difference between independent draws from the two arrays.

    It is the integral, over every threshold, of the probability that the threshold lies between
    the two draws. That probability changes only at the values that occur.
    """
    thresholds = np.union1d(result, truth)
    result_cdf = np.searchsorted(np.sort(result), thresholds, "right") / len(result)
    true_cdf = np.searchsorted(np.sort(truth), thresholds, "right") / len(truth)
    lies_between = result_cdf * (1 - true_cdf) + true_cdf * (1 - result_cdf)
    return float(np.diff(thresholds) @ lies_between[:-1])
