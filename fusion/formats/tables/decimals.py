"""Numbers as people and spreadsheets write them."""

import re

_NO_NUMBER = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GAPS = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(\D|$))")
# With each decimal mark: digits in groups of three, divided by the other mark.
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_PLAIN = {mark: re.compile(rf"[+-]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][+-]?\d+)?") for mark in ".,"}


def is_missing(text: str) -> bool:
    return text.casefold() in _NO_NUMBER


def parse_number(text: str, mark: str) -> float | None:
    """NaN for a blank, and None for what is no number under this decimal mark."""
    if is_missing(text):
        return float("nan")
    text = _GAPS.sub("", text.replace("\u2212", "-"))
    if _GROUPED[mark].fullmatch(text):
        text = text.replace("," if mark == "." else ".", "")
    if not _PLAIN[mark].fullmatch(text):
        return None
    number = float(text.replace(",", "."))
    return number if abs(number) < float("inf") else None


def shown_mark(texts: list[str]) -> str | None:
    """The decimal mark of the first text that can be read in only one way."""
    for text in texts:
        if "," in text or "." in text:
            marks = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def number_in(text: str) -> float | None:
    """A label's number, with either decimal mark; None if it is not one."""
    number = parse_number(text.replace(",", "."), ".")
    return number if number == number else None
