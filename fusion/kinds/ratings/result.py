"""A fused table of ratings."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fusion.core.errors import EstimateWarning
from fusion.core.notices import warn
from fusion.core.result import internal_field
from fusion.core.text import as_text, counted, listed
from fusion.files.reading import PathLike
from fusion.formats.tables.writing import write_table
from fusion.kinds.ratings.checks import check_raters_output
from fusion.kinds.ratings.labels import LabelFit, LabelPresenter, LabelResult
from fusion.kinds.ratings.observation import RatingTable
from fusion.kinds.ratings.performance import inverted_raters
from fusion.kinds.result import TableFiles, as_frame, with_carried
from fusion.report.presenter import presenter_of

if TYPE_CHECKING:
    import pandas as pd

#: Saved confidences and probabilities are rounded to these numbers of decimal places.
CONFIDENCE_DECIMALS = 6
_PROBABILITY_DECIMALS = 9


@dataclass(kw_only=True, eq=False)
class TableFit(LabelFit):
    """The estimate for a table's rated items, and how to extend it to all its items.

    Attributes:
        table: Every item that the input listed, including those that nobody rated.
    """

    table: RatingTable = field(repr=False)

    def for_all_items(self, rated: np.ndarray, unrated: Any) -> np.ndarray:
        """Extend an array with a row for each rated item to one with a row for every item.

        Args:
            rated: (rated items, ...) The values of the rated items.
            unrated: What the other items get: one value, or an array with a row for every item.
        """
        values = np.empty((len(self.table.items), *rated.shape[1:]), rated.dtype)
        values[:] = unrated
        values[self.table.rated] = rated
        return values

    def labels_of_all_items(self, rated_classes: np.ndarray) -> np.ndarray:
        """Return every item's label, as objects, given the index of each rated item's class.

        An item that nobody rated gets its known label, or else None.
        """
        # An unknown class has the index -1, which picks the None at the end.
        labels = np.array([*self.ratings.classes, None], object)
        return labels[self.for_all_items(rated_classes, self.table.known)]


@dataclass(kw_only=True, eq=False)
class TableResult(LabelResult, TableFiles):
    """A fused table of ratings, which gives each item one label.

    Its arrays are in the order of `items`. An item that nobody rated has its known label if there
    is one, and otherwise the label None.

    Example:
        >>> import pandas as pd
        >>> import fusion
        >>> ratings = pd.DataFrame(
        ...     {
        ...         "item": ["a", "a", "a", "b", "b", "b"],
        ...         "rater": ["ann", "bo", "cy", "ann", "bo", "cy"],
        ...         "label": ["cat", "cat", "dog", "dog", "dog", "dog"],
        ...     }
        ... )
        >>> result = fusion.fuse(ratings, method="vote")
        >>> result.labels.tolist()
        ['cat', 'dog']
        >>> result.confidence.round(2).tolist()
        [0.67, 1.0]
    """

    extra_outputs: ClassVar[tuple[str, ...]] = ("probabilities", "raters")

    internal: TableFit = internal_field()

    @property
    def items(self) -> np.ndarray:
        """(items,) The id of every item that the input listed."""
        return self.internal.table.items

    @cached_property
    def labels(self) -> np.ndarray:
        """(items,) Each item's label. Where labels tie, it is the option `undecided` if given."""
        fit = self.internal
        labels = fit.labels_of_all_items(fit.decision.label)
        undecided = self.options.get("undecided")
        if undecided is not None:
            is_tied = fit.for_all_items(fit.decision.is_tied, False)
            labels[is_tied] = _typed_like_classes(undecided, self.classes)
        return _numeric_if_possible(labels)

    @cached_property
    def confidence(self) -> np.ndarray:
        """(items,) The probability of each item's label, or NaN where it has none."""
        fit = self.internal
        if_unrated = np.where(fit.table.known < 0, np.nan, 1)
        return fit.for_all_items(fit.decision.confidence, if_unrated)

    @cached_property
    def probabilities(self) -> np.ndarray:
        """(items, classes) The probability of each class, or NaN where an item has no label."""
        fit = self.internal
        known = fit.table.known[:, None]
        if_unrated = np.where(known < 0, np.nan, known == np.arange(len(self.classes)))
        return fit.for_all_items(fit.estimate.posterior.toarray(), if_unrated)

    def to_frame(self) -> "pd.DataFrame":
        """Return the table that `save` writes, which has a row for each item."""
        return as_frame(self._all_columns())

    def summary(self) -> dict[str, Any]:
        return {
            "kind": "table",
            **super().summary(),
            "items": len(self.items),
            "unlabelled": np.count_nonzero(np.isnan(self.confidence)),
            "repeats": self.internal.ratings.repeats,
        }

    def save(self, path: PathLike, **extras: PathLike | None) -> None:
        check_raters_output(self.internal.ratings, extras)
        super().save(path, **extras)

    def write(self, path: Path, **extras: Path) -> None:
        columns = self._all_columns()
        columns["confidence"] = self.confidence.round(CONFIDENCE_DECIMALS)
        write_table(path, columns)
        if "probabilities" in extras:
            labels = [as_text(label) for label in self.classes]
            write_probabilities(extras["probabilities"], self.items, labels, self.probabilities)

    def _all_columns(self) -> dict[str, np.ndarray]:
        """Return the fused columns, followed by the input's columns that describe the items."""
        return with_carried(self._fused_columns(), self.internal.table.carried)

    def _fused_columns(self) -> dict[str, np.ndarray]:
        fit = self.internal
        return {
            "item": self.items,
            "label": self.labels,
            "confidence": self.confidence,
            "ratings": fit.for_all_items(fit.ratings.sizes, 0),
            "tie": fit.for_all_items(fit.decision.is_tied, False),
            "votes": fit.for_all_items(self._votes_for_label(), 0),
        }

    def _votes_for_label(self) -> np.ndarray:
        """Count, for each rated item, the ratings that agree with its fused label."""
        ratings = self.internal.ratings
        decision = self.internal.decision
        agrees = ratings.label == ratings.per_rating(decision.label)
        votes = np.add.reduceat(agrees, ratings.starts[:-1], dtype=int)
        if self.options.get("undecided") is not None:
            votes[decision.is_tied] = 0  # Nobody voted for the value that marks a tie.
        return votes


def _typed_like_classes(text: str, classes: tuple[Any, ...]) -> int | str:
    """Return a text as an integer if it is one and so are all the classes, or else as it is."""
    classes_are_integers = all(type(label) is int for label in classes)
    if classes_are_integers and text.removeprefix("-").isdecimal():
        return int(text)
    return text


def _numeric_if_possible(labels: np.ndarray) -> np.ndarray:
    """Give an array of objects a numeric type if they are all integers, floats or booleans."""
    values = labels.tolist()
    types = set(map(type, values))
    if types in ({int}, {float}, {bool}):
        return np.array(values)
    return labels


def write_probabilities(
    path: Path, items: np.ndarray, labels: list[str], probabilities: np.ndarray
) -> None:
    """Write (items, labels) probabilities as a table, with a column `p_LABEL` for each label."""
    columns = {"item": items}
    for label, column in zip(labels, probabilities.round(_PROBABILITY_DECIMALS).T, strict=True):
        columns[f"p_{label}"] = column
    write_table(path, columns)


@presenter_of.register(TableResult)
class TablePresenter(LabelPresenter[TableResult]):
    """Describes a fused table, and warns of raters who seem to have swapped two labels."""

    def rater_records(self) -> dict[str, dict[str, Any]]:
        records = super().rater_records()
        for record in records.values():
            del record["dice"], record["volume"]  # These are measured only on images.
        return records

    def review(self) -> None:
        fit = self.result.internal
        if len(self.result.classes) != 2 or fit.ratings.anonymous:
            return
        inverted = inverted_raters(fit.ratings.raters, fit.all_overlaps.counts())
        if inverted:
            warn(
                "These raters look inverted, mostly giving each of the two labels where the result "
                f"has the other: {listed(inverted)}.",
                EstimateWarning,
            )

    def headline(self) -> list[str]:
        return [counted(len(self.result.items), "item"), *super().headline()]

    def remarks(self) -> list[str]:
        remarks = super().remarks()
        fit = self.result.internal
        table = fit.table
        n_untested = np.count_nonzero((table.known >= 0) & ~table.rated)
        if n_untested and fit.calibration is not None:
            remarks.append(f"{counted(n_untested, 'known item')} had no rating to test.")
        return remarks
