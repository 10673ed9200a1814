"""Turning a file or a data frame into a `Table`. A file's format is known by its content."""

import gzip
import io
import sys
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.text import as_text, counted
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.formats.tables import documents, markups, parquet, workbooks
from fusion.formats.tables.delimited import Grid, holds_bytes, ragged_message, split_cells
from fusion.formats.tables.encoding import to_utf8
from fusion.formats.tables.label_studio_json import are_tasks, task_records
from fusion.formats.tables.table import Table, tidied

#: The path that stands for standard input.
STANDARD_INPUT = "-"

_TEXT_ENDINGS = (".csv", ".tsv", ".txt", ".tab", ".json", ".jsonl", ".ndjson", ".xml")
_GZIPPED_ENDINGS = tuple(ending + ".gz" for ending in _TEXT_ENDINGS)
_BINARY_ENDINGS = (".xlsx", ".xlsm", ".xls", ".ods", ".parquet")
#: How the names of tables' files usually end.
ENDINGS = (*_TEXT_ENDINGS, *_GZIPPED_ENDINGS, *_BINARY_ENDINGS, *markups.ENDINGS)

_GZIP_SIGNATURE = b"\x1f\x8b"
# A gzipped file is measured by unpacking this many bytes at a time.
_CHUNK_BYTES = 1 << 24


def read_table(
    source: Any, reading: Reading, name: str = "The data frame", may_be_empty: bool = False
) -> Table:
    """Read a table in any format.

    Args:
        source: A path, a pandas data frame or series, or a `Table` that has been read already.
        reading: The user's flags, and the files that were read so far.
        name: What messages call a source that is not a path.
        may_be_empty: Whether a table with a header but no rows is allowed.
    """
    if isinstance(source, Table):
        table = source
    elif is_path(source) and source in reading.internal.tables:
        table = reading.internal.tables[source]
    elif is_path(source):
        table = _from_file(source, reading)
    elif isinstance(source, pd.DataFrame | pd.Series):
        table = _from_frame(source, name)
    else:
        raise InputError(f"{name} is a {type(source).__name__}, not a path or a data frame.")

    if len(table) == 0 and not may_be_empty:
        raise InputError(f"{table.name} has a header but no rows.")
    return table


def _from_frame(frame: Any, name: str) -> Table:
    """Convert a data frame, or a series of labels by item. A named index becomes a column."""
    if isinstance(frame, pd.Series):
        frame = frame.rename("label").rename_axis("item").to_frame()
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()

    header = [as_text(title).strip() for title in frame.columns]
    cells = []
    for number in range(len(header)):
        series = frame.iloc[:, number]
        # pandas' own types, such as integers that may be missing, have no equal in numpy.
        dtype = None if isinstance(series.dtype, np.dtype) else object
        cells.append(series.to_numpy(dtype))
    return Table(name, header, cells, np.arange(1, len(frame) + 1), is_frame=True)


def _from_file(source: Any, reading: Reading) -> Table:
    """Read the table in a file, or on standard input."""
    path = None if source == STANDARD_INPUT else reading.file(source)
    name = "Standard input" if path is None else str(path)
    with damage_reported(name, "a table"):
        table = _from_bytes(_read_bytes(path, name, reading), name, reading)
    return replace(table, folder=Path() if path is None else path.parent)


def _read_bytes(path: Path | None, name: str, reading: Reading) -> bytes:
    """Return the bytes of a file, or of standard input if there is no path, and undo any gzip.

    The unpacked size is checked first, since a small file can unpack to fill the memory.
    """
    subject = f"Bytes in {name}"
    if path is None:
        raw = sys.stdin.buffer.read()
    else:
        reading.check_limit("bytes", path.stat().st_size, subject)
        raw = path.read_bytes()

    if raw.startswith(_GZIP_SIGNATURE):
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as unpacked:
            while unpacked.read(_CHUNK_BYTES):
                reading.check_limit("bytes", unpacked.tell(), f"{subject} so far")
        return gzip.decompress(raw)
    if raw.startswith(workbooks.ZIP_SIGNATURE):
        members = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        reading.check_limit("bytes", sum(member.file_size for member in members), subject)
    return raw


def _from_bytes(raw: bytes, name: str, reading: Reading) -> Table:
    """Recognise a file's format by its bytes, and read its table."""
    flags = reading.flags
    if parquet.is_parquet(raw):
        return _from_frame(parquet.parquet_frame(raw, name, reading), name)
    if raw.startswith(workbooks.SIGNATURES):
        return _from_grid(workbooks.sheet_cells(raw, name, flags.sheet), name, flags.decimal)

    text = to_utf8(raw, name, flags.encoding)
    records = _read_records(text, name, flags.space or markups.USUAL_SPACE)
    if records is not None:
        return _from_records(records, name)
    documents.refuse_xml(text, name)
    return _from_grid(split_cells(text, name), name, flags.decimal)


def _read_records(text: bytes, name: str, space: str) -> documents.Records | None:
    """Read JSON, or one of 3D Slicer's files of points. Return None for any other text."""
    if markups.is_fcsv(text, name):
        return markups.fcsv_records(text, name, space)
    slicer_points = markups.table_records(text, name, space)
    if slicer_points is not None:
        return slicer_points

    parsed = documents.parse_json(text, name)
    if parsed is None:
        return None
    if markups.is_markups(parsed.content):
        return markups.markups_records(parsed.content, name, space)
    if are_tasks(parsed.content):
        return task_records(parsed.content, name)
    rows = documents.rows_in_json(parsed.content, name)
    row_numbers = parsed.line_numbers or list(range(1, len(rows) + 1))
    return documents.Records(rows, row_numbers)


def _from_records(records: documents.Records, name: str) -> Table:
    """Make a table with a column for every key that any record has."""
    header = list(dict.fromkeys(key for row in records.rows for key in row))
    cells = []
    for key in header:
        texts = [documents.cell_text(row.get(key)) for row in records.rows]
        cells.append(np.array(texts, object))
    return Table(
        name,
        header,
        cells,
        np.array(records.row_numbers),
        decimal=".",
        export=records.export,
        carried=records.carried,
        space=records.space,
    )


def _from_grid(grid: Grid, name: str, decimal: str | None) -> Table:
    """Make a table of the cells of a text file or a sheet, without its empty rows and columns."""
    header = tidied(grid.header, is_frame=False)
    row_numbers = np.arange(len(grid.columns[0])) + grid.header_row_number + 1
    table = Table(
        name, header, grid.columns, row_numbers, delimiter=grid.delimiter, decimal=decimal
    )
    return _without_empty_columns(_without_filler_rows(table))


def _without_filler_rows(table: Table) -> Table:
    """Drop blank rows, and the repeats of the header that come from joining files end to end."""
    is_blank = np.ones(len(table), bool)
    is_header = np.ones(len(table), bool)
    # Each column checks only the rows that are still in question. Named columns go first, because
    # they rule out the most.
    columns = zip(table.header, table.cells, strict=True)
    for name, cells in sorted(columns, key=lambda column: column[0] == ""):
        is_blank[is_blank] = _are_blank(cells[is_blank])
        name_as_cell = name.encode() if holds_bytes(cells) else name
        is_header[is_header] = cells[is_header] == name_as_cell

    n_repeats = np.count_nonzero(is_header & ~is_blank)
    if n_repeats:
        warn(f"{table.name}: skipped {counted(n_repeats, 'repeat')} of the header.")
    return table.keep(~(is_blank | is_header))


def _without_empty_columns(table: Table) -> Table:
    """Drop the columns that have no name and no data. Data beyond the last name is an error."""
    empty = [
        number
        for number, name in enumerate(table.header)
        if not name and _are_blank(table.cells[number]).all()
    ]
    table = table.without(empty)
    if table.header and not table.header[-1]:
        first_filled = _are_blank(table.cells[-1]).argmin()
        raise InputError(ragged_message(table.name, table.rows[first_filled], table.delimiter))
    return table


def _are_blank(cells: np.ndarray) -> np.ndarray:
    """Return a mask of the text cells that are empty or hold only white space."""
    if holds_bytes(cells):
        return (cells == b"") | np.strings.isspace(cells)
    return np.array([not cell.strip() for cell in cells.tolist()], bool)
