"""From a text table's bytes to its cells: encoding, delimiter, and where the header is."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice, zip_longest
from typing import Any

import numpy as np
import pandas as pd

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.formats.tables.roles import count_roles

_DELIMITERS = ",;\t|"
_SAMPLE_BYTES = 1 << 18
_SAMPLE_ROWS = 100
_LONG_CELL = 60
_CODE_PAGES = [f"cp{n}" for n in (*range(1250, 1258), 850, 866, 874, 932, 949, 950)] + [
    "gb18030",
    "mac_roman",
]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def to_utf8(raw: bytes, name: str, encoding: str | None) -> bytes:
    """Decode by the file's own mark, else by `encoding`, else by what the bytes allow."""
    marked = next((codec for mark, codec in _MARKS if raw.startswith(mark)), None)
    codec = marked or _unmarked_utf16(raw)
    if codec is None and b"\0" not in raw:
        if raw.isascii():
            return raw
        # Text in a code page is hardly ever valid UTF-8, so one flag can serve mixed files.
        codec = "utf-8" if _is_mostly_utf8(raw) else encoding or _guess_code_page(raw, name)
    try:
        text = raw.decode(codec or encoding or "latin-1")
    except LookupError:
        raise OptionError(f"--encoding {codec} is not an encoding, such as cp1252.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{name}, line {line}: not valid {codec}. Save it again as UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{name} is damaged or not a text table: it holds null bytes.")
    return text.replace("\ufeff", "").encode()


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) < min(len(raw), 400) / 4 or min(even, odd) > max(even, odd) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_mostly_utf8(raw: bytes) -> bool:
    """So that one stray byte is reported, rather than turning all other accents to nonsense."""
    text = raw.decode(errors="replace")
    faults = text.count("\ufffd")
    return (
        not faults
        or len(text) - len(text.encode("ascii", "ignore")) > 2 * faults
        or _decodes(raw, "utf-8")
    )


def _decodes(raw: bytes, codec: str) -> bool:
    try:
        raw.decode(codec)
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(raw: bytes, name: str) -> str:
    from charset_normalizer import from_bytes

    words = list(dict.fromkeys(re.findall(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*", raw)))[:2000]
    sample = b" ".join(words)
    # Detectors are unreliable on a few accents, so prefer the commonest page where it reads well.
    western = sample.decode("cp1252", "replace")
    odd = re.search(
        r"\ufffd|[^\x00-\x7f]{4}|[a-z][\x80-\xbf\u0152-\u2017\u201a-\u2122][a-z]", western
    )
    guess = from_bytes(sample, cp_isolation=_CODE_PAGES).best() if odd else None
    codec = next(
        c for c in (guess.encoding if guess else "cp1252", "cp1252", "latin-1") if _decodes(raw, c)
    )
    example = words[0].decode(codec, "replace")
    warn(
        f"{name} is not UTF-8, and was read as {codec}. If '{example}' looks wrong, add "
        "--encoding NAME."
    )
    return codec


def header_row(rows: list[list[str]]) -> int:
    """The first row that names columns we know, or else the first that is about full."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    usual = Counter(count for count in filled if count).most_common(1)
    width = usual[0][0] if usual else 0
    first_full = next(
        (
            i
            for i, count in enumerate(filled)
            if count and count >= width - 1 and count >= min(width, 2)
        ),
        0,
    )
    named = (i for i, row in enumerate(rows[: first_full + 10]) if count_roles(row) >= 2)
    return next(named, first_full)


def split_cells(data: bytes, name: str) -> tuple[list[str], list[np.ndarray], int, str]:
    """The header, the columns below it, the header's row number, and the delimiter."""
    data = data.rstrip(b"\x1a")  # DOS's end-of-file mark
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    stated = re.match(r'"?sep=(.)"?[,;\t]*[\r\n]', sample, re.IGNORECASE)
    readings = {d: _sample_rows(sample, d) for d in (stated[1] if stated else _DELIMITERS)}
    delimiter = max(readings, key=lambda d: _plausibility(readings[d], d))
    rows = readings[delimiter]
    if stated:
        rows[0] = []
    if not any(cell.strip() for row in rows for cell in row):
        raise InputError(f"{name} holds no table.")
    at = header_row(rows)
    # Fixed-width bytes parse five times faster than Python strings, if they prove wide enough.
    longest = [
        max(len(cell.encode()) for cell in cells) for cells in zip_longest(*rows, fillvalue="")
    ]
    kinds = [f"S{(size + 12) // 8 * 8}" if size < _LONG_CELL else "O" for size in longest]
    columns = _parse(data, delimiter, kinds, name)
    cut = [
        c.dtype.kind == "S" and c.view(np.uint8)[c.itemsize - 1 :: c.itemsize].any()
        for c in columns
    ]
    if any(cut):
        kinds = ["O" if is_cut else kind for kind, is_cut in zip(kinds, cut, strict=True)]
        columns = _parse(data, delimiter, kinds, name)
    header = [decoded(column[at : at + 1])[0] for column in columns]
    return header, [column[at + 1 :] for column in columns], at + 1, delimiter


def decoded(cells: np.ndarray) -> list[Any]:
    """A column's cells as Python values."""
    return list(map(bytes.decode, cells.tolist())) if cells.dtype.kind == "S" else cells.tolist()


def _parse(data: bytes, delimiter: str, kinds: list[str], name: str) -> list[np.ndarray]:
    try:
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=delimiter,
            header=None,
            names=range(len(kinds)),
            dtype=dict(enumerate(kinds)),
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=delimiter != " ",
            engine="c",
        )
    except pd.errors.ParserError as error:
        raise InputError(_parser_message(str(error), name, delimiter)) from None
    # Older pandas hands fixed-width columns back as objects.
    return [np.ascontiguousarray(frame[i].to_numpy(), kind) for i, kind in enumerate(kinds)]


def _sample_rows(sample: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    reader = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        rows.extend(islice(reader, _SAMPLE_ROWS))
    except csv.Error:
        return rows or [[]]  # a cell too long for the csv module; pandas takes it
    return rows


def _plausibility(rows: list[list[str]], delimiter: str) -> tuple[float, ...]:
    """Known column names, then several columns, then rows as wide as the header.

    Decimal commas cut rows evenly too, but not the header, and not where a semicolon does as well.
    """
    at = header_row(rows)
    header, body = rows[at] if rows else [], [row for row in rows[at:] if row]
    even = sum(len(row) == len(header) for row in body) / max(len(body), 1)
    is_plain = even == 1 and delimiter in ";\t"
    return count_roles(header), len(header) > 1, round(even, 1), -at, is_plain, len(header)


def _parser_message(text: str, name: str, delimiter: str) -> str:
    if ragged := re.search(r"line (\d+), saw", text):
        return ragged_message(name, int(ragged[1]), delimiter)
    if unclosed := re.search(r"EOF inside string starting at row (\d+)", text):
        return f"{name}, row {int(unclosed[1]) + 1}: a quotation mark is never closed. Mend it."
    return f"{name} is damaged or not a table ({text.strip()})."


def ragged_message(name: str, row: int, delimiter: str) -> str:
    advice = f"Put quotes round text that holds {delimiter!r}, or name" if delimiter else "Name"
    return f"{name}, row {row} has more cells than the header. {advice} the extra column."
