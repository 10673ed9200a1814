"""The flags that a user gave, and telling them from options among Python keywords."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from fusion.core import registry
from fusion.core.errors import OptionError
from fusion.core.kind import Flag
from fusion.core.options import checked_value
from fusion.core.text import choices

# A keyword that names both a flag and an option goes to the option, so that no new flag can take it
# from a method. These flags were released with the opposite rule, and so the list never grows.
_BEFORE_OPTIONS = frozenset(
    """mask unlabelled known rater_prior spatial_prior repeats per_image rater_entity columns wide
    ignore images segment_length data encoding decimal sheet workflow task tool stack resample
    threshold segment label_names binarize remap limit state patience""".split()  # noqa: SIM905
)


class Flags:
    """The values of flags, as attributes. A declared flag that was not given is None."""

    def __init__(self, **values: Any) -> None:
        self._given = {k: v for k, v in sorted(values.items()) if v is not None and v is not False}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._given and name not in registry.flags():
            raise AttributeError(f"No kind declares the flag '{name}'.")
        return self._given.get(name)

    def __repr__(self) -> str:
        return f"Flags({self._given})"

    def given(self) -> dict[str, Any]:
        return dict(self._given)

    def changed(self, **values: Any) -> "Flags":
        return Flags(**{**self._given, **values})


def split_flags(
    keywords: Mapping[str, Any],
    flags: Mapping[str, Any] | None = None,
    option_names: Collection[str] = (),
) -> tuple[Flags, dict[str, Any]]:
    """Sort keywords into flags and the rest. `flags` are flags whatever their names."""
    declared = registry.flags()
    spellings = {name: flag for flag in declared.values() for name in (flag.name, *flag.aliases)}
    for name in sorted(set(flags or ()) - set(spellings)):
        raise OptionError(f"There is no flag '{name}'. {choices(name, declared)}")
    is_flag = set(spellings) - (set(option_names) - _BEFORE_OPTIONS)
    given = {name: value for name, value in keywords.items() if name in is_flag}
    for name in sorted(set(given) & set(flags or ())):
        raise OptionError(f"{name} is given both in `flags` and as a keyword.")
    values = {
        spellings[name].name: _converted(spellings[name], value)
        for name, value in {**given, **(flags or {})}.items()
        if value is not None
    }
    return Flags(**values), {k: v for k, v in keywords.items() if k not in is_flag}


def _converted(flag: Flag, value: Any) -> Any:
    limits = {"above": flag.above, "at least": flag.at_least}
    bounds = {word: bound for word, bound in limits.items() if bound is not None}
    return checked_value(value, flag.type, bounds, f"Describing the data: {flag.name}")


def names_of(flags: Iterable[Flag]) -> set[str]:
    return {flag.name for flag in flags}
