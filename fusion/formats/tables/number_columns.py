"""Reading a table's column as numbers, which includes working out its decimal mark."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fusion.formats.tables.decimals import DECIMAL_MARKS, evident_mark, parse_number
from fusion.formats.tables.delimited import decoded, holds_bytes

if TYPE_CHECKING:
    from fusion.core.errors import InputError
    from fusion.formats.tables.table import Column, Table

# If a column leaves its decimal mark in doubt, this many rows of all the columns are searched.
_ROWS_TO_SEARCH = 200


def read_numbers(table: Table, number: int) -> np.ndarray:
    """Return the column with this number as (rows,) floats, with NaN for blank cells."""
    if table.part is not None:
        return _read_each_file(table, number, table.part)
    values = _converted_by_numpy(table, number)
    if values is not None:
        return values

    column = table.column(number)
    mark = table.decimal or evident_mark(column.texts) or _likely_mark(table, number, column)
    parsed = [parse_number(text, mark) for text in column.texts]
    if None in parsed:
        is_faulty = np.array([value is None for value in parsed])
        raise _not_a_number(table, number, column, is_faulty[column.codes], mark)
    if mark == "," and not table.decimal:
        # Among numbers such as 1,5 a 1.234 could still be either 1234 or a decimal fraction.
        doubtful = [text for text in column.texts if "." in text and "," not in text]
        _refuse_doubtful(table, number, column, doubtful)
    return np.array(parsed, float)[column.codes]


def _read_each_file(table: Table, number: int, part_of_row: np.ndarray) -> np.ndarray:
    """Read a joined table's column file by file, since each may have its own decimal mark."""
    values = np.empty(len(table))
    starts = np.searchsorted(part_of_row, np.arange(len(table.parts) + 1))
    for index, part in enumerate(table.parts):
        rows = slice(starts[index], starts[index + 1])
        one_file = replace(
            table.take(rows),
            name=part.name,
            delimiter=part.delimiter,
            decimal=part.decimal,
            part=None,
        )
        values[rows] = read_numbers(one_file, number)
    return values


def _converted_by_numpy(table: Table, number: int) -> np.ndarray | None:
    """Convert a column of plain numbers in one quick step. Return None if it needs more care."""
    cells = table.cells[number]
    if holds_bytes(cells):
        if table.delimiter != "," or table.decimal == ",":
            return None
        if (cells.view(np.uint8) == ord("_")).any():  # numpy would read 1_000 as a number.
            return None
        cells = np.where(cells == b"", b"nan", cells)
    elif cells.dtype.kind not in "iuf":
        return None

    try:
        values = cells.astype(float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def _likely_mark(table: Table, number: int, column: Column) -> str:
    """Choose the decimal mark of a column in which no cell settles it, as 1,234 does not."""
    all_text = "".join(column.texts)
    if "," not in all_text and "." not in all_text:
        return "."

    first_cells = []
    for cells in table.cells:
        first_cells += [str(cell).strip() for cell in decoded(cells[:_ROWS_TO_SEARCH])]
    mark = evident_mark(first_cells)
    if mark:
        return mark

    if "," not in all_text:
        return "."
    # Spreadsheets put semicolons between cells in the countries that write decimal commas.
    if table.delimiter != ";":
        _refuse_doubtful(table, number, column, [text for text in column.texts if "," in text])
    return ","


def _refuse_doubtful(table: Table, number: int, column: Column, doubtful: list[str]) -> None:
    """Raise `InputError`, asking for --decimal, if any row holds one of the doubtful texts."""
    rows = column.rows_with(doubtful)
    if rows.any():
        raise table.error(
            rows,
            number,
            f"'{_first_text(column, rows)}' could have a decimal or a thousands mark. Say which "
            "mark is the decimal one: --decimal ',' or --decimal '.'",
        )


def _not_a_number(
    table: Table, number: int, column: Column, rows: np.ndarray, mark: str
) -> InputError:
    """Return the error for the rows, given as a mask, that are not numbers with this mark."""
    text = _first_text(column, rows)
    suits_other_mark = any(parse_number(text, other) is not None for other in DECIMAL_MARKS)
    reason = f" where the decimal mark is '{mark}'" if suits_other_mark else ""
    return table.error(rows, number, f"'{text}' is not a number{reason}. Correct it")


def _first_text(column: Column, rows: np.ndarray) -> str:
    """Return the text in the first row that a mask marks."""
    return column.texts[column.codes[rows.argmax()]]
