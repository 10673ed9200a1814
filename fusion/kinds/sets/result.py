"""Fused sets of labels."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.text import counted
from fusion.formats.tables.writing import write_table
from fusion.kinds.ratings.labels import LabelPresenter, LabelResult
from fusion.kinds.result import TableFiles, as_frame, with_carried
from fusion.kinds.sets.observation import NOBODYS, LabelSets
from fusion.report.presenter import presenter_of

if TYPE_CHECKING:
    import pandas as pd


@dataclass(kw_only=True, eq=False)
class SetResult(LabelResult, TableFiles):
    """A set of labels for each of `items`. Raters' figures are of their yeses and noes."""

    extra_outputs: ClassVar[tuple[str, ...]] = ("probabilities", "raters")

    _sets: LabelSets = field(repr=False)

    @property
    def items(self) -> np.ndarray:
        return self._sets.items

    @property
    def choices(self) -> tuple[str, ...]:
        """Every label, in the order of `probabilities`."""
        return self._sets.labels

    @cached_property
    def _is_chosen(self) -> np.ndarray:
        """(questions,) Never a label that nobody chose."""
        return (self.internal.decision[0] == 1) & (self._sets.label != NOBODYS)

    @cached_property
    def _chance(self) -> np.ndarray:
        """(questions,) Of yes."""
        return self.internal.estimate.posterior[:, [1]].toarray().ravel()

    @cached_property
    def _votes(self) -> np.ndarray:
        return np.add.reduceat(
            self.internal.ratings.label, self.internal.ratings.starts[:-1], dtype=int
        )

    @cached_property
    def _sizes(self) -> np.ndarray:
        """(items,) How many ratings each has."""
        sizes = np.zeros(len(self.items), int)
        sizes[self._sets.item] = self.internal.ratings.sizes
        return sizes

    @cached_property
    def labels(self) -> list[tuple[str, ...] | None]:
        """Each item's labels; None if nobody rated it."""
        sets, found = self._sets, [list[str]() for _ in self.items]
        for item, label in zip(
            sets.item[self._is_chosen], sets.label[self._is_chosen], strict=True
        ):
            found[item].append(sets.labels[label])
        return [tuple(own) if size else None for own, size in zip(found, self._sizes, strict=True)]

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(items, choices) That each label applies; NaN for an item that nobody rated."""
        sets, is_rest = self._sets, self._sets.label == NOBODYS
        chances = np.full((len(self.items), len(self.choices)), np.nan)
        chances[sets.item[is_rest]] = self._chance[is_rest, None]
        chances[sets.item[~is_rest], sets.label[~is_rest]] = self._chance[~is_rest]
        return chances

    def _columns(self) -> dict[str, np.ndarray]:
        """A row for each chosen label, and a row without one for each item that has none."""
        sets, chosen = self._sets, np.flatnonzero(self._is_chosen)
        empty = np.setdiff1d(np.arange(len(self.items)), sets.item[chosen])
        item = np.append(sets.item[chosen], empty)
        order, size = np.argsort(item, kind="stable"), len(self.items)
        # An empty set is as sure as the least sure of its noes.
        least = np.full(size, np.nan)
        np.fmin.at(least, sets.item, 1 - self._chance)
        has_tie = np.bincount(sets.item, self.internal.decision[2], size) > 0
        columns = {
            "item": self.items[item],
            "label": np.append(
                np.array(sets.labels, object)[sets.label[chosen]], [None] * len(empty)
            ),
            "confidence": np.append(self._chance[chosen], least[empty]),
            "ratings": self._sizes[item],
            "tie": has_tie[item],
            "votes": np.append(self._votes[chosen], np.zeros(len(empty), int)),
        }
        columns = with_carried(columns, {name: own[item] for name, own in sets.carried.items()})
        return {name: values[order] for name, values in columns.items()}

    def to_frame(self) -> "pd.DataFrame":
        return as_frame(self._columns())

    def summary(self) -> dict[str, Any]:
        return {
            "kind": "sets",
            "answers": "sets",
            **super().summary(),
            "labels": self.choices,
            "items": len(self.items),
            "unlabelled": np.count_nonzero(self._sizes == 0),
        }

    def write(self, path: Path, **extras: Path) -> None:
        columns = self._columns()
        write_table(path, {**columns, "confidence": columns["confidence"].round(6)})
        if "probabilities" in extras:
            names = [f"p_{label}" for label in self.choices]
            columns = dict(zip(names, self.probabilities.round(9).T, strict=True))
            write_table(extras["probabilities"], {"item": self.items, **columns})


@presenter_of.register(SetResult)
class SetPresenter(LabelPresenter[SetResult]):
    def rater_records(self) -> dict[str, dict[str, Any]]:
        records = super().rater_records()
        for record in records.values():
            del record["dice"], record["volume"]
            record["ratings"] = round(record["ratings"] / len(self.result.choices))
        return records

    def headline(self) -> list[str]:
        chosen = counted(self.result._is_chosen.sum(), "chosen label")
        return [counted(len(self.result.items), "item"), chosen, counted(self.result.ties, "tie")]

    def remarks(self) -> list[str]:
        remarks = [
            *super().remarks()[:-1],
            self.result.internal.vote_gap.sentence("yes-or-no answer"),
        ]
        if halves := np.count_nonzero(
            (2 * self.result._votes == self.result.internal.ratings.sizes) & ~self.result._is_chosen
        ):
            remarks.append(
                f"Left out {counted(halves, 'label')} that half the raters chose. "
                "-m vote -p at_least=0.5 keeps those."
            )
        return remarks
