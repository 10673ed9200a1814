"""Fuse the classes of each candidate's marks into a class for the candidate."""

from dataclasses import replace
from typing import Any

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.estimate import LabelEstimate
from fusion.core.ratings import Ratings
from fusion.core.running import Context
from fusion.kinds.clicks.internals import FusedClasses
from fusion.kinds.clicks.observation import Clicks, Marks
from fusion.kinds.clicks.result import DetectionResult, marks_of
from fusion.kinds.ratings.labels import LabelFit


def fuse_classes(result: DetectionResult, context: Context) -> None:
    """Fill in a result's classes, by the method that its option `classification` names.

    The candidates of all images are the items of one table, so raters are shared across images.
    """
    marks = marks_of(result)
    chosen_method = result.options.get("classification")
    settings = result.options.get("classification_options") or {}
    if marks is None or not marks.classes:
        if chosen_method or settings:
            raise OptionError(f"{result.method}: classification needs marks that have a label.")
        return
    method = chosen_method or "auto"
    if not context.accepts(method, Ratings):
        raise OptionError(
            f"{result.method}: {method} does not take ratings, so it cannot classify."
        )

    label = np.full(len(result.candidates), -1)
    confidence = np.full(len(result.candidates), np.nan)
    accuracy = {}
    rated, ratings = _marks_as_ratings(result.clicks, marks, result.assignment)
    if len(rated):
        estimate = _checked_estimate(context.run(method, ratings, **settings), method, result)
        fit = LabelFit(ratings=ratings, estimate=estimate)
        label[rated] = fit.decision.label
        confidence[rated] = fit.decision.confidence
        accuracy = {name: figures.accuracy for name, figures in fit.rater_performance().items()}
        result.converged &= estimate.converged
        result.details["classification"] = {"method": estimate.method, "options": estimate.options}
    # The result gets new internals, because a copy of it may share the present ones.
    result.internal = replace(result.internal, classes=FusedClasses(label, confidence, accuracy))


def _checked_estimate(outcome: Any, method: str, result: DetectionResult) -> LabelEstimate:
    """Return what the classifying method gave, or raise `OptionError` if it cannot be used."""
    if not isinstance(outcome, LabelEstimate):
        raise OptionError(f"{result.method}: {method} gives no probabilities of classes.")
    if outcome.options.get("undecided") is not None:
        raise OptionError("undecided does not apply to marks: see label_confidence for ties.")
    return outcome


def _marks_as_ratings(
    clicks: Clicks, marks: Marks, assignment: np.ndarray
) -> tuple[np.ndarray, Ratings]:
    """Treat each mark that has a class as its rater's rating of its candidate.

    Returns:
        The indices of the candidates that have such a mark, and ratings with an item for each.
    """
    used = np.flatnonzero((assignment >= 0) & (marks.label >= 0))
    by_candidate_and_rater = np.lexsort((marks.label[used], clicks.rater[used], assignment[used]))
    used = used[by_candidate_and_rater]
    rated, n_ratings = np.unique(assignment[used], return_counts=True)
    active_raters, rater = np.unique(clicks.rater[used], return_inverse=True)
    ratings = Ratings(
        raters=tuple(clicks.raters[index] for index in active_raters),
        classes=marks.classes,
        starts=np.append(0, np.cumsum(n_ratings)),
        rater=rater.astype(np.int32),
        label=marks.label[used].astype(np.int32),
        counts=np.ones(len(rated), np.int64),
    )
    return rated, ratings
