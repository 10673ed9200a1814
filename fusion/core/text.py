"""Small helpers for names and messages."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable
from typing import SupportsFloat


def natural_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Order names so that rater2 comes before rater10."""
    parts = re.split(r"([0-9]+)", name)
    digits = [part.lstrip("0") for part in parts]
    return [(len(digits[i]), digits[i]) if i % 2 else part for i, part in enumerate(parts)], name


def listed(values: Iterable[object], most: int = 6) -> str:
    texts = [str(value) for value in values]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(number: SupportsFloat, noun: str) -> str:
    return f"{float(number):,.0f} {noun}{'' if number == 1 else 's'}"


def choices(wrong: str, valid: Iterable[str]) -> str:
    """The remedy for a mistyped name."""
    names = sorted(valid)
    close = difflib.get_close_matches(wrong, names, n=1)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}Choose from: {listed(names, 30)}." if names else "It takes none."


def printable(text: str) -> str:
    """Show control characters as escapes, so that users' text cannot drive a terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def as_text(value: object) -> str:
    """A cell as it would be typed: nothing for None and NaN, and no decimals on whole numbers."""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        return "" if math.isnan(number) else str(int(number)) if number.is_integer() else str(value)
    return "" if value is None else str(value)
