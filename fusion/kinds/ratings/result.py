"""A fused table of ratings."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.errors import EstimateWarning
from fusion.core.notices import warn
from fusion.core.text import as_text, counted, listed
from fusion.formats.tables.writing import write_table
from fusion.kinds.ratings.labels import LabelPresenter, LabelResult
from fusion.kinds.ratings.observation import RatingTable
from fusion.kinds.ratings.performance import inverted_raters
from fusion.kinds.result import TableFiles, as_frame, with_carried
from fusion.report.presenter import presenter_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(kw_only=True, eq=False)
class TableResult(LabelResult, TableFiles):
    """Arrays are in the order of `items`. An item that nobody labelled has the label None."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("probabilities", "raters")

    _table: RatingTable = field(repr=False)

    @property
    def items(self) -> np.ndarray:
        return self._table.items

    def _per_item(self, rated: np.ndarray, unrated: Any) -> np.ndarray:
        values = np.empty((len(self.items), *rated.shape[1:]), rated.dtype)
        values[:] = unrated
        values[self._table.rated] = rated
        return values

    @cached_property
    def labels(self) -> np.ndarray:
        best, _, tied = self.internal.decision
        labels = np.array([*self.classes, None], object)[self._per_item(best, self._table.known)]
        if (undecided := self.options.get("undecided")) is not None:
            is_numeric = all(type(label) is int for label in self.classes)
            is_whole = is_numeric and undecided.removeprefix("-").isdecimal()
            labels[self._per_item(tied, False)] = int(undecided) if is_whole else undecided
        kinds = set(map(type, labels.tolist()))
        return np.array(labels.tolist()) if kinds in ({int}, {float}, {bool}) else labels

    @cached_property
    def confidence(self) -> np.ndarray:
        """The probability of each item's label; NaN where it has none."""
        return self._per_item(self.internal.decision[1], np.where(self._table.known < 0, np.nan, 1))

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(items, classes); NaN where an item has no label."""
        known = self._table.known[:, None]
        unrated = np.where(known < 0, np.nan, known == np.arange(len(self.classes)))
        return self._per_item(self.internal.estimate.posterior.toarray(), unrated)

    def _columns(self) -> dict[str, np.ndarray]:
        return {
            "item": self.items,
            "label": self.labels,
            "confidence": self.confidence,
            "ratings": self._per_item(self.internal.ratings.sizes, 0),
            "tie": self._per_item(self.internal.decision[2], False),
            "votes": self._per_item(self._votes, 0),
        }

    def _all_columns(self) -> dict[str, np.ndarray]:
        return with_carried(self._columns(), self._table.carried)

    @property
    def _votes(self) -> np.ndarray:
        """How many of each rated item's ratings are of its fused label."""
        ratings, (best, _, tied) = self.internal.ratings, self.internal.decision
        agree = ratings.label == ratings.per_rating(best)
        votes = np.add.reduceat(agree, ratings.starts[:-1], dtype=int)
        return votes if self.options.get("undecided") is None else np.where(tied, 0, votes)

    def to_frame(self) -> "pd.DataFrame":
        return as_frame(self._all_columns())

    def summary(self) -> dict[str, Any]:
        return {
            "kind": "table",
            **super().summary(),
            "items": len(self.items),
            "unlabelled": np.count_nonzero(np.isnan(self.confidence)),
            "repeats": self.internal.ratings.repeats,
        }

    def write(self, path: Path, **extras: Path) -> None:
        write_table(path, {**self._all_columns(), "confidence": self.confidence.round(6)})
        if "probabilities" in extras:
            names = [f"p_{as_text(label)}" for label in self.classes]
            columns = dict(zip(names, self.probabilities.round(9).T, strict=True))
            write_table(extras["probabilities"], {"item": self.items, **columns})


@presenter_of.register(TableResult)
class TablePresenter(LabelPresenter[TableResult]):
    def rater_records(self) -> dict[str, dict[str, Any]]:
        records = super().rater_records()
        for record in records.values():
            del record["dice"], record["volume"]
        return records

    def review(self) -> None:
        if len(self.result.classes) != 2:
            return
        if inverted := inverted_raters(
            self.result.internal.ratings.raters, self.result.internal.all_overlaps.counts()
        ):
            warn(
                "These raters look inverted, mostly giving each of the two labels where the result "
                f"has the other: {listed(inverted)}.",
                EstimateWarning,
            )

    def headline(self) -> list[str]:
        return [counted(len(self.result.items), "item"), *super().headline()]
