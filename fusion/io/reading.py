"""What every reader shares: the flags that describe the data, limits, and the files read."""

import dataclasses
import os
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeGuard

from fusion.errors import FusionError, InputError, OptionError
from fusion.execution import Workers
from fusion.observations.legend import Legend
from fusion.options import build_options, option
from fusion.text import choices

_FOR_ANY_FILE = ("limit", "encoding", "decimal", "sheet")
_SPELLINGS = {"unlabeled": "unlabelled", "binarise": "binarize"}
LIMITS = {
    "voxels": 2_000_000_000,  # in one image
    "labels": 2_000,
    "raters": 1_000_000,
    "features": 2_000,
    "bytes": 4_000_000_000,  # in one table, unpacked
    "model": 100_000_000,  # raters × labels × labels
}


@dataclass(frozen=True)
class Flags:
    """What the user says about the data. Each is a command-line flag and a Python keyword."""

    mask: Any = None
    unlabelled: str | None = None
    known: Any = None
    rater_prior: Any = None
    spatial_prior: Any = None
    repeats: Literal["all", "first", "last"] | None = None
    per_image: bool = False
    rater_entity: Literal["desc", "seg"] | None = None
    columns: dict[str, str] | None = None
    wide: bool = False
    ignore: list[str] | None = None
    images: Any = None
    segment_length: float | None = option(None, "", above=0)
    data: Any = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    workflow: str | None = None
    task: str | None = None
    tool: str | None = None
    stack: bool = False
    resample: bool = False
    threshold: float | None = None
    segment: str | None = None
    label_names: Any = None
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


def is_path(source: Any) -> TypeGuard[Any]:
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
    # The labels that have been named so far, by --label-names or by the files themselves.
    legends: dict[int, Legend] = field(default_factory=dict)
    workers: Workers = field(default_factory=Workers)
    cache: Path | None = None  # where a study keeps its images' patterns

    def file(self, source: str | os.PathLike[str]) -> Path:
        """Check that a file is there to be read, and note it as an input."""
        path = Path(source)
        try:
            if _is_dicom(path):
                raise InputError(
                    f"{path} is DICOM. Convert it to NIfTI or NRRD first: a segmentation with "
                    "dcmqi's segimage2itkimage, an RT structure set with plastimatch, or either "
                    "with 3D Slicer."
                )
            if path.is_dir():
                raise InputError(
                    f"{path} is a folder, and not a BIDS one with sub-*/**/*_dseg.nii.gz. Name the "
                    "files in it."
                )
            if not path.exists():
                raise InputError(f"{path} does not exist. Check the path.")
            if path.is_file() and not path.stat().st_size:
                raise InputError(f"{path} is empty. Save or copy it again.")
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} cannot be read: {getattr(error, 'strerror', error)}."
            ) from error
        self.files.append(path.absolute())
        return path

    def allow_only(self, honoured: Collection[str], kind: str) -> None:
        """Refuse the flags that mean nothing for this kind of input."""
        for name in self.flags.given():
            if name not in honoured and name not in _FOR_ANY_FILE:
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


def _is_dicom(path: Path) -> bool:
    if path.is_dir():
        return any(path.glob("*.[dD][cC][mM]"))
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(132)
    return path.suffix.lower() == ".dcm" or (head[128:] == b"DICM" and b"\n" not in head)


@contextmanager
def damage_reported(name: object, kind: str) -> Iterator[None]:
    """Parsers raise almost anything on damaged bytes. Turn all of it into one message."""
    try:
        yield
    except FusionError:
        raise
    except MemoryError:
        raise InputError(
            f"{name} needs more memory than is free, or its header is damaged."
        ) from None
    except PermissionError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from error
    except Exception as error:
        lines = str(error).strip().splitlines() or [type(error).__name__]
        raise InputError(
            f"{name} is truncated, damaged or not {kind} ({lines[-1][:200].rstrip('.')}). "
            "Save or copy it again."
        ) from error
