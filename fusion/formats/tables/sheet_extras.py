"""Recognising what a wide sheet holds besides ratings: row numbers, a status, or totals.

Each is left out only if its name and its values both say what it is. Otherwise it is kept, with a
warning.
"""

import re

import numpy as np

from fusion.core.notices import warn
from fusion.core.text import listed
from fusion.formats.tables.decimals import parse_number
from fusion.formats.tables.roles import plain_name
from fusion.formats.tables.table import Column, Table

#: The names of a column of row numbers, such as "No." or "S/No". It may also have no name.
_NUMBERING_NAME = re.compile(r"|(s|sl|sr|serial|row|line)?(no|nr|num|number)|row|index|idx|nº")
#: The names of a column that says whether a form was completed, as REDCap adds.
_STATUS_NAME = re.compile(r"(.*[_ ])?(complete|completed|finished|status)|redcap_.*")
#: The values in such a column, which may also be blank.
_STATUS_VALUE = re.compile(r"|[012]|true|false|(in)?completed?|unverified|done")
#: The names of a row or a column that holds a statistic of the others.
_SUMMARY_NAME = re.compile(
    r"(grand)?totals?|sums?|summe|gesamt|means?|average|avg|median|mode|sd|stdev|count"
)
#: The names of a column that holds an agreed or a true label.
_VERDICT_NAME = re.compile(r"consensus|majority|agreement|final|truth|gold|groundtruth")
#: The names that plainly belong to a reader, such as "R1", "Rater B" or "expert".
_READER_NAME = re.compile(
    r"r\d+|(rater|reader|obs|observer|annotator|coder|judge|grader|reviewer|worker|rad|radiologist"
    r"|pathologist|expert|novice|junior|senior|resident|student)(\d+|[a-z])?"
)

#: At most this many rows at the end of a sheet may be totals.
_MOST_TOTALS = 4
#: Over this many rows or more, a rater's labels are unlikely to count up by chance.
_SHORTEST_SUSPECT_COUNT = 8


def is_summary_name(name: str) -> bool:
    """Tell whether a row or a column is called "Total", "Mean" or the like."""
    return _SUMMARY_NAME.fullmatch(plain_name(name)) is not None


def has_derived_name(name: str) -> bool:
    """Tell whether a column is named like a statistic of the others, or like their verdict."""
    return is_summary_name(name) or _VERDICT_NAME.fullmatch(plain_name(name)) is not None


def names_a_reader(name: str) -> bool:
    """Tell whether a name plainly belongs to a reader, as "R1" and "Rater B" do."""
    return _READER_NAME.fullmatch(plain_name(name)) is not None


def row_numbers(table: Table) -> Column:
    """Make a column that numbers the rows from 1, to name items that have no ids."""
    texts = [str(row + 1) for row in range(len(table))]
    return Column(np.arange(len(table)), texts, np.array(texts, object))


def _counts_up(table: Table, column: int) -> bool:
    """Tell whether a column holds two or more whole numbers, each one more than the last."""
    cells = table.column(column)
    all_differ = len(cells.texts) >= max(len(table), 2)
    if not all_differ or not all(text.isdecimal() for text in cells.texts):
        return False
    numbers = [int(cell) for cell in cells.cells()]
    return bool(np.all(np.diff(numbers) == 1))


def numbers_the_rows(table: Table, column: int) -> bool:
    """Tell whether a column is named like row numbers, and also counts up by one."""
    has_numbering_name = _NUMBERING_NAME.fullmatch(plain_name(table.header[column])) is not None
    return has_numbering_name and _counts_up(table, column)


def only_raters(table: Table, columns: list[int]) -> list[int]:
    """Return the columns without those of row numbers or of a status, and warn of each.

    A column that only may be something other than a rater is kept, also with a warning.
    """
    raters = []
    for column in columns:
        name = table.header[column]
        if numbers_the_rows(table, column):
            warn(f"{table.name}: left out '{name}', which numbers the rows, as --ignore would.")
        elif _is_status(table, column):
            warn(f"{table.name}: left out '{name}', which is a status, as --ignore would.")
        else:
            raters.append(column)
            if _is_doubtful_rater(table, column):
                warn(
                    f"{table.name}: '{name}' votes as a rater. If it is not a rater, add "
                    f"--ignore '{name}'."
                )
    return raters


def _has_status_name(name: str) -> bool:
    return _STATUS_NAME.fullmatch(name.casefold().rstrip("?")) is not None


def _is_status(table: Table, column: int) -> bool:
    """Tell whether a column is named like a status, and also holds only a status's values."""
    if not _has_status_name(table.header[column]):
        return False
    return all(_STATUS_VALUE.fullmatch(text.casefold()) for text in table.column(column).texts)


def _is_doubtful_rater(table: Table, column: int) -> bool:
    """Tell whether either a column's name or its values suggest that it is not a rater."""
    name = table.header[column]
    if _has_status_name(name) or has_derived_name(name):
        return True
    return len(table) >= _SHORTEST_SUSPECT_COUNT and _counts_up(table, column)


def without_totals(table: Table, item_column: int, rater_columns: list[int]) -> Table:
    """Return a sheet without its closing rows of totals, if it has any.

    Such rows are called "Total" or the like, and hold only numbers, at least one of which no item
    has as a label. Rows that merely have such a name are kept, with a warning.

    Args:
        table: The sheet.
        item_column: The column that names the rows.
        rater_columns: The columns that may hold labels. `item_column` may be among them.
    """
    total_names = _closing_summary_names(table, item_column)
    if not total_names:
        return table
    is_item = np.arange(len(table)) < len(table) - len(total_names)
    item_rows = table.keep(is_item)
    label_columns = [column for column in rater_columns if column != item_column]
    labels = texts_in(item_rows, label_columns)
    totals = texts_in(table.keep(~is_item), label_columns)

    names = listed(f"'{name}'" for name in total_names)
    are_numbers = all(parse_number(text.replace(",", "."), ".") is not None for text in totals)
    if are_numbers and not totals.issubset(labels):
        warn(f"{table.name}: left out the closing row of totals, {names}.")
        return item_rows
    warn(
        f"{table.name}: the closing row {names} is fused as an item. If it is not an item, "
        "delete it."
    )
    return table


def _closing_summary_names(table: Table, item_column: int) -> list[str]:
    """Return the names of the last rows, as far back as they are all like "Total" or "Mean"."""
    # The first row is always an item.
    is_near_end = np.arange(len(table)) >= max(len(table) - _MOST_TOTALS, 1)
    if not is_near_end.any():
        return []
    names: list[str] = []
    for name in reversed(table.keep(is_near_end).column(item_column).cells()):
        if not is_summary_name(name):
            break
        names.insert(0, name)
    return names


def texts_in(table: Table, columns: list[int]) -> set[str]:
    """Return every text that occurs in any of these columns."""
    return {text for column in columns for text in table.column(column).texts}
