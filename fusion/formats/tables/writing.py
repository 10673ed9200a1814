"""Writing tables as CSV or TSV, in such a way that a spreadsheet will run no cell as a formula."""

import gzip
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import OutputError
from fusion.core.text import as_text

_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
# zlib's default level, which is much quicker than the gzip module's.
_GZIP_LEVEL = 6
# Rounding to this many significant digits removes the noise of floating-point arithmetic.
_SIGNIFICANT_DIGITS = 12

# A spreadsheet may run a cell that starts with one of these characters.
_FORMULA_CHARACTER = re.compile(r"[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
# Semicolons are quoted too: some spreadsheets split on them, which would start an unguarded cell.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def with_formula_guard(text: str) -> str:
    """Put an apostrophe before anything like a formula, so that a spreadsheet shows it as text."""
    return "'" + text if _needs_guard(text) else text


def without_formula_guard(text: str) -> str:
    """Undo `with_formula_guard`."""
    if text.startswith("'") and _needs_guard(text[1:]):
        return text[1:]
    return text


def _needs_guard(text: str) -> bool:
    """Tell whether a text starts like a formula, and is not just a signed number.

    Leading apostrophes are ignored, so that a text which already has one gets another, and still
    has its own when it is read back.
    """
    bare = text.lstrip("'")
    return bool(_FORMULA_CHARACTER.match(bare)) and not _NUMBER.fullmatch(bare)


def check_table_name(path: Path, others: Sequence[str] = ()) -> None:
    """Raise `OutputError` unless a path ends like a table that Fusion can write.

    Args:
        path: Where the table would go.
        others: Further endings to offer in the message, which the caller can write itself.
    """
    if not path.name.lower().endswith(_ENDINGS):
        endings = ", ".join([*_ENDINGS, *others])
        raise OutputError(f"{path} would hold a table, so it must end in {endings}.")


def significant(values: np.ndarray) -> np.ndarray:
    """Round to 12 significant digits, so that the mean of 0.1 and 0.2 is written as 0.15."""
    rounded = [float(f"{value:.{_SIGNIFICANT_DIGITS}g}") for value in values.ravel().tolist()]
    return np.array(rounded).reshape(values.shape)


def write_table(path: Path, columns: Mapping[str, Sequence[Any] | np.ndarray]) -> None:
    """Write named columns as UTF-8 text. The path's ending chooses commas or tabs, and gzip."""
    name = path.name.lower()
    delimiter = "\t" if name.endswith((".tsv", ".tsv.gz")) else ","
    data = table_text(columns, delimiter).encode(errors="backslashreplace")
    if name.endswith(".gz"):
        # Without a time stamp, the same table always gives the same bytes.
        data = gzip.compress(data, _GZIP_LEVEL, mtime=0)
    path.write_bytes(data)


def table_text(columns: Mapping[str, Sequence[Any] | np.ndarray], delimiter: str = ",") -> str:
    """Return named columns as delimited text, with a header. None and NaN are blank."""
    header = _text_cells(list(columns))
    rows = zip(*[_cells(column) for column in columns.values()], strict=True)
    lines = [delimiter.join(header)]
    lines.extend(map(delimiter.join, rows))
    lines.append("")  # The last row ends with a line break too.
    return "\n".join(lines)


def _cells(column: Sequence[Any] | np.ndarray) -> list[str]:
    """Return a column's cells as they are written."""
    if not isinstance(column, np.ndarray):
        return _text_cells(list(column))
    if column.dtype.kind == "b":
        return np.array(["false", "true"], object)[column.view(np.uint8)].tolist()
    if column.dtype.kind in "iuf":
        return _number_cells(column)
    return _text_cells(column.tolist())


def _number_cells(column: np.ndarray) -> list[str]:
    """Return numbers as the shortest texts that read back exactly, and NaN as a blank."""
    texts = list(map(repr, column.tolist()))
    for row in np.flatnonzero(np.isnan(column)).tolist():
        texts[row] = ""
    return texts


def _text_cells(values: list[Any]) -> list[str]:
    """Return any values as text, guarded and quoted where that is needed."""
    are_all_text = set(map(type, values)) == {str}
    texts = values if are_all_text else [as_text(value) for value in values]
    # One look at all the text shows which steps can be skipped.
    all_text = "".join(texts)
    if _FORMULA_CHARACTER.search(all_text):
        texts = [with_formula_guard(text) for text in texts]
    if _NEEDS_QUOTES.search(all_text):
        texts = [_quoted(text) if _NEEDS_QUOTES.search(text) else text for text in texts]
    return texts


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
