"""Declare, check and describe the options of methods and evaluators, which are dataclasses."""

import dataclasses
import math
import numbers
import operator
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
    """The type of an option that names an extra image, such as a scan.

    Fusion reads the image, puts it on the labels' grid and tracks it as an input. The fuser gets
    its voxels from `LabelMaps.image(OPTION_NAME)`. For a study, the user gives one image for all
    cases, a folder of files named by case, or a table of image,path.

    Attributes:
        source: A path, or an image in memory, as the user gave it.
    """

    source: Any

    def __str__(self) -> str:
        is_path = isinstance(self.source, str | os.PathLike)
        return os.fspath(self.source) if is_path else f"<{type(self.source).__name__}>"


_BOOLEANS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_TYPES_IN_WORDS = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "NAME=VALUE,...",
    Path: "a path",
    InputImage: "an image",
}
_BOUND_TESTS = {"at least": operator.ge, "above": operator.gt, "at most": operator.le}


def option(
    default: Any,
    help: str,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
) -> Any:
    """Declare a field of an options dataclass, with its help text and bounds.

    Args:
        default: The value if the user gives none.
        help: A sentence for `fusion methods NAME`.
        at_least: A number must be at least this.
        above: A number must be greater than this.
        at_most: A number must be at most this.

    Example:
        >>> from dataclasses import dataclass
        >>> import fusion
        >>> @dataclass(frozen=True)
        ... class SmoothingOptions:
        ...     width: float = fusion.option(1.5, "The Gaussian's width, in mm.", above=0)
        >>> SmoothingOptions().width
        1.5
    """
    bounds = {"at least": at_least, "above": above, "at most": at_most}
    stated = {word: bound for word, bound in bounds.items() if bound is not None}
    return dataclasses.field(default=default, metadata={"help": help, "bounds": stated})


@dataclass(frozen=True)
class NoOptions:
    """The options of a method or an evaluator that has none."""


@dataclass(frozen=True)
class LabelOptions:
    """The base of a categorical fuser's options. Fusion applies these, so the fuser need not.

    Attributes:
        undecided: The value to write where labels tie.
    """

    undecided: str | None = option(
        None, "Write this value where labels tie, instead of the lowest of them."
    )


@dataclass(frozen=True)
class OptionInfo:
    """One option, as the help describes it. `kind` is its type in words."""

    name: str
    kind: str
    default: Any
    help: str


def describe_options(declared: type) -> list[OptionInfo]:
    """Describe each field of an options dataclass."""
    hints = typing.get_type_hints(declared)
    return [
        OptionInfo(
            field.name, _in_words(hints[field.name]), field.default, field.metadata.get("help", "")
        )
        for field in dataclasses.fields(declared)
    ]


def build_options(declared: type, given: Mapping[str, Any], owner: str) -> Any:
    """Make an instance of an options dataclass, from Python values or from command-line text.

    Args:
        declared: The dataclass.
        given: The user's values, by name. A name may have hyphens for its underscores.
        owner: The name of the method or evaluator, for messages.
    """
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
        if name not in values and not _has_default(field):
            raise OptionError(f"{owner} needs the option {name}: add -p {name}=VALUE.")
    return declared(**values)


def _has_default(field: dataclasses.Field[Any]) -> bool:
    missing = dataclasses.MISSING
    return field.default is not missing or field.default_factory is not missing


def option_names(part: Any) -> list[str]:
    """Return the names of a fuser's or an evaluator's options."""
    return [field.name for field in dataclasses.fields(part.Options)]


def option_values(settings: Any) -> dict[str, Any]:
    """Return the values in an instance of an options dataclass, by name."""
    return {field.name: getattr(settings, field.name) for field in dataclasses.fields(settings)}


def merged_options(
    options: Mapping[str, Any] | None, keywords: Mapping[str, Any]
) -> dict[str, Any]:
    """Join the options that a caller gave in `options=` with those given as keywords."""
    options = options or {}
    given_twice = options.keys() & keywords.keys()
    if given_twice:
        raise OptionError(f"{min(given_twice)} is given both in `options` and as a keyword.")
    return {**options, **keywords}


def checked_value(value: Any, hint: Any, bounds: Mapping[str, float], subject: str) -> Any:
    """Convert a Python value or command-line text to the type `hint`, and check its bounds."""
    try:
        converted = _convert(value, hint)
    except (ValueError, TypeError, KeyError, OverflowError):
        raise OptionError(f"{subject} must be {_in_words(hint)}, not {value!r}.") from None
    _check_bounds(converted, bounds, subject)
    return converted


def parse_pairs(text: str) -> dict[str, str]:
    """Read text such as `a=1,b=2`. Raise ValueError on anything else, or on a name given twice."""
    pairs = [part.rsplit("=", 1) for part in text.split(",")]
    parsed = {name.strip(): value.strip() for name, value in pairs}
    if len(parsed) < len(pairs):
        raise ValueError(text)
    return parsed


def _alternatives(hint: Any) -> tuple[Any, ...]:
    """Return the members of a union, or else the one type."""
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


def _in_words(hint: Any) -> str:
    """Describe a type for users, as in "a number or text"."""
    words: list[str] = []
    for alternative in _alternatives(hint):
        origin = typing.get_origin(alternative)
        if origin is Literal:
            words += [str(choice) for choice in typing.get_args(alternative)]
        elif alternative is not type(None):
            words.append(_TYPES_IN_WORDS.get(origin or alternative, "a Python value"))
    return " or ".join(words)


def _convert(value: Any, hint: Any) -> Any:
    """Convert a value to the first member of a union that takes it."""
    alternatives = _alternatives(hint)
    if value is None and type(None) in alternatives:
        return None
    *earlier, last = [alternative for alternative in alternatives if alternative is not type(None)]
    for alternative in earlier:
        try:
            return _convert_to(value, alternative)
        except (ValueError, TypeError, KeyError):
            continue
    return _convert_to(value, last)


def _convert_to(value: Any, wanted: Any) -> Any:
    """Convert a value to one type, or raise ValueError, TypeError or KeyError."""
    origin = typing.get_origin(wanted)
    arguments = typing.get_args(wanted)
    if wanted is Any:
        return value
    if wanted is InputImage:
        return value if isinstance(value, InputImage) else InputImage(value)
    if wanted is Path:
        return Path(value).absolute()  # Workers may have working folders of their own.
    if origin is Literal:
        choices_by_text = {str(choice): choice for choice in arguments}
        return choices_by_text[str(value)]
    if origin is dict:
        pairs = parse_pairs(value) if isinstance(value, str) else dict(value)
        return {str(name): _convert(item, arguments[1]) for name, item in pairs.items()}
    if origin is list:
        items = [value] if isinstance(value, str) else value
        return [_convert(item, arguments[0]) for item in items]
    if wanted is bool:
        return _BOOLEANS[str(value).lower()]
    if wanted in (int, float) and not isinstance(value, bool | np.bool_):
        number = float(value)
        if not math.isfinite(number) or (wanted is int and not number.is_integer()):
            raise ValueError(value)
        return wanted(number)
    if wanted is str and isinstance(value, str | numbers.Real | os.PathLike):
        return str(value)
    # Any other type cannot be typed on the command line, and is taken only as it is.
    if wanted not in _TYPES_IN_WORDS and isinstance(value, origin or wanted):
        return value
    raise TypeError(value)


def _check_bounds(value: Any, bounds: Mapping[str, float], subject: str) -> None:
    """Check a number, or each number in a dict, against bounds such as {"at least": 0}."""
    values = value.values() if isinstance(value, dict) else [value]
    for number in values:
        if not isinstance(number, numbers.Real):
            continue
        for word, bound in bounds.items():
            if not _BOUND_TESTS[word](float(number), bound):
                raise OptionError(f"{subject} must be {word} {bound:g}, not {float(number):g}.")
