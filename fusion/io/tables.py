"""A table of text cells, from a file or a data frame. Nothing is guessed to be a number or NA."""

from __future__ import annotations

import gzip
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion.errors import InputError
from fusion.io import table_text
from fusion.io.csv_out import unguarded
from fusion.io.reading import Reading, damage_reported, is_path
from fusion.io.roles import find_roles
from fusion.io.table_text import decoded
from fusion.notices import warn
from fusion.observations.patterns import group_rows
from fusion.text import as_text, counted, listed

_NO_NUMBER = {"", "na", "n/a", "#n/a", "null", "none"}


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
        if cells.dtype.kind in "iufS":
            with suppress(ValueError):
                values = (
                    np.where(cells == b"", b"nan", cells) if cells.dtype.kind == "S" else cells
                ).astype(float)
                if not np.isinf(values).any():
                    return values
        column = self.column(number)
        values = np.array([self._number(text) for text in column.texts], float)
        if np.isinf(values).any():
            bad = np.isinf(values)[column.codes]
            text = column.texts[column.codes[bad.argmax()]]
            raise self.error(bad, number, f"'{text}' is not a number. Correct it")
        return values[column.codes]

    def _number(self, text: str) -> float:
        try:
            return np.nan if text.casefold() in _NO_NUMBER else float(text.replace("_", "?"))
        except ValueError:
            return np.inf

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
        table = _from_file(source, reading)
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
    path = reading.file(source)
    name = str(path)
    with damage_reported(name, "a table"):
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            raw = gzip.decompress(raw)
        header, cells, at, delimiter = table_text.split_cells(
            table_text.to_utf8(raw, name, None), name
        )
    header = _tidied(header, False)
    table = Table(name, header, cells, np.arange(len(cells[0])) + at + 1, path.parent, delimiter)
    return _without_blanks(table)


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
