"""A fused table of numbers."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.errors import EstimateWarning
from fusion.core.notices import warn
from fusion.core.text import as_text, counted, listed
from fusion.formats.tables.writing import significant, write_table
from fusion.kinds.numbers.measured import MeasuredResult, figure
from fusion.kinds.numbers.units import in_other_units
from fusion.kinds.result import TableFiles, as_frame, with_carried
from fusion.report.presenter import Presenter, presenter_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class MeasurerPerformance:
    """One rater's figures. None means that the method or the data cannot tell.

    Attributes:
        bias: How much too high they are, on a typical item.
        scale: How far their answer moves when the truth moves by 1.
        noise: The standard deviation of the rest of their error.
    """

    ratings: int
    bias: float | None
    scale: float | None
    noise: float | None
    mean_absolute_error: float | None
    outliers: int | None


@dataclass(kw_only=True, eq=False)
class NumberResult(MeasuredResult, TableFiles):
    """Arrays are in the order of `items`. An item that nobody rated has NaN."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("raters",)

    @property
    def items(self) -> np.ndarray:
        return self._given.items

    def _per_item(self, rated: np.ndarray) -> np.ndarray:
        values = np.full(len(self.items), np.nan)
        values[self._given.rated] = rated
        return np.where(np.isnan(self._given.truths), values, self._given.truths)

    @property
    def labels(self) -> np.ndarray:
        """The fused numbers."""
        return self._per_item(self._value[:, 0])

    @property
    def low(self) -> np.ndarray:
        """With `high`, a 95% interval. It cannot allow for a bias that all raters share."""
        return self._per_item(self._value[:, 0] - self._margin)

    @property
    def high(self) -> np.ndarray:
        return self._per_item(self._value[:, 0] + self._margin)

    @cached_property
    def _outlier(self) -> np.ndarray:
        found = self._estimate.outlier
        return np.zeros(len(self._errors), bool) if found is None else np.asarray(found, bool)

    @cached_property
    def raters(self) -> dict[str, MeasurerPerformance]:
        given, estimate, errors = self._given, self._estimate, self._errors[:, 0]
        lean, error = self._by_rater(errors), self._by_rater(np.abs(errors))
        scatter = np.sqrt(self._by_rater((errors - lean[given.rater]) ** 2))
        # A rater who shares no item with another has only a model's prior, which says nothing.
        bias, scale, noise = (
            np.where(np.isnan(error), np.nan, plain if own is None else own)
            for own, plain in (
                (estimate.bias, lean),
                (estimate.scale, np.nan),
                (estimate.noise, scatter),
            )
        )
        ratings, outliers = np.bincount(given.rater), np.bincount(given.rater, self._outlier)
        return {
            name: MeasurerPerformance(
                int(ratings[i]),
                figure(bias[i]),
                figure(scale[i]),
                figure(noise[i]),
                figure(error[i]),
                None if estimate.outlier is None else int(outliers[i]),
            )
            for i, name in enumerate(given.raters)
        }

    def _columns(self) -> dict[str, np.ndarray]:
        given = self._given
        item = np.flatnonzero(given.rated)[given.item]
        columns = {
            "item": self.items,
            "label": self.labels,
            "low": self.low,
            "high": self.high,
            "ratings": np.bincount(item, minlength=len(self.items)),
            "outliers": np.bincount(item[self._outlier], minlength=len(self.items)),
        }
        return with_carried(columns, given.carried)

    def to_frame(self) -> "pd.DataFrame":
        return as_frame(self._columns())

    def summary(self) -> dict[str, Any]:
        return {
            "kind": "numbers",
            "answers": "numbers",
            "items": len(self.items),
            "unlabelled": np.count_nonzero(np.isnan(self.labels)),
            "outliers": self._outlier.sum(),
        }

    def write(self, path: Path, **extras: Path) -> None:
        columns = self._columns()
        write_table(path, columns | {n: significant(columns[n]) for n in ("label", "low", "high")})


@presenter_of.register(NumberResult)
class NumberPresenter(Presenter[NumberResult]):
    def review(self) -> None:
        given = self.result._given
        is_disputed = (
            2 * np.bincount(given.item, given.voice * self.result._outlier) >= self.result._voices
        )
        if len(
            items := self.result.items[given.rated][
                is_disputed & np.isnan(given.truths[given.rated])
            ]
        ):
            warn(
                f"Raters are far apart, with no majority, on {listed(map(as_text, items))}. Check "
                "these: the fused number may be nobody's. For a code that means no answer, add "
                "--unlabelled.",
                EstimateWarning,
            )
        for rater, factor in in_other_units(given).items():
            warn(
                f"The numbers of {rater} are about {factor:.3g} times the others'. If they are in "
                "other units, convert them.",
                EstimateWarning,
            )

    def headline(self) -> list[str]:
        outliers = (
            []
            if self.result._estimate.outlier is None
            else [counted(self.result._outlier.sum(), "outlier")]
        )
        return [counted(len(self.result.items), "item"), *outliers]
