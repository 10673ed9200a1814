"""A table of text cells, from a file or a data frame. Nothing is guessed to be a number or NA."""

from __future__ import annotations

import gzip
import io
import sys
import unicodedata
import zipfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.notices import warn
from fusion.core.patterns import group_rows
from fusion.core.text import as_text, counted, listed
from fusion.files.reading import Reading, damage_reported, is_path
from fusion.formats.tables import table_text, workbooks
from fusion.formats.tables.decimals import parse_number, shown_mark
from fusion.formats.tables.roles import find_roles
from fusion.formats.tables.table_text import decoded
from fusion.formats.tables.writing import unguarded

STANDARD_INPUT = "-"


@dataclass(frozen=True, eq=False)
class Column:
    """Row i holds `texts[codes[i]]`. `values` are what to hand back: a frame's keep their type."""

    codes: np.ndarray
    texts: list[str]
    values: np.ndarray

    def rows_with(self, texts: Iterable[str]) -> np.ndarray:
        wanted = set(texts)
        return np.fromiter(map(wanted.__contains__, self.texts), bool, len(self.texts))[self.codes]

    def cells(self) -> list[str]:
        return [self.texts[code] for code in self.codes.tolist()]


@dataclass(frozen=True, eq=False)
class Table:
    """`rows` are the row numbers that a spreadsheet would show, for messages."""

    name: str
    header: list[str]
    cells: list[np.ndarray]
    rows: np.ndarray
    folder: Path = field(default_factory=Path)
    delimiter: str = ""
    is_frame: bool = False
    decimal: str | None = None
    sizes: Any = None  # image sizes that an export carries

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, number: int) -> Column:
        cells = self.cells[number]
        if cells.dtype.kind == "S" and len(cells):
            codes, examples = group_rows(list(cells.view(np.int64).reshape(len(cells), -1).T))
            values = np.array(decoded(cells[examples]), object)
        else:
            codes, values = pd.factorize(cells, use_na_sentinel=self.is_frame)
        if self.is_frame and (codes < 0).any():
            codes, values = codes % (len(values) + 1), np.append(values.astype(object), [None])
        raw = list(map(as_text, values)) if self.is_frame else values.tolist()
        texts = _tidied(raw, self.is_frame)
        if self.is_frame or texts != raw:
            merged, unique = pd.factorize(np.array(texts, object))
            typed = values[np.unique(merged, return_index=True)[1]] if self.is_frame else unique
            is_text = typed.dtype == object and all(isinstance(v, str | None) for v in typed)
            codes, texts, values = merged[codes], unique.tolist(), unique if is_text else typed
        return Column(codes, texts, values)

    def stacked(self, numbers: Sequence[int]) -> Column:
        """Several columns, one below the other."""
        parts = [self.cells[number] for number in numbers]
        if any(part.dtype.kind != "S" for part in parts):
            parts = [
                np.fromiter(decoded(p) if p.dtype.kind == "S" else p.astype(object), object)
                for p in parts
            ]
        return replace(self, cells=[np.concatenate(parts)]).column(0)

    def ids(self, number: int) -> Column:
        """A column in which no cell may be blank."""
        column = self.column(number)
        if "" in column.texts:
            raise self.error(column.rows_with([""]), number, "it is blank. Fill it in")
        return column

    def numbers(self, number: int) -> np.ndarray:
        """A column's numbers, with NaN for blank cells."""
        cells = self.cells[number]
        is_plain = cells.dtype.kind == "S" and not (
            self.decimal == "," or (cells.view(np.uint8) == ord("_")).any()
        )
        if cells.dtype.kind in "iuf" or (is_plain and self.delimiter == ","):
            with suppress(ValueError):
                values = (np.where(cells == b"", b"nan", cells) if is_plain else cells).astype(
                    float
                )
                if not np.isinf(values).any():
                    return values
        column = self.column(number)
        mark = self.decimal or shown_mark(column.texts) or self._likely_mark(column, number)
        parsed = [parse_number(text, mark) for text in column.texts]
        if None in parsed:
            bad = np.array([value is None for value in parsed])[column.codes]
            text = column.texts[column.codes[bad.argmax()]]
            is_mixed = any(parse_number(text, other) is not None for other in ".,")
            why = f" where the decimal mark is '{mark}'" if is_mixed else ""
            raise self.error(bad, number, f"'{text}' is not a number{why}. Correct it")
        if mark == "," and not self.decimal:
            self._refuse_doubt(column, number, lambda text: "." in text and "," not in text)
        return np.array(parsed, float)[column.codes]

    def _likely_mark(self, column: Column, number: int) -> str:
        """For a column whose only marks, as in 1,234, could be of either kind."""
        joined = "".join(column.texts)
        if "," not in joined and "." not in joined:
            return "."
        nearby = [str(cell) for cells in self.cells for cell in decoded(cells[:200])]
        if mark := shown_mark([cell.strip() for cell in nearby]):
            return mark
        if "," in joined and self.delimiter != ";":
            self._refuse_doubt(column, number, lambda text: "," in text)
        return "," if "," in joined else "."

    def _refuse_doubt(
        self, column: Column, number: int, is_doubtful: Callable[[str], bool]
    ) -> None:
        if (rows := column.rows_with(filter(is_doubtful, column.texts))).any():
            text = column.texts[column.codes[rows.argmax()]]
            raise self.error(
                rows,
                number,
                f"'{text}' could have a decimal or a thousands mark. Say which mark is "
                "the decimal one: --decimal ',' or --decimal '.'",
            )

    def error(self, rows: np.ndarray, number: int, problem: str) -> InputError:
        """About the first of the rows that a mask marks."""
        row = self.rows[rows.argmax()]
        return InputError(f"{self.name}, row {row}, column '{self.header[number]}': {problem}.")

    def keep(self, rows: np.ndarray) -> Table:
        if rows.all():
            return self
        return replace(self, cells=[cells[rows] for cells in self.cells], rows=self.rows[rows])

    def stated(self, reading: Reading) -> dict[str, str]:
        """The part of --columns that a further table, such as the truth, can follow."""
        return {r: name for r, name in (reading.flags.columns or {}).items() if name in self.header}

    def roles(
        self, needed: Sequence[str], optional: Sequence[str], stated: Mapping[str, str] | None
    ) -> dict[str, int]:
        found = find_roles(self.header, [*needed, *optional], stated or {}, self.name)
        if absent := [role for role in needed if role not in found]:
            raise InputError(
                f"{self.name} has no column for the {' or the '.join(absent)}: it has "
                f"{listed(self.header, 12)}. Rename one, or add --columns {absent[0]}=NAME."
            )
        return found


def _tidied(texts: list[str], is_frame: bool) -> list[str]:
    """Without padding or our own formula guard, and with accents in one Unicode form."""
    joined = "".join(texts)
    if not joined.isascii():
        texts = [unicodedata.normalize("NFC", text).strip().strip("\u200b") for text in texts]
    texts = list(map(str.strip, texts))
    return list(map(unguarded, texts)) if "'" in joined and not is_frame else texts


def read_table(
    source: Any, reading: Reading, name: str = "The data frame", may_be_empty: bool = False
) -> Table:
    """Read a path or a data frame. `name` stands in for a path in messages."""
    if isinstance(source, Table):
        table = source
    elif is_path(source):
        is_read = source in reading._tables
        table = reading._tables[source] if is_read else _from_file(source, reading)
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
    path, flags = None if source == STANDARD_INPUT else reading.file(source), reading.flags
    name, delimiter = str(path or "Standard input"), ""
    with damage_reported(name, "a table"):
        raw = _unpacked(path, name, reading)
        if raw.startswith(workbooks.SIGNATURES):
            header, cells, at = workbooks.sheet_cells(raw, name, flags.sheet)
        else:
            text = table_text.to_utf8(raw, name, flags.encoding)
            header, cells, at, delimiter = table_text.split_cells(text, name)
        rows, folder = np.arange(len(cells[0])) + at + 1, path.parent if path else Path()
        table = Table(
            name, _tidied(header, False), cells, rows, folder, delimiter, decimal=flags.decimal
        )
        return _without_blanks(table)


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
