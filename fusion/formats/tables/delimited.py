"""Splitting delimited text, such as CSV, into cells: finding the delimiter and the header."""

import csv
import io
import math
import re
from collections import Counter
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.formats.tables.roles import count_roles

#: The delimiter, the header and the columns' widths are judged from up to this many rows.
SAMPLE_ROWS = 100
# Those rows are taken from up to this many bytes.
_SAMPLE_BYTES = 1 << 18

_DELIMITERS = ",;\t|"
# Excel's way of stating the delimiter, in a first line such as "sep=;".
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*[\r\n]', re.IGNORECASE)
_DOS_END_OF_FILE = b"\x1a"

# The search for a header with known names covers this many rows from the first full one.
_HEADER_SEARCH_ROWS = 10
# A row that names this many roles is taken to be the header.
_ROLES_IN_A_HEADER = 2

# A column with a cell of this many bytes is parsed as Python strings, not as fixed-width bytes.
_LONG_CELL = 60
# A fixed-width column has at least this many bytes more than the longest cell in the sample.
_SPARE_BYTES = 5
# Its width is a multiple of this, so that its cells can be compared as 64-bit integers.
_WORD_BYTES = 8
_OBJECT_DTYPE = "O"


class Grid(NamedTuple):
    """The cells of a text file or of a sheet, before any tidying.

    Attributes:
        header: The columns' names.
        columns: A (rows,) array for each column, of the cells below the header.
        header_row_number: The header's row as a spreadsheet would number it, from 1.
        delimiter: What divided the cells, or "" for a sheet.
    """

    header: list[str]
    columns: list[np.ndarray]
    header_row_number: int
    delimiter: str = ""


class _Plausibility(NamedTuple):
    """How much rows look like a table when split by one delimiter. Earlier fields count for more.

    Decimal commas split rows evenly too. But they do not split the header, and a semicolon or a
    tab that splits the rows just as evenly is preferred.
    """

    roles_in_header: int
    has_several_columns: bool
    share_of_even_rows: float
    header_earliness: int
    is_even_by_semicolon_or_tab: bool
    n_columns: int


def holds_bytes(cells: np.ndarray) -> bool:
    """Tell whether a column holds fixed-width UTF-8 bytes, as most of a text file's do."""
    return cells.dtype.kind == "S"


def decoded(cells: np.ndarray) -> list[Any]:
    """Return a column's cells as Python values, with bytes decoded to strings."""
    if holds_bytes(cells):
        return list(map(bytes.decode, cells.tolist()))
    return cells.tolist()


def split_cells(data: bytes, name: str) -> Grid:
    """Split UTF-8 text into a header and columns. `name` is what messages call the file."""
    data = data.rstrip(_DOS_END_OF_FILE)
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")

    delimiter, first_rows = _find_delimiter(data[:_SAMPLE_BYTES].decode(errors="ignore"))
    if not any(_count_filled(row) for row in first_rows):
        raise InputError(f"{name} holds no table.")
    header_index = find_header(first_rows)

    columns = _parse_columns(data, delimiter, first_rows, name)
    header = [decoded(column[header_index : header_index + 1])[0] for column in columns]
    body = [column[header_index + 1 :] for column in columns]
    return Grid(header, body, header_index + 1, delimiter)


def find_header(rows: list[list[str]]) -> int:
    """Return the index of the header among a table's first rows, which may start with titles.

    It is the first row that has known names for columns, or else the first that is about full.
    """
    first_full = _first_full_row(rows)
    for index, row in enumerate(rows[: first_full + _HEADER_SEARCH_ROWS]):
        if count_roles(row) >= _ROLES_IN_A_HEADER:
            return index
    return first_full


def ragged_message(name: str, row: int, delimiter: str) -> str:
    """Write the error message for a row that has more cells than the header."""
    problem = f"{name}, row {row} has more cells than the header."
    if not delimiter:
        return f"{problem} Name the extra column."
    return f"{problem} Put quotes round text that holds {delimiter!r}, or name the extra column."


def _count_filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _first_full_row(rows: list[list[str]]) -> int:
    """Return the index of the first row with about the usual number of filled cells, or 0."""
    counts = [_count_filled(row) for row in rows]
    frequencies = Counter(count for count in counts if count)
    if not frequencies:
        return 0
    usual_count, _ = frequencies.most_common(1)[0]
    # A header may leave one column unnamed. But a lone cell above two columns is a title.
    enough = usual_count if usual_count <= 2 else usual_count - 1
    return next(index for index, count in enumerate(counts) if count >= enough)


def _find_delimiter(sample: str) -> tuple[str, list[list[str]]]:
    """Return the delimiter of a file that starts with this text, and the first rows split by it."""
    sep_line = _SEP_LINE.match(sample)
    if sep_line:
        delimiter = sep_line[1]
        rows = _split_sample(sample, delimiter)
        rows[0] = []  # That line is no part of the table, but it still counts as a row.
        return delimiter, rows

    rows_by_delimiter = {candidate: _split_sample(sample, candidate) for candidate in _DELIMITERS}
    delimiter = max(
        _DELIMITERS, key=lambda candidate: _plausibility(rows_by_delimiter[candidate], candidate)
    )
    return delimiter, rows_by_delimiter[delimiter]


def _split_sample(sample: str, delimiter: str) -> list[list[str]]:
    """Split the first rows of some text into cells."""
    rows: list[list[str]] = []
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows.extend(islice(reader, SAMPLE_ROWS))
    except csv.Error:
        # A cell is too long for the csv module, though not for pandas. The rows before it will do.
        return rows or [[]]
    return rows


def _plausibility(rows: list[list[str]], delimiter: str) -> _Plausibility:
    """Judge a delimiter by the rows that it gives. An even row is as wide as the header."""
    header_index = find_header(rows)
    header = rows[header_index] if rows else []
    widths = [len(row) for row in rows[header_index:] if row]
    share_even = widths.count(len(header)) / max(len(widths), 1)
    return _Plausibility(
        roles_in_header=count_roles(header),
        has_several_columns=len(header) > 1,
        share_of_even_rows=round(share_even, 1),
        header_earliness=-header_index,
        is_even_by_semicolon_or_tab=share_even == 1 and delimiter in ";\t",
        n_columns=len(header),
    )


def _parse_columns(
    data: bytes, delimiter: str, first_rows: list[list[str]], name: str
) -> list[np.ndarray]:
    """Parse every row of a file, and return its columns.

    Fixed-width bytes parse five times faster than Python strings, so they are tried first, with
    widths that suit the first rows. A column that proves too narrow is parsed again as strings.
    """
    dtypes = [_dtype_for(cells) for cells in zip_longest(*first_rows, fillvalue="")]
    columns = _parse_with_pandas(data, delimiter, dtypes, name)
    too_narrow = [number for number, cells in enumerate(columns) if _may_be_cut_short(cells)]
    if not too_narrow:
        return columns
    for number in too_narrow:
        dtypes[number] = _OBJECT_DTYPE
    return _parse_with_pandas(data, delimiter, dtypes, name)


def _dtype_for(first_cells: tuple[str, ...]) -> str:
    """Return the numpy type in which to parse a column that starts with these cells."""
    longest = max(len(cell.encode()) for cell in first_cells)
    if longest >= _LONG_CELL:
        return _OBJECT_DTYPE
    n_words = math.ceil((longest + _SPARE_BYTES) / _WORD_BYTES)
    return f"S{n_words * _WORD_BYTES}"


def _may_be_cut_short(cells: np.ndarray) -> bool:
    """Tell whether any cell of a fixed-width column fills the whole width."""
    if not holds_bytes(cells):
        return False
    last_bytes = cells.view(np.uint8)[cells.itemsize - 1 :: cells.itemsize]
    return bool(last_bytes.any())


def _parse_with_pandas(
    data: bytes, delimiter: str, dtypes: list[str], name: str
) -> list[np.ndarray]:
    """Return a file's columns in these numpy types, with the header and blank lines as rows."""
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=delimiter,
            header=None,
            names=range(len(dtypes)),
            dtype=dict(enumerate(dtypes)),
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != " ",
            engine="c",
        )
    except pd.errors.ParserError as error:
        raise InputError(_reworded_parser_error(str(error), name, delimiter)) from None
    # Older pandas hands fixed-width columns back as objects.
    return [
        np.ascontiguousarray(frame[number].to_numpy(), dtype) for number, dtype in enumerate(dtypes)
    ]


def _reworded_parser_error(message: str, name: str, delimiter: str) -> str:
    """Turn pandas' error message into one that names the row and the remedy."""
    ragged = re.search(r"line (\d+), saw", message)
    if ragged:
        return ragged_message(name, int(ragged[1]), delimiter)
    unclosed = re.search(r"EOF inside string starting at row (\d+)", message)
    if unclosed:
        row = int(unclosed[1]) + 1  # In this message, pandas counts from 0.
        return f"{name}, row {row}: a quotation mark is never closed. Mend it."
    return f"{name} is damaged or not a table ({message.strip()})."
