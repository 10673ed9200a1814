"""Who answered about which item, whatever the table's layout and whatever an answer is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import as_text, counted, listed
from fusion.files.reading import Reading
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.classes import class_key, id_order
from fusion.formats.tables.exports import golden_answers
from fusion.formats.tables.joining import carried_columns, with_joined_columns
from fusion.formats.tables.loading import read_table
from fusion.formats.tables.table import Column, Table
from fusion.kinds.ratings.rows import Rows, long_rows
from fusion.kinds.ratings.wide import wide_rows

SPELT_MISSING = {"na", "n/a", "#n/a", "nan", "null"}


@dataclass(frozen=True, eq=False)
class Answers:
    """Items and raters are in name order, and answers in the table's.

    Attributes:
        order: (items,) Each item's place among the texts of `rows.item`.
        item, rater: (answers,) Indices into `order` and `raters`.
        row: (answers,) Indices into `rows`.
        dropped: How many repeats --repeats left out.
    """

    rows: Rows
    order: np.ndarray
    raters: tuple[str, ...]
    item: np.ndarray
    rater: np.ndarray
    row: np.ndarray
    dropped: int

    @property
    def name(self) -> str:
        return self.rows.table.name

    @property
    def items(self) -> np.ndarray:
        return self.rows.item.values[self.order]

    @property
    def carried(self) -> dict[str, np.ndarray]:
        table, item = self.rows.table, self.rows.item
        if not table.carried or "item" not in self.rows.roles:
            return {}
        columns = carried_columns(table, replace(item, codes=item.codes[: len(table)]))
        return {name: values[self.order] for name, values in columns.items()}

    def places_of(self, items: list[str], source: str) -> np.ndarray:
        """Where another table's items are among these, or -1, with a warning."""
        texts = np.array(self.rows.item.texts, object)[self.order]
        places = pd.Index(texts, dtype=object).get_indexer(items)
        if not (places >= 0).any():
            raise InputError(
                f"{source} gives a label for none of the items in {self.name}. Check the ids."
            )
        if strangers := [items[row] for row in np.flatnonzero(places < 0)]:
            warn(f"{source}: skipped items that are not in {self.name}: {listed(strangers)}.")
        return places

    def account_for(self, reading: Reading, repeats: int, **counts: int) -> None:
        """Note what was read, and warn if it gives nothing to fuse. `repeats` are those kept."""
        found = {"ratings": len(self.item), "items": len(self.order), "raters": len(self.raters)}
        note_reading(reading, self.rows.table, self.rows.roles, **found, **counts)
        if repeats + self.dropped:
            self._report_repeats(repeats + self.dropped, reading)
        if len(self.item) - repeats == np.count_nonzero(np.bincount(self.item)):
            role = "item" if len(self.raters) > 1 else "rater"
            warn(
                f"{self.name}: no item has two raters, so there is nothing to fuse. If the wrong "
                f"column was taken as the {role}, add --columns {role}=NAME."
            )

    def _report_repeats(self, repeats: int, reading: Reading) -> None:
        found = (
            f"{self.name} has {counted(repeats, 'repeated rating')} of an item by the same rater"
        )
        if reading.flags.repeats in ("first", "last"):
            warn(f"{found}. Kept the {reading.flags.repeats} of each.")
        else:
            warn(
                f"{found}. Under auto they are one voice, and for most named methods "
                "each counts. --repeats first or --repeats last keeps one."
            )


def read_answers(
    table: Table, reading: Reading, is_blank: Callable[[str], bool] = lambda text: False
) -> Answers:
    """`is_blank` tells what is no answer, besides an empty cell and the --unlabelled value."""
    flags = reading.flags
    rows = wide_rows(table, reading) if flags.wide else long_rows(table, reading)
    note_reading(reading, rows.table, rows.roles)  # which a table of known items will follow
    order = id_order(rows.item.texts)
    marker = unlabelled_key(reading)
    given = ~rows.label.rows_with(
        text for text in rows.label.texts if class_key(text) in ("", marker) or is_blank(text)
    )
    if not given.any():
        raise InputError(f"{table.name} holds no labels. Check the label column and --unlabelled.")
    if not flags.wide and not given.all():
        warn(f"{table.name}: skipped {counted(np.sum(~given), 'row')} with no label.")

    active = np.flatnonzero(np.bincount(rows.rater.codes[given], minlength=len(rows.rater.texts)))
    if len(active) < len(rows.rater.texts):
        idle = sorted(np.delete(np.array(rows.rater.texts, object), active))
        warn(f"{table.name}: left out raters who gave no label: {listed(idle)}.")
    active = active[id_order([rows.rater.texts[index] for index in active])]
    reading.check_limit("raters", len(active), f"Raters in {table.name}")
    row = np.flatnonzero(given)
    item = _inverse(order, len(order))[rows.item.codes[row]]
    rater = _inverse(active, len(rows.rater.texts))[rows.rater.codes[row]]
    if flags.repeats in ("first", "last"):
        kept = ~pd.Series(item * len(active) + rater).duplicated(keep=flags.repeats).to_numpy()
        item, rater, row = item[kept], rater[kept], row[kept]
    raters = tuple(rows.rater.texts[index] for index in active)
    return Answers(rows, order, raters, item, rater, row, int(given.sum()) - len(row))


def _inverse(order: np.ndarray, size: int) -> np.ndarray:
    places = np.full(size, -1)
    places[order] = np.arange(len(order))
    return places


def unlabelled_key(reading: Reading) -> str:
    return class_key(as_text(reading.flags.unlabelled).strip())


def warn_of_unrated(name: str, lacking: np.ndarray) -> None:
    if count := np.count_nonzero(lacking):
        warn(f"{name}: nobody labelled {counted(count, 'item')}, listed with no label.")


def item_table(source: Any, what: str, reading: Reading) -> tuple[Table, Column, int]:
    """A truth or a result, as a table or a mapping: its items, and its column of labels."""
    if isinstance(source, Mapping):
        source = pd.Series(source, dtype=object)
    table = read_table(source, reading, f"The {what} table")
    # Where the item is several columns, a further table may have those, or `item` as a result has.
    wanted = {
        **reading.internal.table_account.get("columns", {}),
        **(reading.flags.columns or {}),
    }.get("item")
    table = with_joined_columns(table, {"item": wanted} if wanted else {})
    stated = table.stated(reading)
    if wanted in table.header and "+" in wanted:
        stated["item"] = wanted
    table, stated = golden_answers(table, stated)
    roles = table.roles(["label", "item"], [], stated)
    return table, table.ids(roles["item"]), roles["label"]


def read_item_labels(source: Any, what: str, reading: Reading) -> tuple[str, list[str], Column]:
    """An `item,label` table, or a mapping, with one row an item: its name, items and labels."""
    table, item, number = item_table(source, what, reading)
    label, marker = table.column(number), unlabelled_key(reading)
    keys = [class_key(text) for text in label.texts]
    label = replace(
        label, texts=["" if k == marker else t for k, t in zip(keys, label.texts, strict=True)]
    )
    first = np.unique(item.codes, return_index=True)[1]
    classes = np.array(keys, object)[label.codes]
    if (clash := classes != classes[first][item.codes]).any():
        raise table.error(clash, number, "an earlier row gives this item another label")
    return table.name, item.texts, replace(label, codes=label.codes[first])
