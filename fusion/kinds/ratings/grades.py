"""The order of grades, and how far apart they are."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from fusion.core.errors import InputError, OptionError
from fusion.core.notices import warn
from fusion.core.text import as_text, listed
from fusion.formats.tables.classes import class_key
from fusion.formats.tables.decimals import number_in

#: The most grades that raters may use, which is enough for a scale from 0 to 100.
_LONGEST_SCALE = 101
#: A gap between grades that is over this many times the smallest suggests that some are missing.
_UNEVEN_STEP = 2.5
#: A message lists at most this many labels.
_MOST_LISTED = 12
#: A number within a label. A hyphen is a minus sign only at the start, so "G-3" has the number 3.
_NUMBER_IN_LABEL = re.compile(r"(?:^-)?\d+(?:[.,]\d+)?")


def _parse_grades(stated: Any) -> list[str]:
    """Return the grades in the value of --grades, which is a list or text with commas."""
    parts = stated.split(",") if isinstance(stated, str) else stated
    if not isinstance(parts, list | tuple):
        raise OptionError("grades must be a list, or text with commas.")
    grades = [as_text(part).strip() for part in parts]
    has_duplicates = len({class_key(grade) for grade in grades}) < len(grades)
    if len(grades) < 2 or "" in grades or has_duplicates:
        raise OptionError("--grades needs two or more different labels, from lowest to highest.")
    return grades


def amounts_of(labels: Sequence[Any], stated: Any, table_name: str) -> np.ndarray:
    """Return where each label lies on the scale: at its index in --grades, or else at its number.

    Args:
        labels: The labels, each of a different class.
        stated: The value of --grades, or None.
        table_name: Where the labels are from, for messages.

    Raises:
        InputError: A label has no place on the scale, or two have the same number.
    """
    texts = [as_text(label) for label in labels]
    if stated is not None:
        grade_keys = [class_key(grade) for grade in _parse_grades(stated)]
        unlisted = [f"'{text}'" for text in texts if class_key(text) not in grade_keys]
        if unlisted:
            raise InputError(
                f"{table_name} has the labels {listed(unlisted)}, which --grades lacks. Add them, "
                "or if one means no answer, add --unlabelled."
            )
        return np.array([grade_keys.index(class_key(text)) for text in texts], float)

    if not have_order(texts):
        raise InputError(
            f"{table_name}: the order of the labels {listed(texts, _MOST_LISTED)} is not clear. "
            "Give it with --grades LOWEST,...,HIGHEST, or if one means no answer, add --unlabelled."
        )
    return np.array([_number_of(text) for text in texts], float)


def have_order(labels: Sequence[Any]) -> bool:
    """Tell whether labels have an order of their own, because each has a different number."""
    numbers = [_number_of(as_text(label)) for label in labels]
    return None not in numbers and len(set(numbers)) == len(numbers)


def _number_of(text: str) -> float | None:
    """Return the number in a label such as "3", "G3" or "3 - severe", if it has exactly one."""
    number = number_in(text)
    if number is not None:
        return number
    numbers_inside = _NUMBER_IN_LABEL.findall(text)
    if len(numbers_inside) == 1:
        return number_in(numbers_inside[0])
    return None


def order_grades(labels: list[Any], stated: Any, table_name: str) -> tuple[np.ndarray, list[Any]]:
    """Put labels in order as grades. The arguments are those of `amounts_of`.

    Returns:
        Each label's index in the scale, and the scale from its lowest grade up. With --grades, the
        scale includes the grades that nobody gave.
    """
    amounts = amounts_of(labels, stated, table_name)
    if len(labels) > _LONGEST_SCALE:
        raise InputError(
            f"{table_name} has {len(labels):,} different grades. Use --answers numbers."
        )
    if stated is not None:
        places = amounts.astype(int)
        return places, _stated_scale(stated, labels, places)

    order = np.argsort(amounts)
    scale = [labels[index] for index in order]
    _warn_of_uneven_steps(scale, amounts[order], table_name)
    return np.argsort(order), scale


def _stated_scale(stated: Any, labels: list[Any], places: np.ndarray) -> list[Any]:
    """Return the grades of --grades, with the spelling and the type that the table gives them."""
    scale: list[Any] = _parse_grades(stated)
    labels_are_integers = all(type(label) is int for label in labels)
    if labels_are_integers and all(grade.isdecimal() for grade in scale):
        scale = [int(grade) for grade in scale]
    for label, place in zip(labels, places, strict=True):
        scale[place] = label
    return scale


def _warn_of_uneven_steps(scale: list[Any], amounts: np.ndarray, table_name: str) -> None:
    """Warn of a wide gap between two grades' numbers, since every gap counts as one step."""
    steps = np.diff(amounts)
    if len(steps) and steps.max() > _UNEVEN_STEP * steps.min():
        widest = steps.argmax()
        warn(
            f"{table_name}: from {scale[widest]} to {scale[widest + 1]} is taken as one step of "
            "the scale. If there are grades between, list them all with --grades; if one means no "
            "answer, add --unlabelled."
        )
