"""A fused table of grades, which are classes in order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.ratings.result import TablePresenter, TableResult
from fusion.report.presenter import ShownTable, presenter_of

#: The posterior probability that an item's interval may leave out on each side.
_TAIL = 0.05


@dataclass(frozen=True, eq=False)
class GraderPerformance(RaterPerformance):
    """One rater's figures, with those that need the classes to be in order.

    Attributes:
        bias: The mean of the rater's grade less the true grade, in steps of the scale.
        mean_absolute_error: The mean distance between the two, in steps of the scale.
        weighted_kappa: Cohen's kappa between the two, with quadratic weights.
    """

    bias: float | None = None
    mean_absolute_error: float | None = None
    weighted_kappa: float | None = None


def _grader_performance(performance: RaterPerformance, counts: np.ndarray) -> GraderPerformance:
    """Add the figures that follow from a rater's (true, observed) counts of grades."""
    grades = np.arange(len(counts))
    errors = grades - grades[:, None]  # Each cell has its observed grade less its true grade.
    bias = None
    mean_absolute_error = None
    if counts.any():
        bias = float(np.sum(counts * errors) / counts.sum())
        mean_absolute_error = float(np.sum(counts * np.abs(errors)) / counts.sum())
    return GraderPerformance(
        **vars(performance),
        bias=bias,
        mean_absolute_error=mean_absolute_error,
        weighted_kappa=_quadratic_kappa(counts),
    )


def _quadratic_kappa(counts: np.ndarray) -> float | None:
    """Return Cohen's (1968) kappa with quadratic weights, from (true, observed) counts.

    It is None if chance alone would give full agreement.
    """
    grades = np.arange(len(counts))
    weights = (grades - grades[:, None]) ** 2
    # Both disagreements are scaled by the square of the total count, which cancels.
    by_chance = counts.sum(axis=1) @ weights @ counts.sum(axis=0)
    if not by_chance:
        return None
    observed = np.sum(weights * counts) * counts.sum()
    return float(1 - observed / by_chance)


@dataclass(kw_only=True, eq=False)
class GradeResult(TableResult):
    """A fused table of grades: a `TableResult` whose classes are in order, from the lowest up.

    Each item also has an interval, from `low` to `high`. It includes the item's fused grade, and
    holds at least 90% of the posterior probability.

    Example:
        >>> import pandas as pd
        >>> import fusion
        >>> sheet = pd.DataFrame(
        ...     {"item": ["a", "b"], "ann": [1, 3], "bo": [1, 3], "cy": [2, 3]}
        ... )
        >>> result = fusion.fuse(sheet, method="vote", wide=True, answers="ordinal")
        >>> result.labels.tolist()
        [1, 3]
        >>> result.low.tolist(), result.high.tolist()
        ([1, 3], [2, 3])
    """

    @cached_property
    def _interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Each item's lowest and highest likely grades, which are quantiles of its posterior."""
        fit = self.internal
        cumulative = fit.estimate.posterior.toarray().cumsum(axis=1)
        lower_quantile = (cumulative <= _TAIL).sum(axis=1)
        upper_quantile = (cumulative < 1 - _TAIL).sum(axis=1)
        low = np.minimum(lower_quantile, fit.decision.label)
        high = np.maximum(upper_quantile, fit.decision.label)
        return fit.labels_of_all_items(low), fit.labels_of_all_items(high)

    @property
    def low(self) -> np.ndarray:
        """(items,) The lowest grade of each item's interval, or None if the item has no label."""
        return self._interval[0]

    @property
    def high(self) -> np.ndarray:
        """(items,) The highest grade of each item's interval, or None if the item has no label."""
        return self._interval[1]

    @cached_property
    def raters(self) -> dict[str, RaterPerformance]:
        """Each rater's figures, with `bias`, `mean_absolute_error` and `weighted_kappa` added."""
        performances = self.internal.rater_performance()
        if not performances:
            return {}
        return {
            name: _grader_performance(performances[name], np.asarray(counts))
            for name, counts in zip(performances, self.internal.confusion_counts, strict=True)
        }

    def _fused_columns(self) -> dict[str, np.ndarray]:
        return {**super()._fused_columns(), "low": self.low, "high": self.high}

    def summary(self) -> dict[str, Any]:
        return {**super().summary(), "answers": "ordinal"}


@presenter_of.register(GradeResult)
class GradePresenter(TablePresenter):
    """Describes the raters by how far their grades are from the truth."""

    def raters_table(self) -> ShownTable:
        if not self.result.raters:
            return ShownTable()
        figures = ("ratings", "accuracy", "bias", "mean_absolute_error", "weighted_kappa")
        rows = []
        for name, performance in self.result.raters.items():
            values = [getattr(performance, figure) for figure in figures]
            rows.append([name, *values])
        return ShownTable(["rater", *figures], rows, "Bias and error are in steps of the scale.")
