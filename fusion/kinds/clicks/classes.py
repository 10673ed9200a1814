"""The class and the size of each candidate, from the marks that it was made of."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.estimate import LabelEstimate
from fusion.core.ratings import Ratings
from fusion.core.running import Context
from fusion.kinds.clicks.observation import Clicks, Marks
from fusion.kinds.ratings.labels import LabelFit


@dataclass(frozen=True, eq=False)
class FusedClasses:
    """What the marks' classes came to.

    Attributes:
        label: (candidates,) Indices into the marks' classes; -1 if none of its marks has one.
        confidence: (candidates,) NaN where there is no label.
        accuracy: By rater, the share of their classes that are right.
    """

    label: np.ndarray
    confidence: np.ndarray
    accuracy: dict[str, float | None]


def fuse_classes(result: Any, context: Context) -> None:
    """Fill in a `DetectionResult`'s classes, by the method that its option `classification` names.

    The candidates of all images are the items of one table, so raters are shared across images.
    """
    clicks, marks = result.clicks, result._marks
    method = result.options.get("classification")
    settings = result.options.get("classification_options") or {}
    if marks is None or not marks.classes:
        if method or settings:
            raise OptionError(f"{result.method}: classification needs marks that have a label.")
        return
    if not context.accepts(method := method or "auto", Ratings):
        raise OptionError(
            f"{result.method}: {method} does not take ratings, so it cannot classify."
        )
    size = len(result.candidates)
    result._classes = FusedClasses(np.full(size, -1), np.full(size, np.nan), {})
    rated, ratings = _ratings(clicks, marks, result.assignment)
    if not len(rated):
        return
    estimate = context.run(method, ratings, **settings)
    if not isinstance(estimate, LabelEstimate):
        raise OptionError(f"{result.method}: {method} gives no probabilities of classes.")
    if estimate.options.get("undecided") is not None:
        raise OptionError("undecided does not apply to marks: see label_confidence for ties.")
    fused = LabelFit(ratings=ratings, estimate=estimate)
    result._classes.label[rated], result._classes.confidence[rated], _ = fused.decision
    result._classes.accuracy.update(
        {name: own.accuracy for name, own in fused.rater_performance().items()}
    )
    result.converged &= estimate.converged
    result.details["classification"] = {"method": estimate.method, "options": estimate.options}


def _ratings(clicks: Clicks, marks: Marks, assignment: np.ndarray) -> tuple[np.ndarray, Ratings]:
    """The candidates that have a mark with a class, and those marks as ratings of them."""
    used = np.flatnonzero((assignment >= 0) & (marks.label >= 0))
    used = used[np.lexsort((marks.label[used], clicks.rater[used], assignment[used]))]
    rated, sizes = np.unique(assignment[used], return_counts=True)
    active, rater = np.unique(clicks.rater[used], return_inverse=True)
    return rated, Ratings(
        raters=tuple(clicks.raters[index] for index in active),
        classes=marks.classes,
        starts=np.append(0, np.cumsum(sizes)),
        rater=rater.astype(np.int32),
        label=marks.label[used].astype(np.int32),
        counts=np.ones(len(rated), np.int64),
    )
