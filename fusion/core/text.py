"""Small helpers for names and messages."""

import difflib
import math
import numbers
import re
from collections.abc import Iterable
from typing import SupportsFloat


def natural_key(name: str) -> tuple[list[str | tuple[int, str]], str]:
    """Return a key for sorting names so that rater2 comes before rater10."""
    key: list[str | tuple[int, str]] = []
    for place, part in enumerate(re.split(r"([0-9]+)", name)):
        is_number = place % 2 == 1
        if is_number:
            # Comparing by length and then as text works for more digits than `int` accepts.
            digits = part.lstrip("0")
            key.append((len(digits), digits))
        else:
            key.append(part)
    return key, name


def listed(values: Iterable[object], most: int = 6) -> str:
    """Join up to `most` values with commas, and say how many more there are."""
    texts = [str(value) for value in values]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def counted(number: SupportsFloat, noun: str) -> str:
    """Write a number with its noun, as in "1 voxel" or "2,500 voxels"."""
    return f"{float(number):,.0f} {noun}{'' if number == 1 else 's'}"


def percent(share: float) -> str:
    """Write a share as a percentage, with decimals where rounding would claim 0% or 100%."""
    for decimals in range(3):
        if 0 < round(100 * share, decimals) < 100:
            return f"{share:.{decimals}%}"
    return f"{share:.0%}"


def choices(wrong: str, valid: Iterable[str]) -> str:
    """Write the remedy for a mistyped name: the closest valid name, and a list of them all."""
    names = sorted(valid)
    if not names:
        return "It takes none."
    close = difflib.get_close_matches(wrong, names, n=1)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}Choose from: {listed(names, 30)}."


def printable(text: str) -> str:
    """Show control characters as escapes, so that users' text cannot drive a terminal."""
    return "".join(
        character if character.isprintable() else character.encode("unicode_escape").decode()
        for character in text
    )


def as_text(value: object) -> str:
    """Write a cell as it would be typed: nothing for None or NaN, and 3.0 as "3"."""
    if value is None:
        return ""
    if isinstance(value, str | int):  # These are the usual cells, and the test below is slow.
        return str(value)
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        number = float(value)
        if math.isnan(number):
            return ""
        if number.is_integer():
            return str(int(number))
    return str(value)
