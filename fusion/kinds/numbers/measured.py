"""What fused measurements share, whether they are numbers or landmarks."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fusion.core.errors import PluginError
from fusion.core.interfaces import run_fields
from fusion.core.measurements import MeasurementEstimate, Measurements
from fusion.kinds.result import Result
from fusion.kinds.run import Run

ResultT = TypeVar("ResultT", bound="MeasuredResult")


@dataclass(kw_only=True, eq=False)
class MeasuredResult(Result):
    _given: Any = field(repr=False)
    _estimate: MeasurementEstimate = field(repr=False)

    @cached_property
    def _value(self) -> np.ndarray:
        """(items, dimensions)"""
        value, known = np.asarray(self._estimate.value, float), self._given.known
        return value if known is None else np.where(np.isnan(known), value, known)

    @cached_property
    def _errors(self) -> np.ndarray:
        """(ratings, dimensions)"""
        return self._given.values - self._value[self._given.item]

    @cached_property
    def _voices(self) -> np.ndarray:
        """(items,) How many different raters each has."""
        return np.bincount(self._given.item, self._given.voice).round().astype(int)

    @cached_property
    def _is_checked(self) -> np.ndarray:
        """(ratings,) Whether there is another rater's answer, or the truth, to compare it with."""
        known = False if self._given.known is None else ~np.isnan(self._given.known[:, 0])
        return ((self._voices > 1) | known)[self._given.item]

    @cached_property
    def _margin(self) -> np.ndarray:
        """(items,) The method's; or else Student's, from each item's own answers."""
        from scipy.special import stdtrit

        if self._estimate.margin is not None:
            return np.asarray(self._estimate.margin, float)
        given, axes = self._given, self._errors.shape[1]
        freedom = np.where(self._voices > 1, axes * (self._voices - 1.0), np.nan)
        variance = np.bincount(given.item, given.voice * np.sum(self._errors**2, axis=1)) / freedom
        return stdtrit(freedom, 0.975) * np.sqrt(variance / self._voices)

    def _by_rater(self, values: np.ndarray) -> np.ndarray:
        """(raters,) Means over each one's checked answers; NaN if there are none."""
        rater, size = self._given.rater[self._is_checked], len(self._given.raters)
        counts = np.bincount(rater, minlength=size)
        return np.bincount(rater, values[self._is_checked], size) / np.where(counts, counts, np.nan)


def figure(value: Any) -> float | None:
    return None if np.isnan(value) else float(value)


def measured(result: type[ResultT], observation: Measurements, run: Run) -> Result:
    outcome = run(observation)
    if isinstance(outcome, Result):
        return outcome
    if not isinstance(outcome, MeasurementEstimate):
        raise PluginError(f"{outcome.method} must return a MeasurementEstimate or a Result.")
    return result(_given=observation, _estimate=outcome, **run_fields(outcome))
