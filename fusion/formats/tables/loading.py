"""From a file or a data frame to a `Table`. A file's format is known by its content."""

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
from fusion.formats.tables import documents, markups, parquet, table_text, workbooks
from fusion.formats.tables.label_studio_json import are_tasks, task_records
from fusion.formats.tables.table import Table, tidied

STANDARD_INPUT = "-"
_TEXT = (".csv", ".tsv", ".txt", ".tab", ".json", ".jsonl", ".ndjson", ".xml")
_OTHERS = (".xlsx", ".xlsm", ".xls", ".ods", ".parquet", *markups.ENDINGS)
ENDINGS = (*_TEXT, *(ending + ".gz" for ending in _TEXT), *_OTHERS)


def read_table(
    source: Any, reading: Reading, name: str = "The data frame", may_be_empty: bool = False
) -> Table:
    """Read a path or a data frame. `name` stands in for a path in messages."""
    if isinstance(source, Table):
        table = source
    elif is_path(source):
        is_read = source in reading.internal.tables
        table = reading.internal.tables[source] if is_read else _from_file(source, reading)
    elif isinstance(source, pd.DataFrame | pd.Series):
        table = _from_frame(source, name)
    else:
        raise InputError(f"{name} is a {type(source).__name__}, not a path or a data frame.")
    if not (len(table) or may_be_empty):
        raise InputError(f"{table.name} has a header but no rows.")
    return table


def _from_frame(frame: Any, name: str) -> Table:
    if isinstance(frame, pd.Series):
        frame = frame.rename("label").rename_axis("item").to_frame()
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index()
    header = [as_text(cell).strip() for cell in frame.columns]
    series = [frame.iloc[:, number] for number in range(len(header))]
    cells = [s.to_numpy(None if isinstance(s.dtype, np.dtype) else object) for s in series]
    return Table(name, header, cells, np.arange(1, len(frame) + 1), is_frame=True)


def _from_file(source: Any, reading: Reading) -> Table:
    path = None if source == STANDARD_INPUT else reading.file(source)
    name = str(path or "Standard input")
    with damage_reported(name, "a table"):
        table = _from_bytes(_unpacked(path, name, reading), name, reading)
    return replace(table, folder=path.parent if path else Path())


def _from_bytes(raw: bytes, name: str, reading: Reading) -> Table:
    flags, delimiter = reading.flags, ""
    if raw.startswith(parquet.SIGNATURE) and b"\0" in raw:
        return _from_frame(parquet.parquet_frame(raw, name, reading), name)
    if raw.startswith(workbooks.SIGNATURES):
        header, cells, at = workbooks.sheet_cells(raw, name, flags.sheet)
    else:
        text = table_text.to_utf8(raw, name, flags.encoding)
        if records := _records(text, name, flags.space or markups.USUAL_SPACE):
            return _from_records(records, name)
        documents.refuse_xml(text, name)
        header, cells, at, delimiter = table_text.split_cells(text, name)
    rows = np.arange(len(cells[0])) + at + 1
    return _without_blanks(
        Table(name, tidied(header, False), cells, rows, delimiter=delimiter, decimal=flags.decimal)
    )


def _records(text: bytes, name: str, space: str) -> documents.Records | None:
    """None for delimited text."""
    if markups.is_fcsv(text, name):
        return markups.fcsv_records(text, name, space)
    if points := markups.table_records(text, name, space):
        return points
    if (parsed := documents.parse_json(text, name)) is None:
        return None
    content, lines = parsed
    if markups.is_markups(content):
        return markups.markups_records(content, name, space)
    if are_tasks(content):
        return task_records(content, name)
    rows = documents.records_in(content, name)
    return documents.Records(rows, lines or [*range(1, len(rows) + 1)], {})


def _from_records(records: documents.Records, name: str) -> Table:
    header = list(dict.fromkeys(key for row in records.rows for key in row))
    cells = [
        np.array([documents.cell_text(row.get(key)) for row in records.rows], object)
        for key in header
    ]
    return Table(name, header, cells, np.array(records.numbers), decimal=".", **records.about)


def _unpacked(path: Path | None, name: str, reading: Reading) -> bytes:
    subject = f"Bytes in {name}"
    if path is not None:
        reading.check_limit("bytes", path.stat().st_size, subject)
    raw = path.read_bytes() if path else sys.stdin.buffer.read()
    if raw.startswith(b"\x1f\x8b"):
        # Counted before it is kept, since a small file can unpack to fill the memory.
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as packed:
            while packed.read(1 << 24):
                reading.check_limit("bytes", packed.tell(), f"{subject} so far")
        return gzip.decompress(raw)
    if raw.startswith(b"PK\x03\x04"):
        parts = zipfile.ZipFile(io.BytesIO(raw)).infolist()
        reading.check_limit("bytes", sum(part.file_size for part in parts), subject)
    return raw


def _without_blanks(table: Table) -> Table:
    """Drop empty rows, headers repeated by joining files, and unnamed columns that are empty."""
    blank, repeated = np.ones((2, len(table)), bool)
    for name, cells in sorted(zip(table.header, table.cells, strict=True), key=lambda c: not c[0]):
        blank[blank] = _is_blank(cells[blank])
        repeated[repeated] = cells[repeated] == (name.encode() if cells.dtype.kind == "S" else name)
    if times := np.count_nonzero(repeated & ~blank):
        warn(f"{table.name}: skipped {counted(times, 'repeat')} of the header.")
    table = table.keep(~(blank | repeated))
    kept = [i for i, name in enumerate(table.header) if name or not _is_blank(table.cells[i]).all()]
    if kept and not table.header[kept[-1]]:
        row = table.rows[_is_blank(table.cells[kept[-1]]).argmin()]
        raise InputError(table_text.ragged_message(table.name, row, table.delimiter))
    header = [table.header[i] for i in kept]
    return replace(table, header=header, cells=[table.cells[i] for i in kept])


def _is_blank(cells: np.ndarray) -> np.ndarray:
    if cells.dtype.kind == "S":
        return (cells == b"") | np.strings.isspace(cells)
    return ~np.fromiter(map(bool, map(str.strip, cells)), bool, len(cells))
