"""Options as typed, documented dataclasses: declaring, checking and describing them."""

import dataclasses
import math
import numbers
import os
import types
import typing
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fusion.core.errors import OptionError
from fusion.core.text import choices


@dataclass(frozen=True, eq=False)
class InputImage:
    """The type of an option that names a further image, such as a scan.

    The core reads it, lays it on the labels' grid and tracks it as an input. The fuser gets its
    voxels from `LabelMaps.image(OPTION_NAME)`. For a study the user gives one image for all, a
    folder of files named by image, or a table of image,path.
    """

    source: Any

    def __str__(self) -> str:
        is_path = isinstance(self.source, str | os.PathLike)
        return os.fspath(self.source) if is_path else f"<{type(self.source).__name__}>"


_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_KINDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "NAME=VALUE,...",
    Path: "a path",
    InputImage: "an image",
}


def option(
    default: Any,
    help: str,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> Any:
    """Declare a field of an options dataclass, with its help text and bounds."""
    bounds = {"at least": at_least, "above": above, "at most": at_most}
    stated = {word: bound for word, bound in bounds.items() if bound is not None}
    return dataclasses.field(default=default, metadata={"help": help, "bounds": stated})


@dataclass(frozen=True)
class NoOptions:
    pass


@dataclass(frozen=True)
class LabelOptions:
    """Base of a categorical fuser's options. The core applies these; the fuser need not."""

    undecided: str | None = option(
        None, "Write this value where labels tie, instead of the lowest of them."
    )


@dataclass(frozen=True)
class OptionInfo:
    name: str
    kind: str
    default: Any
    help: str


def describe_options(declared: type) -> list[OptionInfo]:
    hints = typing.get_type_hints(declared)
    return [
        OptionInfo(f.name, _kind(hints[f.name]), f.default, f.metadata.get("help", ""))
        for f in dataclasses.fields(declared)
    ]


def build_options(declared: type, given: Mapping[str, Any], owner: str) -> Any:
    """Fill an options dataclass from Python values or from command-line text."""
    fields = {field.name: field for field in dataclasses.fields(declared)}
    hints = typing.get_type_hints(declared)
    values = {}
    for spelling, value in given.items():
        name = spelling.replace("-", "_")
        if name not in fields:
            raise OptionError(f"{owner} has no option '{spelling}'. {choices(name, fields)}")
        bounds = fields[name].metadata.get("bounds", {})
        values[name] = checked_value(value, hints[name], bounds, f"{owner}: {name}")
    for name, field in fields.items():
        if name not in values and field.default is field.default_factory is dataclasses.MISSING:
            raise OptionError(f"{owner} needs the option {name}: add -p {name}=VALUE.")
    return declared(**values)


def checked_value(value: Any, hint: Any, bounds: Mapping[str, float], subject: str) -> Any:
    """A Python value or command-line text, as the type `hint`."""
    try:
        converted = _convert(value, hint)
    except (ValueError, TypeError, KeyError, OverflowError):
        raise OptionError(f"{subject} must be {_kind(hint)}, not {value!r}.") from None
    _check_bounds(converted, bounds, subject)
    return converted


def option_names(part: Any) -> list[str]:
    """Of a fuser or an evaluator."""
    return [field.name for field in dataclasses.fields(part.Options)]


def parse_pairs(text: str) -> dict[str, str]:
    """Read `a=1,b=2`. Raises ValueError on anything else, or on a name given twice."""
    pairs = [part.rsplit("=", 1) for part in text.split(",")]
    parsed = {name.strip(): value.strip() for name, value in pairs}
    if len(parsed) < len(pairs):
        raise ValueError(text)
    return parsed


def _alternatives(hint: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


def _kind(hint: Any) -> str:
    words: list[str] = []
    for kind in _alternatives(hint):
        if typing.get_origin(kind) is Literal:
            words += map(str, typing.get_args(kind))
        elif kind is not type(None):
            words.append(_KINDS.get(typing.get_origin(kind) or kind, "a Python value"))
    return " or ".join(words)


def _convert(value: Any, hint: Any) -> Any:
    kinds = _alternatives(hint)
    if value is None and type(None) in kinds:
        return None
    *first, last = [kind for kind in kinds if kind is not type(None)]
    for kind in first:
        try:
            return _convert_to(value, kind)
        except (ValueError, TypeError, KeyError):
            continue
    return _convert_to(value, last)


def _convert_to(value: Any, kind: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return value
    if kind is InputImage:
        return value if isinstance(value, InputImage) else InputImage(value)
    if kind is Path:
        return Path(value).absolute()  # workers may have working folders of their own
    if origin is Literal:
        return {str(choice): choice for choice in arguments}[str(value)]
    if origin is dict:
        pairs = parse_pairs(value) if isinstance(value, str) else dict(value)
        return {str(name): _convert(item, arguments[1]) for name, item in pairs.items()}
    if origin is list:
        return [
            _convert(item, arguments[0]) for item in ([value] if isinstance(value, str) else value)
        ]
    if kind is bool:
        return _TRUTH[str(value).lower()]
    if kind in (int, float) and not isinstance(value, bool | np.bool_):
        number = float(value)
        if not math.isfinite(number) or (kind is int and not number.is_integer()):
            raise ValueError(value)
        return kind(number)
    if kind is str and isinstance(value, str | numbers.Real | os.PathLike):
        return str(value)
    if kind not in _KINDS and isinstance(value, origin or kind):
        return value
    raise TypeError(value)


def _check_bounds(value: Any, bounds: Mapping[str, float], name: str) -> None:
    for number in value.values() if isinstance(value, dict) else [value]:
        if not isinstance(number, numbers.Real):
            continue
        for word, bound in bounds.items():
            gap = float(number) - bound
            if not {"at least": gap >= 0, "above": gap > 0, "at most": gap <= 0}[word]:
                raise OptionError(f"{name} must be {word} {bound:g}, not {float(number):g}.")
