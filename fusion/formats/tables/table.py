"""A table of text cells, from a file or a data frame. Nothing is guessed to be a number or NA."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.patterns import group_rows
from fusion.core.text import as_text
from fusion.files.reading import Reading
from fusion.formats.tables.decimals import parse_number, shown_mark
from fusion.formats.tables.documents import cell_text
from fusion.formats.tables.roles import find_roles
from fusion.formats.tables.table_text import decoded
from fusion.formats.tables.writing import unguarded

_ODD_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
_UNSEEN = re.compile("[\u00ad\u200b\u200e\u200f\u2060]")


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


@dataclass(frozen=True)
class Part:
    """One of the files that a table was joined from. Each may write its numbers in its own way."""

    name: str
    delimiter: str
    decimal: str | None


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells, and what is known of where they came from.

    Attributes:
        rows: The row numbers that a spreadsheet would show, for messages.
        sizes: The images' sizes, if an export gives them.
        export: The program that wrote it, if that was recognised.
        origins: For columns that Fusion made, what it made them from.
        carried: Columns that describe an item, and go on into the result.
        space: RAS or LPS, if the points' space is known.
        parts, part: The files that it was joined from, and (rows,) which each row is from.
    """

    name: str
    header: list[str]
    cells: list[np.ndarray]
    rows: np.ndarray
    folder: Path = field(default_factory=Path)
    delimiter: str = ""
    is_frame: bool = False
    decimal: str | None = None
    sizes: Any = None
    export: str = ""
    origins: Mapping[str, str] = field(default_factory=dict)
    carried: tuple[str, ...] = ()
    space: str | None = None
    parts: tuple[Part, ...] = ()
    part: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def column(self, number: int) -> Column:
        cells = self.cells[number]
        if cells.dtype.kind == "S" and len(cells):
            codes, examples = group_rows(list(cells.view(np.int64).reshape(len(cells), -1).T))
            values = np.array(decoded(cells[examples]), object)
        else:
            codes, values = _factorized(cells, self.is_frame)
        if self.is_frame and (codes < 0).any():
            codes, values = codes % (len(values) + 1), np.append(values.astype(object), [None])
        raw = list(map(as_text, values)) if self.is_frame else values.tolist()
        texts = _spaced_alike(tidied(raw, self.is_frame))
        if self.is_frame or texts != raw:
            merged, unique = pd.factorize(np.array(texts, object))
            typed = values[np.unique(merged, return_index=True)[1]] if self.is_frame else unique
            is_text = typed.dtype == object and all(isinstance(v, str | None) for v in typed)
            codes, texts, values = merged[codes], unique.tolist(), unique if is_text else typed
        return Column(codes, texts, values)

    def named(self, name: str) -> Column:
        return self.column(self.header.index(name))

    def with_column(self, name: str, cells: Sequence[Any] | np.ndarray) -> Table:
        """In place of the column of this name, or else at the end."""
        at = self.header.index(name) if name in self.header else len(self.header)
        return replace(
            self,
            header=[*self.header[:at], name, *self.header[at + 1 :]],
            cells=[*self.cells[:at], np.array(cells, object), *self.cells[at + 1 :]],
        )

    def without(self, columns: Iterable[int]) -> Table:
        kept = sorted(set(range(len(self.header))) - set(columns))
        header = [self.header[i] for i in kept]
        carried = tuple(name for name in self.carried if name in header)
        return replace(self, header=header, cells=[self.cells[i] for i in kept], carried=carried)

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
        if self.part is not None:
            return self._numbers_by_part(number, self.part)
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

    def _numbers_by_part(self, number: int, part: np.ndarray) -> np.ndarray:
        values, whole = np.empty(len(self)), replace(self, part=None)
        edges = np.searchsorted(part, np.arange(len(self.parts) + 1))
        for own, start, end in zip(self.parts, edges, edges[1:], strict=False):
            alone = replace(whole._rows(slice(start, end)), **vars(own))
            values[start:end] = alone.numbers(number)
        return values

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
        column = self.origins.get(self.header[number], f"column '{self.header[number]}'")
        return InputError(f"{self.place(int(rows.argmax()))}, {column}: {problem}.")

    def place(self, index: int) -> str:
        """The file and row that a row came from."""
        name = self.name if self.part is None else self.parts[self.part[index]].name
        return f"{name}, row {self.rows[index]}"

    def keep(self, rows: np.ndarray) -> Table:
        return self if rows.all() else self._rows(rows)

    def _rows(self, rows: np.ndarray | slice) -> Table:
        part = None if self.part is None else self.part[rows]
        return replace(self, cells=[c[rows] for c in self.cells], rows=self.rows[rows], part=part)

    def stated(self, reading: Reading) -> dict[str, str]:
        """The part of --columns that a further table, such as the truth, can follow."""
        return {r: name for r, name in (reading.flags.columns or {}).items() if name in self.header}

    def roles(
        self, needed: Sequence[str], optional: Sequence[str], stated: Mapping[str, str] | None
    ) -> dict[str, int]:
        return find_roles(self.header, needed, optional, stated or {}, self.name)


def _factorized(cells: np.ndarray, is_frame: bool) -> tuple[np.ndarray, np.ndarray]:
    try:
        return pd.factorize(cells, use_na_sentinel=is_frame)
    except TypeError:  # a frame's cells may be lists
        texts = [cell if cell.__hash__ else cell_text(cell) for cell in cells]
        return pd.factorize(np.fromiter(texts, object, len(texts)))


def _spaced_alike(texts: list[str]) -> list[str]:
    """Texts that differ only in what cannot be seen become one. Others stay as they were typed."""
    joined = "".join(texts)
    if joined.isascii() or not (_ODD_SPACE.search(joined) or _UNSEEN.search(joined)):
        return texts
    seen = [_UNSEEN.sub("", _ODD_SPACE.sub(" ", text)) for text in texts]
    chosen: dict[str, str] = {}
    for key, text in sorted(zip(seen, texts, strict=True), key=lambda t: (t[0] != t[1], t[1])):
        chosen.setdefault(key, text)
    return [chosen[key] for key in seen]


def tidied(texts: list[str], is_frame: bool) -> list[str]:
    """Without padding or our own formula guard, and with accents in one Unicode form."""
    joined = "".join(texts)
    if not joined.isascii():
        texts = [unicodedata.normalize("NFC", text).strip().strip("\u200b") for text in texts]
    texts = list(map(str.strip, texts))
    return list(map(unguarded, texts)) if "'" in joined and not is_frame else texts
