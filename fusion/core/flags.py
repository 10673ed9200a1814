"""The flags that a user gave, and how they are told from options among Python keywords.

A flag describes the data, as `mask` does, and belongs to a kind of input. An option tunes a method
or an evaluator, as `max_iter` does.
"""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from fusion.core import registry
from fusion.core.declarations import Flag
from fusion.core.errors import OptionError
from fusion.core.options import checked_value
from fusion.core.text import choices

# A keyword that names both a flag and an option goes to the option, so that a new flag cannot take
# it from a method. These flags were released with the opposite rule, so the list never grows.
_FLAGS_BEFORE_OPTIONS = frozenset(
    """mask unlabelled known rater_prior spatial_prior repeats per_image rater_entity columns wide
    ignore images segment_length data encoding decimal sheet workflow task tool stack resample
    threshold segment label_names binarize remap limit state patience""".split()  # noqa: SIM905
)


class Flags:
    """The values of flags, as attributes. A declared flag that was not given is None."""

    def __init__(self, **values: Any) -> None:
        self._given = {
            name: value
            for name, value in sorted(values.items())
            if value is not None and value is not False
        }

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._given and name not in registry.flags():
            raise AttributeError(f"No kind declares the flag '{name}'.")
        return self._given.get(name)

    def __repr__(self) -> str:
        return f"Flags({self._given})"

    def given(self) -> dict[str, Any]:
        """Return the flags that have a value, by name."""
        return dict(self._given)

    def changed(self, **values: Any) -> "Flags":
        """Return a copy with these values. A value of None takes a flag away."""
        return Flags(**{**self._given, **values})


def split_flags(
    keywords: Mapping[str, Any],
    flags: Mapping[str, Any] | None = None,
    option_names: Collection[str] = (),
) -> tuple[Flags, dict[str, Any]]:
    """Sort a call's keywords into flags and the rest, and check the flags' values.

    Args:
        keywords: Flags and options together.
        flags: Values that the caller has said are flags, whatever their names.
        option_names: The options of the method or evaluator that is going to run.
    """
    flags = flags or {}
    declared = registry.flags()
    by_spelling = {name: flag for flag in declared.values() for name in (flag.name, *flag.aliases)}
    unknown = flags.keys() - by_spelling.keys()
    if unknown:
        name = min(unknown)
        raise OptionError(f"There is no flag '{name}'. {choices(name, declared)}")

    flag_names = set(by_spelling) - (set(option_names) - _FLAGS_BEFORE_OPTIONS)
    flag_keywords = {name: value for name, value in keywords.items() if name in flag_names}
    other_keywords = {name: value for name, value in keywords.items() if name not in flag_names}
    given_twice = flag_keywords.keys() & flags.keys()
    if given_twice:
        raise OptionError(f"{min(given_twice)} is given both in `flags` and as a keyword.")

    values = {}
    for spelling, value in {**flag_keywords, **flags}.items():
        if value is not None:
            flag = by_spelling[spelling]
            values[flag.name] = _checked_flag_value(flag, value)
    return Flags(**values), other_keywords


def _checked_flag_value(flag: Flag, value: Any) -> Any:
    limits = {"above": flag.above, "at least": flag.at_least}
    bounds = {word: bound for word, bound in limits.items() if bound is not None}
    return checked_value(value, flag.type, bounds, f"The flag {flag.name}")


def names_of(flags: Iterable[Flag]) -> set[str]:
    return {flag.name for flag in flags}


def as_typed(name: str) -> str:
    """Spell a flag as it is typed on the command line: `label_names` is --label-names."""
    return f"--{name.replace('_', '-')}"
