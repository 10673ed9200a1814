"""How good each rater of categorical labels is."""

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fusion.core.deferred_confusion import DeferredConfusion
from fusion.core.ratings import BACKGROUND, Label, Ratings
from fusion.core.sparse_confusion import SparseConfusion
from fusion.kinds.ratings.overlaps import Overlaps

# Arrays of measures have these along their last axis.
_MEASURES = ("sensitivity", "specificity", "predictive_value")
_SENSITIVITY = _MEASURES.index("sensitivity")
_SPECIFICITY = _MEASURES.index("specificity")
# Sums over the other classes are made for this many classes at a time, to bound their memory.
_CLASSES_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class RaterPerformance:
    """One rater's figures. None (NaN in `confusion`) means that the data cannot tell.

    With two classes, sensitivity, specificity and predictive value are the higher class's. With
    more they are means over the classes that the result has, leaving out an image's background.

    Attributes:
        ratings: How many voxels or ratings the figures rest on.
        accuracy: The expected share of the rater's labels that are right.
        sensitivity: The chance that the rater gives a class when it is the truth.
        specificity: The chance that the rater does not give a class when it is not the truth.
        predictive_value: The chance that a class is the truth when the rater gives it.
        confusion: (true, observed) The chance of each label given the truth, in class order. It is
            always a plain array. With over 256 classes, that is made when it is first asked for.
        evidence: (true,) The expected number of this rater's ratings of each true class.
        per_label: The three measures for each class against the rest.
        dice: For images, the mean overlap with the result, over its classes but the background.
        volume: For images, how many voxels this rater gave a label other than the background.
    """

    ratings: int
    accuracy: float | None
    sensitivity: float | None
    specificity: float | None
    predictive_value: float | None
    confusion: np.ndarray = field(repr=False)
    evidence: np.ndarray = field(repr=False)
    per_label: dict[Label, dict[str, float | None]] = field(repr=False)
    dice: float | None = None
    volume: int | None = None

    # Type checkers would take this method to mean that any attribute exists.
    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            """Return `confusion` as a plain array, even if the constructor got a sparse matrix.

            The field itself keeps the sparse matrix, so `vars(rater)` gives the figures without
            making it dense. A property could not do this, as it cannot share a field's name.
            """
            value = super().__getattribute__(name)
            if name != "confusion":
                return value
            if isinstance(value, SparseConfusion):
                return value.cached_dense
            return np.asarray(value)


class _ClassFigures(NamedTuple):
    """What the measures need from the raters' matrices. Each array is (raters, classes).

    Attributes:
        evidence: The expected number of ratings whose truth is the class.
        given: The expected number of ratings that give the class.
        correct: The expected number of ratings that give the class rightly.
        sensitivity: The diagonal of the confusion matrix.
        matrices: Each rater's (true, observed) confusion matrix, by the rater's index.
    """

    evidence: np.ndarray
    given: np.ndarray
    correct: np.ndarray
    sensitivity: np.ndarray
    matrices: Any


def rater_performance(
    ratings: Ratings, counts: np.ndarray, confusion: np.ndarray | None, overlaps: Overlaps
) -> dict[str, RaterPerformance]:
    """Return each rater's figures, by name.

    Args:
        ratings: The ratings that were fused.
        counts: (raters, true, observed) Expected numbers of ratings.
        confusion: The model's own matrices, of the same shape. If None, the shares of `counts`.
        overlaps: The raters' labels against the result's, with a place for every rater.
    """
    if confusion is not None:
        figures = _figures_of_model(counts, confusion)
    elif isinstance(counts, DeferredConfusion):
        figures = _figures_rater_by_rater(counts)
    else:
        figures = _figures_of_counts(counts)
    measures = _measures_by_class(figures)

    rater_volumes, fused_volumes, _ = overlaps.sizes()
    in_result = fused_volumes.any(axis=0)
    is_foreground = np.array(
        [not ratings.from_images or label != BACKGROUND for label in ratings.classes]
    )
    dice = _nan_to_none(_mean_over_classes(overlaps.dice()[:, is_foreground & in_result]))
    totals = figures.evidence.sum(axis=1)
    accuracy = _nan_to_none(_ratio(figures.correct.sum(axis=1), totals).clip(0, 1))
    overall = _nan_to_none(_overall_measures(measures, is_foreground, in_result))

    performances = {}
    for rater, name in enumerate(ratings.raters):
        by_class = zip(ratings.classes, _nan_to_none(measures[rater]), strict=True)
        performances[name] = RaterPerformance(
            ratings=round(totals[rater]),
            accuracy=accuracy[rater],
            **_named(overall[rater]),
            confusion=figures.matrices[rater],
            evidence=figures.evidence[rater],
            per_label={label: _named(values) for label, values in by_class},
            dice=dice[rater] if ratings.from_images else None,
            volume=round(rater_volumes[rater] @ is_foreground) if ratings.from_images else None,
        )
    return performances


def _figures_of_counts(counts: Any) -> _ClassFigures:
    """Take each confusion matrix to be the shares of its counts, which may be just one rater's."""
    evidence = counts.sum(axis=-1)
    confusion = _ratio(counts, evidence[..., None])
    return _ClassFigures(
        evidence, counts.sum(axis=-2), _diagonals(counts), _diagonals(confusion), confusion
    )


def _figures_of_model(counts: Any, confusion: Any) -> _ClassFigures:
    """Take the model's own matrices, and weigh their rows by the evidence in the counts."""
    evidence = counts.sum(axis=2)
    # fmax turns NaN into 0.
    modelled_counts = np.fmax(confusion, 0) * evidence[:, :, None]
    # A row of zeros means that the model cannot tell, and is reported as NaN.
    confusion = confusion * np.where(confusion.any(axis=2, keepdims=True), 1, np.nan)
    given = modelled_counts.sum(axis=1)
    return _ClassFigures(
        evidence, given, _diagonals(modelled_counts), _diagonals(confusion), confusion
    )


def _figures_rater_by_rater(counts: DeferredConfusion) -> _ClassFigures:
    """Return what `_figures_of_counts` would, with only one rater's cells in memory at a time."""
    evidence, given, correct, sensitivity = np.empty((4, len(counts), counts.classes))
    matrices = []
    for rater in range(len(counts)):
        figures = _figures_of_counts(counts[rater])
        evidence[rater] = figures.evidence
        given[rater] = figures.given
        correct[rater] = figures.correct
        sensitivity[rater] = figures.sensitivity
        matrices.append(DeferredConfusion(counts.shape[1:], partial(_matrix_of, counts, rater)))
    return _ClassFigures(evidence, given, correct, sensitivity, matrices)


def _matrix_of(counts: DeferredConfusion, rater: int) -> Any:
    """Return one rater's sparse confusion matrix: the shares of each row of their counts."""
    rater_counts = counts[rater]
    return _ratio(rater_counts, rater_counts.sum(axis=1, keepdims=True))


def _measures_by_class(figures: _ClassFigures) -> np.ndarray:
    """Return the (raters, classes, measures) figures of each class against the rest."""
    false_positives = figures.given - figures.correct
    specificity = 1 - _ratio(false_positives, _sums_of_other_classes(figures.evidence))
    predictive_value = _ratio(figures.correct, figures.given)
    return np.stack([figures.sensitivity, specificity, predictive_value], axis=2).clip(0, 1)


def _sums_of_other_classes(evidence: np.ndarray) -> np.ndarray:
    """Return, for each rater and class, the evidence of all the other classes.

    It is summed, and not subtracted from the total, so that it is exactly zero if there is none.
    """
    classes = evidence.shape[1]
    blocks = []
    for first in range(0, classes, _CLASSES_AT_ONCE):
        width = min(_CLASSES_AT_ONCE, classes - first)
        is_other_class = 1 - np.eye(classes, width, -first)
        blocks.append(evidence @ is_other_class)
    return np.hstack(blocks)


def _overall_measures(
    measures: np.ndarray, is_foreground: np.ndarray, in_result: np.ndarray
) -> np.ndarray:
    """Return the (raters, measures) means over classes that `RaterPerformance` describes.

    Args:
        measures: (raters, classes, measures) Each class's figures.
        is_foreground: (classes,) False for an image's background.
        in_result: (classes,) Whether the result has the class.
    """
    is_averaged = is_foreground & in_result
    if len(is_averaged) == 2 and is_foreground.all():
        is_averaged[0] = False  # Of two classes, the higher one is the positive.
    means = _mean_over_classes(measures[:, is_averaged])
    if not is_averaged.any():
        # The result is all background, or all the lower class. A rater's sensitivity to that class
        # is then their specificity.
        means[:, _SPECIFICITY] = measures[:, in_result.argmax(), _SENSITIVITY]
    return means


def _diagonals(matrices: Any) -> np.ndarray:
    return matrices.diagonal(0, -2, -1)


def _named(values: list[Any]) -> dict[str, Any]:
    """Return the three measures by name."""
    return dict(zip(_MEASURES, values, strict=True))


def _mean_over_classes(values: np.ndarray) -> np.ndarray:
    """Return the means of a (raters, classes, ...) array over its classes, leaving out NaN."""
    return _ratio(np.nansum(values, axis=1), np.isfinite(values).sum(axis=1))


def _ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Return `part / whole`, with NaN wherever `whole` is not positive."""
    return part / np.where(whole > 0, whole, np.nan)


def _nan_to_none(values: np.ndarray) -> list[Any]:
    """Return an array as nested lists, with None for NaN."""
    return np.where(np.isnan(values), np.array(None), values).tolist()


def inverted_raters(names: tuple[str, ...], counts: np.ndarray) -> list[str]:
    """Return the raters who are two standard errors worse than a coin on both of two classes.

    Args:
        names: The raters' names.
        counts: (raters, true, observed) Numbers of ratings.
    """
    evidence = counts.sum(axis=2)
    # In n tosses a coin is right n / 2 times, with a standard error of sqrt(n) / 2.
    is_worse_than_coin = _diagonals(counts) < evidence / 2 - np.sqrt(evidence)
    return [names[rater] for rater in np.flatnonzero(is_worse_than_coin.all(axis=1))]
