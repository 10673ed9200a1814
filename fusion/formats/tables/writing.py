"""Writing tables that a spreadsheet will not run."""

import gzip
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fusion.core.errors import OutputError
from fusion.core.text import as_text

_ENDINGS = (".csv", ".tsv", ".csv.gz", ".tsv.gz")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def guarded(text: str) -> str:
    """An apostrophe makes a spreadsheet show a formula as text. `unguarded` undoes this."""
    return "'" + text if _is_risky(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _is_risky(text[1:]) else text


def _is_risky(text: str) -> bool:
    return bool(_FORMULA.match(text)) and not _NUMBER.fullmatch(text.lstrip("'"))


def check_table_name(path: Path, others: Sequence[str] = ()) -> None:
    """`others` are further endings to offer in the message."""
    if not path.name.lower().endswith(_ENDINGS):
        endings = ", ".join([*_ENDINGS, *others])
        raise OutputError(f"{path} would hold a table, so it must end in {endings}.")


def significant(values: np.ndarray) -> np.ndarray:
    """To 12 digits, so that a mean of 0.1 and 0.2 is written as 0.15."""
    return np.array([float(f"{value:.12g}") for value in values.ravel().tolist()]).reshape(
        values.shape
    )


def write_table(path: Path, columns: Mapping[str, Sequence[Any] | np.ndarray]) -> None:
    """UTF-8, with commas, or tabs for .tsv. None and NaN are blank."""
    name = path.name.lower()
    delimiter = "\t" if name.endswith((".tsv", ".tsv.gz")) else ","
    data = table_text(columns, delimiter).encode(errors="backslashreplace")
    path.write_bytes(gzip.compress(data, 6, mtime=0) if name.endswith(".gz") else data)


def table_text(columns: Mapping[str, Sequence[Any] | np.ndarray], delimiter: str = ",") -> str:
    rows = zip(*map(_cells, columns.values()), strict=True)
    return "\n".join([delimiter.join(_cells(list(columns))), *map(delimiter.join, rows), ""])


def _cells(column: Sequence[Any] | np.ndarray) -> list[str]:
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        if column.dtype.kind == "b":
            return np.array(["false", "true"], object)[column.view(np.uint8)].tolist()
        texts = list(map(repr, column.tolist()))
        for row in np.flatnonzero(column != column).tolist():
            texts[row] = ""
        return texts
    texts = column.tolist() if isinstance(column, np.ndarray) else list(column)
    if set(map(type, texts)) != {str}:
        texts = list(map(as_text, texts))
    joined = "".join(texts)
    if re.search(r"[=+\-@\t\r]", joined):
        texts = list(map(guarded, texts))
    # Semicolons too: some spreadsheets split on them, which would start a new, unguarded cell.
    if (special := re.compile(r'[",;\t\r\n]')).search(joined):
        texts = ['"' + t.replace('"', '""') + '"' if special.search(t) else t for t in texts]
    return texts
