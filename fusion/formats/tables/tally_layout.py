"""Finding the items and the classes in a table of tallies, among its ids and its totals.

Ids and totals are numbers, just as counts are, so they would pass for votes. Each is left out only
if two signs say what it is, such as its name and its values. With one sign it is kept, with a
warning.
"""

import re
import shlex
from typing import NamedTuple

import numpy as np

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.files.reading import Reading
from fusion.formats.tables.decimals import number_in
from fusion.formats.tables.roles import column_number, columns_like, plain_name
from fusion.formats.tables.sheet_extras import has_derived_name, is_summary_name, numbers_the_rows
from fusion.formats.tables.table import Table

#: The plain names of a column that says how many votes an item has, such as "N" or "No. of raters".
_TOTAL_NAME = re.compile(
    r"n|all|(row|grand)?(totals?|sums?|summe|gesamt|count)"
    r"|(n|no|num|number|total)?(of)?(vote|rater|rating|reader|annotator|response|answer)s?"
    r"(count|total)?"
)
#: The names that only a column of ids has, such as "scan_id" or "ScanID". pandas gives a saved
#: index the name "Unnamed: 0".
_ID_NAME = re.compile(r"|(?i:(.*[\W_])?id)|.*[a-z]I[Dd]|Unnamed: \d+")

#: Counts are cut to this, so that their sums stay finite. It is far over any limit on votes.
_LARGEST_COUNT = 2**53
#: Sums that match in fewer rows than this may well do so by chance.
_FEWEST_MATCHING_ROWS = 3
#: Over this many rows or more, a class's counts are unlikely all to differ by chance.
_FEWEST_DISTINCT_ROWS = 8


class TallyLayout(NamedTuple):
    """Where a table has its tallies.

    Attributes:
        table: The table, without any rows of totals.
        item_column: The column that names the items, or None if there is none.
        class_columns: The columns that count votes.
        counts: (rows, class columns) Their whole numbers, as floats, since they may be huge.
    """

    table: Table
    item_column: int | None
    class_columns: list[int]
    counts: np.ndarray


def stated_columns(table: Table, reading: Reading) -> tuple[int | None, list[int]]:
    """Return the column of items if --columns names it, and the columns that may be classes."""
    flags = reading.flags
    item_name = (flags.columns or {}).get("item")
    item_column = None if item_name is None else column_number(table.header, item_name, table.name)
    ignored = [column_number(table.header, name, table.name) for name in flags.ignore or ()]
    # Several files are joined with a column of their names, which has an origin.
    not_classes = {*table.carried, *table.origins}
    columns = [
        column
        for column, name in enumerate(table.header)
        if column != item_column and column not in ignored and name not in not_classes
    ]
    return item_column, columns


def find_layout(table: Table, columns: list[int], item_column: int | None) -> TallyLayout:
    """Sort a table's columns into the items' and the classes', and read the counts.

    Args:
        table: The table.
        columns: The columns to sort.
        item_column: The column of items, if the user named it. It is not among `columns`.

    Raises:
        InputError: A cell is not a count, or there are fewer than two classes.
    """
    _check_enough_classes(table, columns)
    if item_column is None:
        item_column = _evident_item_column(table, columns)
    columns = [column for column in columns if column != item_column]
    table = _without_summary_rows(
        table, columns[0] if item_column is None else item_column, columns
    )

    columns = _without_id_columns(table, columns)
    _check_enough_classes(table, columns)
    counts = np.column_stack([_read_counts(table, column) for column in columns])
    layout = TallyLayout(table, item_column, columns, counts)
    layout = _without_unnamed_totals_row(layout)
    layout = _without_row_numbers(layout)
    layout = _without_total_column(layout)
    _warn_of_doubtful_classes(layout)
    return layout


def holds_text(table: Table, column: int) -> bool:
    """Tell whether most of a column's filled cells are not numbers. A slip or two do not count."""
    cells = table.column(column)
    words = [text for text in cells.texts if text and not _is_number(text)]
    return 2 * cells.rows_with(words).sum() > np.sum(~cells.rows_with([""]))


def _is_number(text: str) -> bool:
    """Tell whether a text is a number, with any marks between its thousands."""
    return number_in(text) is not None or re.fullmatch(r"\d{1,3}([.,]\d{3})+", text) is not None


def _check_enough_classes(table: Table, columns: list[int]) -> None:
    if len(columns) < 2:
        raise InputError(
            f"{table.name} has the columns {listed(table.header, 12)}, but --tallies needs a "
            "column of counts for each of two or more classes."
        )


def _read_counts(table: Table, column: int) -> np.ndarray:
    """Return a column's (rows,) numbers of votes, with 0 for a blank cell."""
    cells = table.column(column)
    is_text = cells.rows_with(text for text in cells.texts if text and not _is_number(text))
    if is_text.any():
        text = cells.texts[cells.codes[is_text.argmax()]]
        raise table.error(
            is_text,
            column,
            f"'{text}' is not a number of votes. Correct it, or leave it blank for none. If the "
            f"column is not a class, add {_ignore_flag(table, column)}",
        )
    counts = np.nan_to_num(table.numbers(column))
    is_faulty = (counts < 0) | (counts != np.round(counts))
    if is_faulty.any():
        text = cells.texts[cells.codes[is_faulty.argmax()]]
        raise table.error(
            is_faulty,
            column,
            f"a number of votes must be a whole number from 0, not {text}. Give counts, not "
            f"shares. If the column is not a class, add {_ignore_flag(table, column)}",
        )
    return np.minimum(counts, _LARGEST_COUNT)


def _ignore_flag(table: Table, column: int) -> str:
    return f"--ignore {shlex.quote(table.header[column])}"


def _have_equal_totals(counts: np.ndarray) -> bool:
    """Tell whether the rows that have any votes all have as many, and are enough to show it."""
    totals = counts.sum(axis=1)
    totals = totals[totals > 0]
    return len(totals) >= _FEWEST_MATCHING_ROWS and bool(np.all(totals == totals[0]))


def _all_differ(values: np.ndarray) -> bool:
    return len(np.unique(values)) == len(values)


# Ids


def _evident_item_column(table: Table, columns: list[int]) -> int | None:
    """Return the column whose name or text shows that it holds the items, if there is one.

    A name alone is not enough, since a class may be called "question" or "object".
    """
    first = columns[0]
    item_like = columns_like(table.header, "item")
    named = sorted((column for column in columns if column in item_like), key=item_like.__getitem__)
    for column in [*named, first]:
        if holds_text(table, column):
            return column
    if first in named or _ID_NAME.fullmatch(table.header[first]):
        return first
    for column in columns:
        is_named = column in named or _ID_NAME.fullmatch(table.header[column])
        if is_named and len(table.column(column).texts) == len(table):
            return column
    return None


def _without_id_columns(table: Table, columns: list[int]) -> list[int]:
    """Return the columns without those that have no name or an id's name, and warn of each."""
    kept = []
    for column in columns:
        name = table.header[column]
        if not name:
            warn(f"{table.name}: left out a column that has no name.")
        elif _ID_NAME.fullmatch(name):
            warn(f"{table.name}: left out '{name}', which holds ids, as --ignore would.")
        else:
            kept.append(column)
    return kept


def _without_row_numbers(layout: TallyLayout) -> TallyLayout:
    """Take the first column of counts for ids or row numbers, if its values show that it is."""
    table, item_column, (first, *rest), counts = layout
    if len(rest) < 2 or _have_equal_totals(counts) or not _all_differ(counts[:, 0]):
        return layout
    is_rising = len(table) >= _FEWEST_DISTINCT_ROWS and np.all(np.diff(counts[:, 0]) > 0)
    if not (is_rising or numbers_the_rows(table, first) or _have_equal_totals(counts[:, 1:])):
        return layout

    name = table.header[first]
    if item_column is None:
        warn(
            f"{table.name}: took the column '{name}' as the items. If it is a class, give the "
            "table a column called 'item'."
        )
        return TallyLayout(table, first, rest, counts[:, 1:])
    if numbers_the_rows(table, first):
        warn(f"{table.name}: left out '{name}', which numbers the rows, as --ignore would.")
        return TallyLayout(table, item_column, rest, counts[:, 1:])
    return layout


# Totals


def _without_summary_rows(table: Table, naming_column: int, columns: list[int]) -> Table:
    """Return the table without the rows that are called "Total" or the like, and hold no votes.

    Such a row holds the sums of the other rows, or else fractions, as a mean does. A last row of
    sums may also have no name.
    """
    names = table.column(naming_column)
    is_named = names.rows_with(filter(is_summary_name, names.texts))
    is_candidate = is_named.copy()
    if len(table) > _FEWEST_MATCHING_ROWS:
        is_candidate[-1] |= names.texts[names.codes[-1]] == ""
    number_columns = [
        column
        for column in columns
        if is_candidate.any() and column != naming_column and not holds_text(table, column)
    ]
    if not number_columns or is_candidate.all():
        return table

    numbers = np.column_stack([_numbers_or_zeros(table, column) for column in number_columns])
    # A sheet need not add up every column: it has no use for the sum of its ids.
    sums = numbers[~is_candidate].sum(axis=0)
    has_sums = numbers.any(axis=1) & np.all((numbers == sums) | (numbers == 0), axis=1)
    has_fractions = np.any(numbers != np.round(numbers), axis=1)
    is_summary = (is_candidate & has_sums) | (is_named & has_fractions)

    for row in np.flatnonzero(is_summary).tolist():
        warn(f"{table.place(row)}: left out this row, which sums up the others.")
    for row in np.flatnonzero(is_named & ~is_summary).tolist():
        warn(
            f"{table.place(row)}: '{names.texts[names.codes[row]]}' is read as an item, since it "
            "is not the sum of the other rows. If it is not an item, delete it."
        )
    return table.keep(~is_summary)


def _numbers_or_zeros(table: Table, column: int) -> np.ndarray:
    """Return a column's (rows,) numbers, with 0 for any cell that is not one."""
    cells = table.column(column)
    return np.array([number_in(text) or 0 for text in cells.texts], float)[cells.codes]


def _without_unnamed_totals_row(layout: TallyLayout) -> TallyLayout:
    """Leave out a last row of sums if the items have no names, and warn of any other such row."""
    table, item_column, _, counts = layout
    if np.count_nonzero(counts.any(axis=1)) <= _FEWEST_MATCHING_ROWS:
        return layout
    has_sums = np.all(2 * counts == counts.sum(axis=0), axis=1)
    if not has_sums.any():
        return layout
    row = int(has_sums.argmax())
    if item_column is None and row == len(table) - 1:
        warn(f"{table.place(row)}: left out this row, which sums up the others.")
        return layout._replace(table=table.keep(~has_sums), counts=counts[~has_sums])
    warn(
        f"{table.place(row)}: this row is read as an item, but is the sum of all the others. If it "
        "holds totals, delete it."
    )
    return layout


def _without_total_column(layout: TallyLayout) -> TallyLayout:
    """Leave out a column that is named like a total, and is the sum of two or more others."""
    table, _, columns, counts = layout
    if len(columns) <= 2:
        return layout
    is_sum = np.all(2 * counts == counts.sum(axis=1, keepdims=True), axis=0)
    for place in np.flatnonzero(is_sum):
        name = table.header[columns[place]]
        if _TOTAL_NAME.fullmatch(plain_name(name)):
            warn(f"{table.name}: left out '{name}', the sum of the classes, as --ignore would.")
            return layout._replace(
                class_columns=[*columns[:place], *columns[place + 1 :]],
                counts=np.delete(counts, place, axis=1),
            )
    return layout


# What is kept, although it may not be a class


def _warn_of_doubtful_classes(layout: TallyLayout) -> None:
    table = layout.table
    totals = layout.counts.sum(axis=1)
    for place, column in enumerate(layout.class_columns):
        doubt = _doubt_about(layout, place, totals)
        if doubt is None:
            continue
        name = table.header[column]
        remedy = _ignore_flag(table, column)
        if layout.item_column is None:
            remedy += f", or --columns {shlex.quote(f'item={name}')} if it names the items"
        warn(f"{table.name}: '{name}' is read as a class, but {doubt}. If it is not, add {remedy}.")


def _doubt_about(layout: TallyLayout, place: int, totals: np.ndarray) -> str | None:
    """Say why one of the class columns may not be a class, or return None if nothing suggests it.

    Args:
        layout: The table's layout.
        place: The column's index among `layout.class_columns`.
        totals: (rows,) The sum of each row's counts.
    """
    name = layout.table.header[layout.class_columns[place]]
    votes = layout.counts[:, place]
    other_votes = totals - votes
    has_several_others = len(layout.class_columns) > 2

    if has_several_others and len(votes) >= _FEWEST_MATCHING_ROWS and np.all(votes == other_votes):
        return "it is the sum of the other columns"
    # "N" may be a class, as in Y and N, so a total must also be at least the sum of the others.
    may_be_total = has_several_others and np.all(votes >= other_votes)
    if has_derived_name(name) or (may_be_total and _TOTAL_NAME.fullmatch(plain_name(name))):
        return "it is named like a summary of the others"
    if _have_equal_totals(totals[:, None]):
        return None
    if has_several_others and other_votes.all() and _have_equal_totals(other_votes[:, None]):
        return "without it every item has the same number of votes"
    if columns_like([name], "item"):
        return "it is named like a column of items"
    if _may_be_ids(layout, place):
        return "it differs in every row, as ids do"
    return None


def _may_be_ids(layout: TallyLayout, place: int) -> bool:
    """Tell whether a column differs in every row, and is where ids would be or alone in that."""
    counts = layout.counts
    if not _all_differ(counts[:, place]):
        return False
    if layout.item_column is None and place == 0:
        return counts.shape[1] > 2 and len(counts) > 1 and np.ptp(counts.sum(axis=1)) > 0
    others = np.delete(counts, place, axis=1)
    return len(counts) >= _FEWEST_DISTINCT_ROWS and not any(map(_all_differ, others.T))
