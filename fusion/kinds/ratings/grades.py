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

_LONGEST_SCALE = 101


def stated_grades(stated: Any) -> list[str]:
    """From --grades: text with commas, or a list."""
    parts = stated.split(",") if isinstance(stated, str) else stated
    if not isinstance(parts, list | tuple):
        raise OptionError("grades must be a list, or text with commas.")
    grades = [as_text(part).strip() for part in parts]
    if len(grades) < 2 or "" in grades or len({*map(class_key, grades)}) < len(grades):
        raise OptionError("--grades needs two or more different labels, from lowest to highest.")
    return grades


def amounts_of(labels: Sequence[Any], stated: Any, name: str) -> np.ndarray:
    """Where each label lies on the scale: at its place in --grades, or else at its number."""
    texts = [as_text(label) for label in labels]
    if stated is not None:
        keys = [class_key(grade) for grade in stated_grades(stated)]
        if strange := [f"'{text}'" for text in texts if class_key(text) not in keys]:
            raise InputError(
                f"{name} has the labels {listed(strange)}, which --grades lacks. Add them, or if "
                "one means no answer, add --unlabelled."
            )
        return np.array([keys.index(class_key(text)) for text in texts], float)
    numbers = [_number_of(text) for text in texts]
    if None in numbers or len(set(numbers)) < len(numbers):
        raise InputError(
            f"{name}: the order of the labels {listed(texts, 12)} is not plain. Give it with "
            "--grades LOWEST,...,HIGHEST, or if one means no answer, add --unlabelled."
        )
    return np.array(numbers, float)


def _number_of(text: str) -> float | None:
    """That of `3`, `G3` or `3 - severe`."""
    inside = re.findall(r"(?:^-)?\d+(?:[.,]\d+)?", text)
    whole = number_in(text)
    return whole if whole is not None else number_in(inside[0]) if len(inside) == 1 else None


def graded(labels: list[Any], stated: Any, name: str) -> tuple[np.ndarray, list[Any]]:
    """Each label's place on the scale, and the whole scale, with the grades that nobody gave."""
    amounts = amounts_of(labels, stated, name)
    if len(labels) > _LONGEST_SCALE:
        raise InputError(f"{name} has {len(labels):,} different grades. Use --answers numbers.")
    if stated is None:
        order = np.argsort(amounts)
        if len(steps := np.diff(amounts[order])) and steps.max() > 2.5 * steps.min():
            low, high = (labels[index] for index in order[steps.argmax() :][:2])
            warn(
                f"{name}: from {low} to {high} is taken as one step of the scale. If there are "
                "grades between, list them all with --grades; if one means no answer, add "
                "--unlabelled."
            )
        return np.argsort(order), [labels[index] for index in order]
    scale: list[Any] = stated_grades(stated)
    if all(type(label) is int for label in labels) and all(map(str.isdecimal, scale)):
        scale = [*map(int, scale)]
    for label, place in zip(labels, amounts.astype(int), strict=True):
        scale[place] = label
    return amounts.astype(int), scale
