"""A table of cells, from a file or a data frame.

A file's cells stay text until they are asked for as numbers. Nothing is guessed to be a number or
to be missing, so an id such as 007 and a label such as NA are kept as they were typed.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError
from fusion.core.patterns import group_rows
from fusion.core.text import as_text
from fusion.files.reading import Reading
from fusion.formats.tables.delimited import decoded, holds_bytes
from fusion.formats.tables.documents import cell_text
from fusion.formats.tables.number_columns import read_numbers
from fusion.formats.tables.roles import find_roles
from fusion.formats.tables.writing import without_formula_guard

# These look like an ordinary space: the no-break spaces, and spaces of other widths.
_UNUSUAL_SPACE = re.compile("[\u00a0\u2000-\u200a\u202f\u3000]")
# These show nothing: the soft hyphen, zero-width space, direction marks and word joiner.
_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060]")
_ZERO_WIDTH_SPACE = "\u200b"


@dataclass(frozen=True, eq=False)
class Column:
    """One column, in which each distinct cell is stored once. Row i holds `texts[codes[i]]`.

    Attributes:
        codes: (rows,) The index of each row's cell in `texts` and `values`.
        texts: The distinct cells, as tidied text. A blank cell is "".
        values: (texts,) The same cells as they are handed back to the user. Those from a data
            frame keep their type.
    """

    codes: np.ndarray
    texts: list[str]
    values: np.ndarray

    def rows_with(self, texts: Iterable[str]) -> np.ndarray:
        """Return a (rows,) mask of the rows that hold any of these texts."""
        wanted = set(texts)
        # With an id in each row there are many texts, and `map` is quicker than a comprehension.
        is_wanted = np.fromiter(map(wanted.__contains__, self.texts), bool, len(self.texts))
        return is_wanted[self.codes]

    def cells(self) -> list[str]:
        """Return the text of each row."""
        return [self.texts[code] for code in self.codes.tolist()]

    def first_rows(self) -> np.ndarray:
        """Return the (texts,) index of the first row that holds each text."""
        return np.unique(self.codes, return_index=True)[1]


@dataclass(frozen=True)
class Part:
    """One of the files that a table was joined from. Each may write its numbers in its own way."""

    name: str
    delimiter: str
    decimal: str | None


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of cells, and what is known of where they came from.

    Methods take a column by its `number`, which is its index in `header`.

    Attributes:
        name: What messages call the table, which is usually its path.
        header: The columns' names.
        cells: A (rows,) array for each column. A file's column holds strings or fixed-width UTF-8
            bytes. A data frame's keeps its type.
        rows: (rows,) The row numbers that a spreadsheet would show, for messages.
        folder: The folder that paths in the table are relative to.
        delimiter: What divides the cells in a text file. It is "" for other formats.
        is_frame: Whether the cells come from a data frame, and so need not be text.
        decimal: The decimal mark, if the user or the format has settled it.
        sizes: Each image's width and height by its name, if an export gives them.
        export: The program that wrote the table, if that was recognised.
        origins: For each column that Fusion made, what it was made from, in words.
        carried: The columns that describe an item, and are copied into the result.
        space: RAS or LPS, if the points' coordinate system is known.
        parts: The files that the table was joined from, if there were several.
        part: (rows,) The index in `parts` of each row's file, in ascending order.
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
        """Return a column as tidied text. Cells that are equal once tidied share a code."""
        codes, values = _distinct_cells(self.cells[number], self.is_frame)
        raw_texts = [as_text(value) for value in values] if self.is_frame else values.tolist()
        texts = _with_lookalikes_unified(tidied(raw_texts, self.is_frame))
        column = Column(codes, texts, values)
        if self.is_frame or texts != raw_texts:
            return _with_equal_texts_merged(column, keeps_types=self.is_frame)
        return column

    def named(self, name: str) -> Column:
        """Return the column that has exactly this name."""
        return self.column(self.header.index(name))

    def ids(self, number: int) -> Column:
        """Return a column of ids, or raise `InputError` if any of its cells is blank."""
        column = self.column(number)
        if "" in column.texts:
            raise self.error(column.rows_with([""]), number, "it is blank. Fill it in")
        return column

    def numbers(self, number: int) -> np.ndarray:
        """Return a column as (rows,) floats, with NaN for blank cells.

        Raises:
            InputError: A cell is not a number, or its decimal mark is in doubt.
        """
        return read_numbers(self, number)

    def stacked(self, numbers: Sequence[int]) -> Column:
        """Return several columns as one, each below the one before."""
        columns = [self.cells[number] for number in numbers]
        if not all(holds_bytes(cells) for cells in columns):
            columns = [_as_objects(cells) for cells in columns]
        return replace(self, cells=[np.concatenate(columns)]).column(0)

    def with_column(self, name: str, cells: Sequence[Any] | np.ndarray) -> Table:
        """Return the table with a new column, which replaces any of that name or else goes last."""
        number = self.header.index(name) if name in self.header else len(self.header)
        return replace(
            self,
            header=[*self.header[:number], name, *self.header[number + 1 :]],
            cells=[*self.cells[:number], np.array(cells, object), *self.cells[number + 1 :]],
        )

    def without(self, columns: Iterable[int]) -> Table:
        """Return the table without these columns."""
        kept = sorted(set(range(len(self.header))) - set(columns))
        header = [self.header[number] for number in kept]
        cells = [self.cells[number] for number in kept]
        carried = tuple(name for name in self.carried if name in header)
        return replace(self, header=header, cells=cells, carried=carried)

    def keep(self, rows: np.ndarray) -> Table:
        """Return the rows that a (rows,) mask marks. Nothing is copied if it marks them all."""
        return self if rows.all() else self.take(rows)

    def take(self, rows: np.ndarray | slice) -> Table:
        """Return the rows that a mask or a slice selects."""
        cells = [column[rows] for column in self.cells]
        part = None if self.part is None else self.part[rows]
        return replace(self, cells=cells, rows=self.rows[rows], part=part)

    def thinned(self, n_rows: int) -> Table:
        """Return evenly spaced rows: all if there are few, and else up to twice `n_rows`."""
        step = max(1, len(self) // n_rows)
        return self.keep(np.arange(len(self)) % step == 0)

    def error(self, rows: np.ndarray, number: int, problem: str) -> InputError:
        """Return an error that names a faulty cell's file, row and column.

        Args:
            rows: A (rows,) mask of the faulty rows. The message names the first.
            number: The column.
            problem: What is wrong and what to do, without the closing full stop.
        """
        name = self.header[number]
        column = self.origins.get(name, f"column '{name}'")
        first_row = int(rows.argmax())
        return InputError(f"{self.place(first_row)}, {column}: {problem}.")

    def place(self, index: int) -> str:
        """Say where the row with this index came from, as in "labels.csv, row 7"."""
        name = self.name if self.part is None else self.parts[self.part[index]].name
        return f"{name}, row {self.rows[index]}"

    def stated(self, reading: Reading) -> dict[str, str]:
        """Return the entries of --columns that name a column of this table.

        The flag describes the main input. Another table, such as the truth, follows it if it can.
        """
        stated = reading.flags.columns or {}
        return {role: name for role, name in stated.items() if name in self.header}

    def roles(
        self, needed: Sequence[str], optional: Sequence[str], stated: Mapping[str, str] | None
    ) -> dict[str, int]:
        """Return the number of the column that plays each role. See `find_roles`."""
        return find_roles(self.header, needed, optional, stated or {}, self.name)


def tidied(texts: list[str], is_frame: bool) -> list[str]:
    """Return texts without padding, and with accents in the composed Unicode form (NFC).

    A file's texts also lose the apostrophe that Fusion writes before anything like a formula.
    """
    # One look at all the text shows which steps can be skipped.
    all_text = "".join(texts)
    if not all_text.isascii():
        texts = [
            unicodedata.normalize("NFC", text).strip().strip(_ZERO_WIDTH_SPACE) for text in texts
        ]
    texts = list(map(str.strip, texts))
    if "'" in all_text and not is_frame:
        texts = [without_formula_guard(text) for text in texts]
    return texts


def _distinct_cells(cells: np.ndarray, is_frame: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's code, and the distinct values that the codes index."""
    if holds_bytes(cells) and len(cells):
        # The cells' width is a multiple of eight bytes, so they can be compared as integers.
        words = cells.view(np.int64).reshape(len(cells), -1)
        codes, example_rows = group_rows(list(words.T))
        return codes, np.array(decoded(cells[example_rows]), object)

    try:
        codes, values = pd.factorize(cells, use_na_sentinel=is_frame)
    except TypeError:  # A data frame's cells may be lists, which cannot be hashed.
        hashable = [cell if cell.__hash__ else cell_text(cell) for cell in cells]
        codes, values = pd.factorize(np.fromiter(hashable, object, len(hashable)))

    if is_frame and (codes < 0).any():
        # pandas gives a missing cell the code -1. Here it gets the last code, and the value None.
        codes = np.where(codes < 0, len(values), codes)
        values = np.append(values.astype(object), [None])
    return codes, values


def _with_lookalikes_unified(texts: list[str]) -> list[str]:
    """Give one spelling to texts that differ only in invisible characters or in kinds of space.

    A text that has no such twin stays as it was typed.
    """
    all_text = "".join(texts)
    if all_text.isascii() or not (_UNUSUAL_SPACE.search(all_text) or _INVISIBLE.search(all_text)):
        return texts

    plain_forms = [_INVISIBLE.sub("", _UNUSUAL_SPACE.sub(" ", text)) for text in texts]
    spellings: dict[str, list[str]] = {}
    for plain, text in zip(plain_forms, texts, strict=True):
        spellings.setdefault(plain, []).append(text)
    # The plain form wins if someone typed it. Otherwise the choice must not depend on row order.
    chosen = {plain: plain if plain in typed else min(typed) for plain, typed in spellings.items()}
    return [chosen[plain] for plain in plain_forms]


def _with_equal_texts_merged(column: Column, keeps_types: bool) -> Column:
    """Return a column in which no text is listed twice.

    With `keeps_types`, each text keeps the first value that had it, unless all values are text.
    """
    new_codes, texts = pd.factorize(np.array(column.texts, object))
    values = texts
    if keeps_types:
        first_with_text = np.unique(new_codes, return_index=True)[1]
        typed = column.values[first_with_text]
        is_text = typed.dtype == object and all(isinstance(value, str | None) for value in typed)
        if not is_text:
            values = typed
    return Column(new_codes[column.codes], texts.tolist(), values)


def _as_objects(cells: np.ndarray) -> np.ndarray:
    """Return a column's cells as an array of Python objects."""
    if holds_bytes(cells):
        return np.fromiter(decoded(cells), object)
    return cells.astype(object)
