"""Parsing numbers as people and spreadsheets write them, with a decimal point or a comma."""

import math
import re

DECIMAL_MARKS = (".", ",")

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_MINUS_SIGN = "\u2212"
# A space or an apostrophe before a group of three digits, as in 1 234 or 1'234.
_THOUSANDS_GAP = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(\D|$))")
# For each decimal mark, a number whose thousands are divided by the other mark, as in 1,234.5.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
# For each decimal mark, a number with no other mark, and perhaps an exponent.
_UNGROUPED = {
    ".": re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"),
    ",": re.compile(r"[+-]?(\d+,?\d*|,\d+)([eE][+-]?\d+)?"),
}


def is_missing(text: str) -> bool:
    """Tell whether a cell is blank, or holds a word for a missing number, such as NA."""
    return text.casefold() in _MISSING


def parse_number(text: str, mark: str) -> float | None:
    """Read a cell as a number that has this decimal mark.

    Returns:
        The number, NaN if it is missing, or None if the text is not a finite number.
    """
    if is_missing(text):
        return float("nan")
    text = _THOUSANDS_GAP.sub("", text.replace(_MINUS_SIGN, "-"))
    if _GROUPED[mark].fullmatch(text):
        thousands_mark = "," if mark == "." else "."
        text = text.replace(thousands_mark, "")
    if not _UNGROUPED[mark].fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if math.isfinite(number) else None


def evident_mark(texts: list[str]) -> str | None:
    """Return the decimal mark of the first text that can be read in only one way, if any can."""
    for text in texts:
        if "," in text or "." in text:
            marks = [mark for mark in DECIMAL_MARKS if parse_number(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def number_in(text: str) -> float | None:
    """Return the number that a label spells, with either decimal mark, or None if it is not one."""
    number = parse_number(text.replace(",", "."), ".")
    if number is None or math.isnan(number):
        return None
    return number
