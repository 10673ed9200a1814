"""Reading tallies: a row for each item, a column for each class, and cells that count votes."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.flags import as_typed
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.account import note_reading
from fusion.formats.tables.classes import class_key, id_order
from fusion.formats.tables.joining import carried_columns
from fusion.formats.tables.roles import has_roles
from fusion.formats.tables.sheet_extras import row_numbers
from fusion.formats.tables.table import Column, Table
from fusion.formats.tables.tally_layout import TallyLayout, find_layout, stated_columns
from fusion.kinds.ratings.answers import places_among, unlabelled_key
from fusion.kinds.ratings.declaration import OTHER_ANSWERS

#: These flags need to know who gave each vote.
_FLAGS_ABOUT_RATERS = ("rater_prior", "repeats")


@dataclass(frozen=True, eq=False)
class Tallies:
    """How many votes each item got for each class. Items are sorted by name.

    Attributes:
        table: The table, without any rows of totals.
        roles: The index of the column, or of the columns, that played each role.
        item_of_row: The item in each of its rows.
        order: (items,) Each item's index among the texts of `item_of_row`.
        headings: The names of the columns that count votes, in the table's order.
        counts: (items, headings) The numbers of votes.
    """

    table: Table
    roles: dict[str, int | list[int]]
    item_of_row: Column
    order: np.ndarray
    headings: list[str]
    counts: np.ndarray

    @property
    def name(self) -> str:
        """The table's name, for messages."""
        return self.table.name

    @property
    def items(self) -> np.ndarray:
        """(items,) The id of every item that the table lists, even one with no vote."""
        return self.item_of_row.values[self.order]

    @property
    def carried(self) -> dict[str, np.ndarray]:
        """The columns that describe the items and go on into the result, each of shape (items,)."""
        columns = carried_columns(self.table, self.item_of_row)
        return {name: values[self.order] for name, values in columns.items()}

    def places_of(self, items: list[str], source: str) -> np.ndarray:
        """Return the index among these items of each of another table's. See `places_among`."""
        return places_among(self.item_of_row, self.order, self.name, items, source)


def read_tallies(table: Table, reading: Reading) -> Tallies:
    """Find the items and the counts of votes in a table, and record which columns held them."""
    _check_flags(reading)
    item_column, columns = stated_columns(table, reading)
    names = [table.header[column] for column in columns]
    if has_roles(names, ["rater", "label"], {}) and has_roles(table.header, ["item"], {}):
        raise InputError(f"{table.name} has item, rater and label columns. Leave out --tallies.")
    layout = _without_unlabelled(find_layout(table, columns, item_column), reading)
    table = layout.table
    headings = [table.header[column] for column in layout.class_columns]
    repeated = [heading for heading, uses in Counter(headings).items() if uses > 1]
    if repeated:
        raise InputError(f"{table.name} has several columns called '{repeated[0]}'. Rename one.")

    roles: dict[str, int | list[int]] = {}
    if layout.item_column is None:
        item_of_row = row_numbers(table)
    else:
        item_of_row = table.ids(layout.item_column)
        roles["item"] = layout.item_column
    roles["classes"] = layout.class_columns
    # The columns are noted now, because the table of known items follows the item's column.
    note_reading(reading, table, roles)

    counts = _counts_by_item(layout, item_of_row)
    _check_totals(counts, table.name, reading)
    order = id_order(item_of_row.texts)
    return Tallies(table, roles, item_of_row, order, headings, counts[order].astype(np.int64))


def _check_flags(reading: Reading) -> None:
    """Refuse the flags that make no sense for tallies."""
    flags = reading.flags
    if flags.wide:
        raise OptionError(
            "Give either --tallies, if each column is a class, or --wide, if each is a rater."
        )
    if flags.answers in OTHER_ANSWERS:
        raise OptionError(
            f"--tallies counts votes for classes or grades, so it cannot be used with --answers "
            f"{flags.answers}."
        )
    for name in _FLAGS_ABOUT_RATERS:
        if name in flags.given():
            raise OptionError(
                f"{as_typed(name)} does not apply to --tallies, which do not say who voted."
            )
    refuse_other_roles(reading, ["item"], "a table of tallies")


def _without_unlabelled(layout: TallyLayout, reading: Reading) -> TallyLayout:
    """Leave out the column that --unlabelled names, whose votes are no answers."""
    if reading.flags.unlabelled is None:
        return layout
    table = layout.table
    keys = [class_key(table.header[column]) for column in layout.class_columns]
    is_class = np.array([key != unlabelled_key(reading) for key in keys])
    if is_class.all():
        warn(
            f"{table.name} has no column '{reading.flags.unlabelled}'. With --tallies, "
            "--unlabelled names a column whose votes are no answers, and changes no cell."
        )
    return layout._replace(
        class_columns=np.array(layout.class_columns)[is_class].tolist(),
        counts=layout.counts[:, is_class],
    )


def _counts_by_item(layout: TallyLayout, item_of_row: Column) -> np.ndarray:
    """Return the counts with a row for each of `item_of_row.texts`, adding up an item's rows."""
    counts = np.zeros((len(item_of_row.texts), len(layout.class_columns)))
    np.add.at(counts, item_of_row.codes, layout.counts)
    repeated = np.flatnonzero(np.bincount(item_of_row.codes) > 1)
    if len(repeated):
        names = listed(item_of_row.texts[code] for code in repeated)
        warn(
            f"{layout.table.name}: added up the rows of the items that have several: {names}. If "
            "they are different items, add --columns item=NAME, or item=NAME+NAME to join columns."
        )
    return counts


def _check_totals(counts: np.ndarray, table_name: str, reading: Reading) -> None:
    """Refuse a table with no votes, or with too many to list one by one. Warn of too few."""
    totals = counts.sum(axis=1)
    hint = "If a column holds ids, add --columns item=NAME or --ignore NAME."
    reading.check_limit("votes", int(totals.sum()), f"Votes in {table_name}", hint)
    reading.check_limit("raters", int(totals.max()), f"Votes for one item in {table_name}", hint)
    if not totals.any():
        raise InputError(f"{table_name} holds no votes: every count is 0 or blank.")
    if totals.max() == 1:
        warn(f"{table_name}: no item has two votes, so there is nothing to fuse.")
