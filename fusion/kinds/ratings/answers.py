"""Reading who answered about which item, whatever the table's layout and the type of answer.

Tables of classes, grades, numbers and sets all start from `read_answers`. A table with one answer
for each item, such as a truth or a saved result, starts from `item_table`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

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

#: The values of --repeats that keep only one of a rater's answers about an item.
_KEEP_ONE_REPEAT = ("first", "last")


@dataclass(frozen=True, eq=False)
class Answers:
    """The answers that a table holds, with its blank cells left out.

    Items and raters are sorted by name. The answers are in the table's order.

    Attributes:
        rows: The table in long form, including its blank cells.
        order: (items,) Each item's index among the texts of `rows.item`.
        raters: The names of the raters who gave an answer.
        item: (answers,) Each answer's item, as an index into `items`.
        rater: (answers,) Each answer's rater, as an index into `raters`.
        row: (answers,) Each answer's index in `rows`.
        dropped_repeats: How many repeated answers --repeats left out.
    """

    rows: Rows
    order: np.ndarray
    raters: tuple[str, ...]
    item: np.ndarray
    rater: np.ndarray
    row: np.ndarray
    dropped_repeats: int

    @property
    def name(self) -> str:
        """The table's name, for messages."""
        return self.rows.table.name

    @property
    def items(self) -> np.ndarray:
        """(items,) The id of every item that the table lists, even one with no answer."""
        return self.rows.item.values[self.order]

    @property
    def carried(self) -> dict[str, np.ndarray]:
        """The columns that describe the items and go on into the result, each of shape (items,)."""
        table = self.rows.table
        if not table.carried or "item" not in self.rows.roles:
            return {}
        # In the long form of a wide table, the items are repeated once for each rater's column.
        item_of_table_row = replace(self.rows.item, codes=self.rows.item.codes[: len(table)])
        columns = carried_columns(table, item_of_table_row)
        return {name: values[self.order] for name, values in columns.items()}

    def places_of(self, items: list[str], source: str) -> np.ndarray:
        """Return the index among these items of each of another table's. See `places_among`."""
        return places_among(self.rows.item, self.order, self.name, items, source)

    def account_for(self, reading: Reading, repeats: int, **counts: int) -> None:
        """Record what was read, and warn of repeats or of a table that gives nothing to fuse.

        Args:
            reading: Where the record is kept.
            repeats: How many of the answers are by a rater who had already rated that item.
            **counts: What else was found, by its plural noun, as in `labels=3`.
        """
        note_reading(
            reading,
            self.rows.table,
            self.rows.roles,
            ratings=len(self.item),
            items=len(self.order),
            raters=len(self.raters),
            **counts,
        )
        all_repeats = repeats + self.dropped_repeats
        if all_repeats:
            self._warn_of_repeats(all_repeats, reading)

        rated_items = np.count_nonzero(np.bincount(self.item))
        has_one_rater_per_item = len(self.item) - repeats == rated_items
        # For `agree`, one rater's repeats are something to measure.
        if has_one_rater_per_item and (reading.internal.is_for_fusing or not repeats):
            role = "item" if len(self.raters) > 1 else "rater"
            warn(
                f"{self.name}: no item has two raters, so there is nothing to fuse. If the wrong "
                f"column was taken as the {role}, add --columns {role}=NAME."
            )

    def _warn_of_repeats(self, repeats: int, reading: Reading) -> None:
        finding = (
            f"{self.name} has {counted(repeats, 'repeated rating')} of an item by the same rater"
        )
        if reading.flags.repeats in _KEEP_ONE_REPEAT:
            warn(f"{finding}. Kept the {reading.flags.repeats} of each.")
        elif reading.internal.is_for_fusing:  # `agree` has a note of its own on repeats.
            warn(
                f"{finding}. The method auto counts a rater's repeats as one vote, but most other "
                "methods count each of them. To keep only one, add --repeats first or "
                "--repeats last."
            )


def places_among(
    ids: Column, order: np.ndarray, name: str, items: list[str], source: str
) -> np.ndarray:
    """Return the index among a table's items of each of another table's, or -1 with a warning.

    Args:
        ids: The table's column of items.
        order: (items,) Each item's index among the texts of `ids`.
        name: The table's name, for messages.
        items: The other table's items.
        source: The other table's name, for messages.

    Raises:
        InputError: The two tables have no item in common.
    """
    item_texts = np.array(ids.texts, object)[order]
    places = pd.Index(item_texts, dtype=object).get_indexer(items)
    if not (places >= 0).any():
        raise InputError(f"{source} gives a label for none of the items in {name}. Check the ids.")
    skipped = [items[index] for index in np.flatnonzero(places < 0)]
    if skipped:
        warn(f"{source}: skipped items that are not in {name}: {listed(skipped)}.")
    return places


def read_answers(
    table: Table, reading: Reading, is_blank: Callable[[str], bool] = lambda text: False
) -> Answers:
    """Find the answers in a long table, or in a wide one if the user gave --wide.

    Args:
        table: The raters' table.
        reading: The user's flags.
        is_blank: Tells whether some further text means that no answer was given. An empty cell
            and the --unlabelled value always mean that.
    """
    flags = reading.flags
    rows = wide_rows(table, reading) if flags.wide else long_rows(table, reading)
    # The columns are noted now, because the table of known items follows the item's column.
    note_reading(reading, rows.table, rows.roles)
    item_order = id_order(rows.item.texts)

    has_answer = _rows_with_answer(rows, reading, is_blank)
    if not has_answer.any():
        raise InputError(f"{table.name} holds no labels. Check the label column and --unlabelled.")
    if not flags.wide and not has_answer.all():
        warn(f"{table.name}: skipped {counted(np.sum(~has_answer), 'row')} with no label.")
    rater_order = _active_raters(rows, has_answer)
    reading.check_limit("raters", len(rater_order), f"Raters in {table.name}")

    row = np.flatnonzero(has_answer)
    item = _ranks(item_order, len(rows.item.texts))[rows.item.codes[row]]
    rater = _ranks(rater_order, len(rows.rater.texts))[rows.rater.codes[row]]
    if flags.repeats in _KEEP_ONE_REPEAT:
        item_rater_pairs = pd.Series(item * len(rater_order) + rater)
        is_kept = ~item_rater_pairs.duplicated(keep=flags.repeats).to_numpy()
        item, rater, row = item[is_kept], rater[is_kept], row[is_kept]
    return Answers(
        rows=rows,
        order=item_order,
        raters=tuple(rows.rater.texts[code] for code in rater_order),
        item=item,
        rater=rater,
        row=row,
        dropped_repeats=int(has_answer.sum()) - len(row),
    )


def _rows_with_answer(rows: Rows, reading: Reading, is_blank: Callable[[str], bool]) -> np.ndarray:
    """Return a mask of the rows that are not empty, unlabelled or otherwise blank."""
    blank_keys = ("", unlabelled_key(reading))
    blanks = [text for text in rows.label.texts if class_key(text) in blank_keys or is_blank(text)]
    return ~rows.label.rows_with(blanks)


def _active_raters(rows: Rows, has_answer: np.ndarray) -> np.ndarray:
    """Return the codes of the raters who gave an answer, sorted by name, and warn of the rest."""
    names = rows.rater.texts
    answers_per_rater = np.bincount(rows.rater.codes[has_answer], minlength=len(names))
    active = np.flatnonzero(answers_per_rater)
    if len(active) < len(names):
        idle = sorted(names[code] for code in np.flatnonzero(answers_per_rater == 0))
        warn(f"{rows.table.name}: left out raters who gave no label: {listed(idle)}.")
    return active[id_order([names[code] for code in active])]


def _ranks(order: np.ndarray, size: int) -> np.ndarray:
    """Return where each number below `size` comes in `order`, or -1 if it is not there."""
    ranks = np.full(size, -1)
    ranks[order] = np.arange(len(order))
    return ranks


def unlabelled_key(reading: Reading) -> str:
    """Return the `class_key` of the --unlabelled value, or "" if the user gave none."""
    return class_key(as_text(reading.flags.unlabelled).strip())


def warn_of_unrated(name: str, lacking: np.ndarray) -> None:
    """Warn if the mask `lacking` marks any of a table's items as getting no label."""
    count = np.count_nonzero(lacking)
    if count:
        warn(f"{name}: nobody labelled {counted(count, 'item')}. If fused, each gets no label.")


class ItemTable(NamedTuple):
    """A table of items and their labels, with no raters.

    Attributes:
        table: The whole table.
        item: Its column of items.
        label_column: The index of its column of labels.
    """

    table: Table
    item: Column
    label_column: int


def item_table(source: Any, what: str, reading: Reading) -> ItemTable:
    """Read a truth or a result, and find its columns of items and of labels.

    Args:
        source: A path, a data frame, or a mapping from item to label.
        what: What the table is, such as "truth", for messages.
        reading: The user's flags, and the record of how the raters' table was read.
    """
    if isinstance(source, Mapping):
        source = pd.Series(source, dtype=object)
    table = read_table(source, reading, f"The {what} table")

    # The raters' item may be several columns, as in "scan+side". This table may then have the same
    # columns, or one column called `item`, as a result does.
    item_name = _raters_item_column(reading)
    if item_name:
        table = with_joined_columns(table, {"item": item_name})
    stated = table.stated(reading)
    if item_name and "+" in item_name and item_name in table.header:
        stated["item"] = item_name

    table, stated = golden_answers(table, stated)
    roles = table.roles(["label", "item"], [], stated)
    return ItemTable(table, table.ids(roles["item"]), roles["label"])


def _raters_item_column(reading: Reading) -> str | None:
    """Return the name of the item's column: as --columns gives it, or as it was found earlier."""
    stated = reading.flags.columns or {}
    found_earlier = reading.internal.table_account.get("columns", {})
    return stated.get("item", found_earlier.get("item"))


class ItemLabels(NamedTuple):
    """One label for each of some items.

    Attributes:
        name: The table's name, for messages.
        items: Each item, once.
        labels: A column with a row for each item. Its text is "" if the item has no label.
    """

    name: str
    items: list[str]
    labels: Column


def read_item_labels(source: Any, what: str, reading: Reading) -> ItemLabels:
    """Read one label for each item. The arguments are those of `item_table`.

    Raises:
        InputError: Two rows give one item different labels.
    """
    table, item, label_column = item_table(source, what, reading)
    label = table.column(label_column)
    keys = [class_key(text) for text in label.texts]

    first_row = np.unique(item.codes, return_index=True)[1]
    key_of_row = np.array(keys, object)[label.codes]
    contradicts = key_of_row != key_of_row[first_row][item.codes]
    if contradicts.any():
        raise table.error(contradicts, label_column, "an earlier row gives this item another label")

    unlabelled = unlabelled_key(reading)
    texts = ["" if key == unlabelled else text for key, text in zip(keys, label.texts, strict=True)]
    labels = replace(label, codes=label.codes[first_row], texts=texts)
    return ItemLabels(table.name, item.texts, labels)
