"""What every reader shares: the flags that describe the data, limits, and the files read."""

import dataclasses
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from fusion.errors import FusionError, InputError, OptionError
from fusion.options import build_options, option
from fusion.text import choices

_SPELLINGS = {"unlabeled": "unlabelled", "binarise": "binarize"}
LIMITS = {
    "voxels": 2_000_000_000,  # in one image
    "labels": 2_000,
    "raters": 1_000_000,
    "features": 2_000,
    "model": 100_000_000,  # raters × labels × labels
}


@dataclass(frozen=True)
class Flags:
    """What the user says about the data. Each is a command-line flag and a Python keyword."""

    mask: Any = None
    unlabelled: str | None = None
    known: Any = None
    rater_prior: Any = None
    repeats: Literal["all", "first", "last"] | None = None
    per_image: bool = False
    columns: dict[str, str] | None = None
    wide: bool = False
    ignore: list[str] | None = None
    images: Any = None
    segment_length: float | None = option(None, "", above=0)
    data: Any = None
    binarize: bool = False
    remap: dict[str, int] | None = None
    limit: dict[str, int] | None = option(None, "", at_least=1)

    def given(self) -> dict[str, Any]:
        values = {f.name: (getattr(self, f.name), f.default) for f in dataclasses.fields(self)}
        return {name: value for name, (value, unset) in values.items() if value is not unset}


def split_flags(keywords: Mapping[str, Any]) -> tuple[Flags, dict[str, Any]]:
    """Sort keywords into flags and the rest."""
    names = {f.name for f in dataclasses.fields(Flags)}
    keywords = {_SPELLINGS.get(name, name): value for name, value in keywords.items()}
    given = {name: value for name, value in keywords.items() if name in names and value is not None}
    flags = build_options(Flags, given, "Describing the data")
    for name in set(flags.limit or ()) - set(LIMITS):
        raise OptionError(f"There is no limit '{name}'. {choices(name, LIMITS)}")
    return flags, {name: value for name, value in keywords.items() if name not in names}


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def describe_source(source: Any) -> str:
    return os.fspath(source) if is_path(source) else f"<{type(source).__name__}>"


@dataclass
class Reading:
    """One call's reading. It notes each file, so that no output can overwrite an input."""

    flags: Flags = field(default_factory=Flags)
    files: list[Path] = field(default_factory=list)
    # Any numbers could be features, so they are read as such only for a method that takes them.
    wants_points: bool = False

    def file(self, source: str | os.PathLike[str]) -> Path:
        """Check that a file is there to be read, and note it as an input."""
        path = Path(source)
        try:
            if path.is_dir():
                raise InputError(f"{path} is a folder. Name the files in it.")
            if not path.exists():
                raise InputError(f"{path} does not exist. Check the path.")
            if path.is_file() and not path.stat().st_size:
                raise InputError(f"{path} is empty. Save or copy it again.")
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from error
        self.files.append(path.absolute())
        return path

    def allow_only(self, honoured: Collection[str], kind: str) -> None:
        """Refuse the flags that mean nothing for this kind of input."""
        for name in self.flags.given():
            if name not in honoured and name != "limit":
                raise OptionError(f"--{name.replace('_', '-')} does not apply to {kind}.")

    def allow_roles(self, roles: Collection[str], kind: str) -> None:
        for role in sorted(set(self.flags.columns or ()) - set(roles)):
            raise OptionError(f"--columns: {kind} has no role '{role}'. {choices(role, roles)}")

    def unlabelled_value(self) -> int | None:
        """--unlabelled, for images."""
        text = self.flags.unlabelled
        if text is not None and not re.fullmatch(r"-?[0-9]{1,15}(\.0*)?", text):
            raise OptionError(f"--unlabelled must be a whole number for images, not '{text}'.")
        return None if text is None else int(float(text))

    def check_limit(self, name: str, amount: int, subject: str, hint: str = "") -> None:
        limit = (self.flags.limit or {}).get(name, LIMITS[name])
        if amount > limit:
            raise InputError(
                f"{subject}: {amount:,} is over the limit of {limit:,}. {hint}{hint and ' '}"
                f"To go on, add --limit {name}={amount}."
            )


@contextmanager
def damage_reported(name: object, kind: str) -> Iterator[None]:
    """Parsers raise almost anything on damaged bytes. Turn all of it into one message."""
    try:
        yield
    except FusionError:
        raise
    except PermissionError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from error
    except Exception as error:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        raise InputError(
            f"{name} is truncated, damaged or not {kind} ({lines[-1][:200].rstrip('.')}). "
            "Save or copy it again."
        ) from error
