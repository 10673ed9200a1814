"""A fused table of grades."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fusion.kinds.ratings.amounts import quadratic_kappa
from fusion.kinds.ratings.performance import RaterPerformance
from fusion.kinds.ratings.result import TablePresenter, TableResult
from fusion.report.presenter import ShownTable, presenter_of

_TAIL = 0.05  # the probability that an interval may leave out on each side


@dataclass(frozen=True, eq=False)
class GraderPerformance(RaterPerformance):
    """Also, in steps of the scale: how much higher than the truth, and how far from it."""

    bias: float | None = None
    mean_absolute_error: float | None = None
    weighted_kappa: float | None = None


@dataclass(kw_only=True, eq=False)
class GradeResult(TableResult):
    """A `TableResult` whose classes are in order. `low` to `high` holds 90% of the probability."""

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        below, best = (
            self.internal.estimate.posterior.toarray().cumsum(axis=1),
            self.internal.decision[0],
        )
        low, high = (below <= _TAIL).sum(axis=1), (below < 1 - _TAIL).sum(axis=1)
        scale, known = np.array([*self.classes, None], object), self._table.known
        return (
            scale[self._per_item(np.minimum(low, best), known)],
            scale[self._per_item(np.maximum(high, best), known)],
        )

    @property
    def low(self) -> np.ndarray:
        return self._bounds[0]

    @property
    def high(self) -> np.ndarray:
        return self._bounds[1]

    @cached_property
    def raters(self) -> dict[str, RaterPerformance]:
        steps = np.arange(len(self.classes))
        higher = steps - steps[:, None]
        return {
            name: GraderPerformance(
                **vars(rater),
                bias=float(np.sum(counts * higher) / counts.sum()) if counts.any() else None,
                mean_absolute_error=(
                    float(np.sum(counts * np.abs(higher)) / counts.sum()) if counts.any() else None
                ),
                weighted_kappa=quadratic_kappa(counts),
            )
            for (name, rater), counts in zip(
                self.internal.rater_performance().items(),
                self.internal.confusion_counts,
                strict=True,
            )
        }

    def _columns(self) -> dict[str, np.ndarray]:
        return {**super()._columns(), "low": self.low, "high": self.high}

    def summary(self) -> dict[str, Any]:
        return {**super().summary(), "answers": "ordinal"}


@presenter_of.register(GradeResult)
class GradePresenter(TablePresenter):
    def raters_table(self) -> ShownTable:
        names = ("ratings", "accuracy", "bias", "mean_absolute_error", "weighted_kappa")
        rows = [[name, *(getattr(r, n) for n in names)] for name, r in self.result.raters.items()]
        return ShownTable(["rater", *names], rows, "Bias and error are in steps of the scale.")
