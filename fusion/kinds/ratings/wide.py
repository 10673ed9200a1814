"""Reading wide tables, in which many columns hold answers.

A sheet has a row for each item and a column for each rater. A survey form saves the opposite: a row
for each rater and a column for each item. Unless --columns says which it is, the header decides.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.files.reading import Reading, refuse_other_roles
from fusion.formats.tables.classes import class_key
from fusion.formats.tables.decimals import number_in, parse_number
from fusion.formats.tables.roles import column_number, columns_like, has_roles, plain_name
from fusion.formats.tables.sheet_extras import (
    numbers_the_rows,
    only_raters,
    row_numbers,
    texts_in,
    without_totals,
)
from fusion.formats.tables.table import Column, Table
from fusion.formats.tables.tally_signs import tally_advice
from fusion.kinds.ratings.measure_grids import warn_of_several_measures
from fusion.kinds.ratings.rows import Rows

#: The columns of times that Google's and Microsoft's forms add to the answers.
_FORM_TIME = re.compile(r"timestamp|(start|completion|lastmodified)time")
#: Columns that plainly ask who is answering.
_RESPONDENT = re.compile(r"(your|rater|reader)s?(full)?(name|initials|id)|respondent(id)?")
#: Columns that say who is answering only on a form. Elsewhere, "name" may well be the item's.
_RESPONDENT_ON_FORM = re.compile(r"(full|user)?name|initials|email(address)?")

#: Counts are parsed as floats, which hold every whole number below this exactly.
_COUNT_LIMIT = 2**53


def wide_rows(table: Table, reading: Reading) -> Rows:
    """Put a wide table into long form, whether its rows are the items or the raters."""
    stated = reading.flags.columns or {}
    if has_roles(table.header, ["item", "rater", "label"], {}) and "rater" not in stated:
        raise InputError(f"{table.name} has item, rater and label columns. Leave out --wide.")
    ignored = [column_number(table.header, name, table.name) for name in reading.flags.ignore or ()]
    columns = [column for column in range(len(table.header)) if column not in ignored]

    if "rater" in stated:
        refuse_other_roles(reading, ["rater"], "a table with a row for each rater")
        rater_column = table.roles(["rater"], [], stated)["rater"]
        return _read_row_per_rater(table, rater_column, columns)
    respondent = None if stated else _find_respondent_column(table, columns)
    if respondent is not None:
        warn(
            f"{table.name}: took each row as a rater, named in '{table.header[respondent]}', and "
            "each column as an item. If the rows are the items, add --columns item=NAME."
        )
        return _read_row_per_rater(table, respondent, columns)
    return _read_row_per_item(table, reading, columns)


# A row for each rater


def _find_respondent_column(table: Table, columns: list[int]) -> int | None:
    """Return the one of these columns that says who filled in each row, if there plainly is one."""
    names = [plain_name(name) for name in table.header]
    is_form = any(_FORM_TIME.fullmatch(name) for name in names)
    item_columns = list(columns_like(table.header, "item"))
    if is_form:
        # On a form, "ID" numbers the responses, and does not name an item.
        item_columns = [column for column in item_columns if names[column] != "id"]
    candidates = _respondent_candidates(table, columns, is_form)
    answer_columns = [column for column in columns if column not in candidates]
    if item_columns or not candidates or not answer_columns:
        return None

    labels = texts_in(table, answer_columns)
    for column in candidates:
        # Someone may have answered twice, so the names need not all differ.
        respondents = set(table.column(column).texts) - {"", "anonymous"}
        are_unlike_labels = len(respondents - labels) > len(respondents) / 2
        if are_unlike_labels and not _are_measurements(table, column):
            return column
    return None


def _respondent_candidates(table: Table, columns: list[int], is_form: bool) -> list[int]:
    """Return the columns whose names suggest that they name the rater, the likeliest first."""
    names = [plain_name(name) for name in table.header]
    candidates = [column for column in columns if _RESPONDENT.fullmatch(names[column])]
    if is_form:
        on_form = [column for column in columns if _RESPONDENT_ON_FORM.fullmatch(names[column])]
        # A name is preferred to an email address.
        candidates += sorted(on_form, key=lambda column: "mail" in names[column])
    # A synonym of "rater" counts only if it is alone: "reader" beside "expert" is two raters.
    rater_like = [column for column in columns_like(table.header, "rater") if column in columns]
    if len(rater_like) == 1:
        candidates += rater_like
    return candidates


def _read_row_per_rater(table: Table, rater_column: int, columns: list[int]) -> Rows:
    """Read a table in which each row is a rater, and the other named `columns` are the items."""
    named = [column for column in columns if column != rater_column and table.header[column]]
    form_columns = [column for column in named if _is_about_response(table.header[column])]
    if form_columns:
        form_names = listed(table.header[column] for column in form_columns)
        warn(f"{table.name}: left out the form's columns that are not items: {form_names}.")
    item_columns = [column for column in named if column not in form_columns]
    if not item_columns:
        raise InputError(f"{table.name} has no column of labels.")
    return Rows(
        table=table,
        answer_columns=item_columns,
        item=_heading_of_each_cell(table, item_columns),
        rater=_repeated(table.ids(rater_column), len(item_columns)),
        roles={"rater": rater_column, "items": item_columns},
    )


def _is_about_response(heading: str) -> bool:
    """Tell whether a form's column holds a response's number, time or author, and so no item."""
    name = plain_name(heading)
    patterns = (_FORM_TIME, _RESPONDENT, _RESPONDENT_ON_FORM)
    return name == "id" or any(pattern.fullmatch(name) for pattern in patterns)


# A row for each item


def _read_row_per_item(table: Table, reading: Reading, columns: list[int]) -> Rows:
    """Read a table in which each row is an item, and most of the `columns` are raters."""
    roles = table.roles([], ["item", "count"], reading.flags.columns)
    refuse_other_roles(reading, ["item", "count"], "a wide table")
    advice = tally_advice(table, reading)
    if advice:
        warn(f"{advice} in place of --wide, which reads each column as a rater.")
    candidates = [
        column
        for column in columns
        if column not in roles.values() and table.header[column] not in table.carried
    ]
    first_candidate = candidates[0] if candidates else 0
    table = without_totals(table, roles.get("item", first_candidate), candidates)

    if "item" not in roles:
        guess = _guess_item_column(table, candidates, reading)
        if guess is not None:
            roles["item"] = guess
            candidates.remove(guess)
            which = "the first column" if guess == columns[0] else "the column"
            name = table.header[guess]
            warn(
                f"{table.name}: took {which}, '{name}', as the items. If each row is a rater, add "
                f"--columns 'rater={name}'."
            )

    # A column with no name, such as a data frame's saved index, is not a rater.
    rater_columns = only_raters(table, [column for column in candidates if table.header[column]])
    if not rater_columns:
        raise InputError(f"{table.name} has no column of labels.")
    warn_of_several_measures(table, rater_columns)

    item = table.ids(roles["item"]) if "item" in roles else row_numbers(table)
    counts = _read_counts(table, roles["count"], item) if "count" in roles else None
    return Rows(
        table=table,
        answer_columns=rater_columns,
        item=_repeated(item, len(rater_columns)),
        rater=_heading_of_each_cell(table, rater_columns),
        roles={**roles, "raters": rater_columns},
        counts=counts,
    )


def _guess_item_column(table: Table, candidates: list[int], reading: Reading) -> int | None:
    """Choose the items' column when no name shows it: one of ids, or else one of row numbers."""
    numbering = [column for column in candidates if numbers_the_rows(table, column)]
    others = [column for column in candidates if column not in numbering]
    if len(others) >= 2:
        first, *rest = others
        is_rater = reading.flags.answers == "numbers" and _are_measurements(table, first)
        if not is_rater and _looks_like_ids(table, first, rest):
            return first
    return numbering[0] if numbering else None


def _looks_like_ids(table: Table, column: int, other_columns: list[int]) -> bool:
    """Tell whether a column has a different value in every row, and is unlike the raters' columns.

    It is unlike them if it has no name, or if most of its values occur in no other column.
    """
    texts = table.column(column).texts
    if len(texts) < len(table) or "" in texts:
        return False
    if not table.header[column]:
        return True
    unshared = set(texts) - texts_in(table, other_columns)
    return len(unshared) > len(texts) / 2


def _read_counts(table: Table, count_column: int, item: Column) -> np.ndarray:
    """Return how many items each row stands for, in the order of `item.texts`."""
    counts = table.numbers(count_column)
    is_valid = (counts >= 0) & (counts < _COUNT_LIMIT) & (counts == np.round(counts))
    if not is_valid.all():
        raise table.error(~is_valid, count_column, "a count must be a whole number from 0")
    if len(item.texts) < len(table):
        raise InputError(f"{table.name} has counts, so it must list each item once.")
    name = table.header[count_column]
    warn(f"{table.name}: each row stands for as many items as column '{name}' says.")
    return counts.astype(np.int64)[np.argsort(item.codes)]


# Either layout


def _heading_of_each_cell(table: Table, columns: list[int]) -> Column:
    """Return the heading over each cell of these columns, one column after another."""
    headings = np.array([table.header[column] for column in columns], object)
    codes, distinct = pd.factorize(headings)
    return Column(np.repeat(codes, len(table)), distinct.tolist(), distinct)


def _repeated(ids: Column, times: int) -> Column:
    """Repeat the rows' ids, so that they line up with several columns one after another."""
    return replace(ids, codes=np.tile(ids.codes, times))


def _are_measurements(table: Table, column: int) -> bool:
    """Tell whether a column holds a rater's measurements, rather than ids.

    Both may differ in every row. But ids that are numbers are whole, and in rising order.
    """
    cells = table.column(column).cells()
    if all(cell.isdecimal() for cell in cells):
        numbers = [int(cell) for cell in cells]
        return numbers != sorted(numbers)
    return all(_is_number(cell) for cell in cells)


def _is_number(text: str) -> bool:
    """Tell whether a text is blank, or a number with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def warn_of_odd_columns(rows: Rows) -> None:
    """Warn of columns that share no label with any other, such as comments or dates."""
    key_of_code = [class_key(text) for text in rows.label.texts]
    labels_by_column = []
    for codes in rows.label.codes.reshape(len(rows.answer_columns), -1):
        labels_by_column.append({key_of_code[code] for code in np.unique(codes)} - {""})
    columns_using = Counter(label for labels in labels_by_column for label in labels)

    columns_are_items = "items" in rows.roles
    odd_names = []
    for column, labels in zip(rows.answer_columns, labels_by_column, strict=True):
        # An item may well be the only one of its class or grade, so only varied text is odd.
        if columns_are_items and not _is_varied_text(labels):
            continue
        if labels and all(columns_using[label] == 1 for label in labels):
            odd_names.append(rows.table.header[column])

    if 0 < len(odd_names) < len(rows.answer_columns):
        role = "items" if columns_are_items else "raters"
        warn(
            f"{rows.table.name}: the columns {listed(odd_names)} share no label with the others. "
            f"If they are not {role}, add --ignore COLUMN."
        )


def _is_varied_text(labels: set[str]) -> bool:
    """Tell whether there are several labels, of which at least one is not a number."""
    return len(labels) > 1 and any(number_in(label) is None for label in labels)
