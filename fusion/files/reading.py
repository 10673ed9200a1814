"""What every reader shares: the user's flags, limits, and the files read."""

import os
import sys
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, TypeGuard

from fusion.core.errors import FusionError, InputError, OptionError
from fusion.core.flags import Flags, names_of
from fusion.core.registry import FILE_FLAGS
from fusion.core.text import choices
from fusion.core.workers import Workers

if TYPE_CHECKING:
    from fusion.formats.images.legend import Legend

PathLike = str | os.PathLike[str]
LIMITS = {
    "voxels": 2_000_000_000,  # in one image
    "labels": 2_000,
    "raters": 1_000_000,
    "features": 2_000,
    "bytes": 4_000_000_000,  # in one table, unpacked
    "model": 100_000_000,  # raters × labels × labels
}


def is_path(source: Any) -> TypeGuard[Any]:
    return isinstance(source, str | os.PathLike)


def describe_source(source: Any) -> str:
    return os.fspath(source) if is_path(source) else f"<{type(source).__name__}>"


@dataclass
class Reading:
    """One call's reading of files.

    Attributes:
        flags: The user's, as attributes: `reading.flags.mask`. One that was not given is None.
        files: The inputs so far, which no output may overwrite.
    """

    flags: Flags = field(default_factory=Flags)
    files: list[Path] = field(default_factory=list)
    # The labels that have been named so far, by --label-names or by the files themselves.
    _legends: dict[int, "Legend"] = field(default_factory=dict)
    _names_seen: set[str] = field(default_factory=set)  # as the files spell them
    _workers: Workers = field(default_factory=Workers)
    # Where the result will go, every file that will be written, and locks and caches that last
    # until they have been.
    _output: Path | None = None
    _outputs: Sequence[Path] = ()
    _held: ExitStack = field(default_factory=ExitStack)
    # Tables that were read to see their kind. Standard input cannot be read twice.
    _tables: dict[Any, Any] = field(default_factory=dict)
    # Which of a table's columns played which role, and how much it held.
    _account: dict[str, Any] = field(default_factory=dict)
    # Images that several steps need, and a lock for the threads that may be first to read one.
    _kept: dict[Any, Any] = field(default_factory=dict)
    _lock: ClassVar[Any] = threading.RLock()

    def __post_init__(self) -> None:
        for name in set(self.flags.given().get("limit", ())) - set(LIMITS):
            raise OptionError(f"There is no limit '{name}'. {choices(name, LIMITS)}")

    def _with(self, **flags: Any) -> "Reading":
        """The same reading, with some flags changed."""
        return replace(self, flags=self.flags.changed(**flags))

    def file(self, source: str | os.PathLike[str]) -> Path:
        """Check that a file is there to be read, and note it as an input."""
        path = Path(source)
        try:
            if path.is_dir() and any(map(is_dicom, path.iterdir())):
                raise InputError(
                    f"{path} is a folder of DICOM files. Name the SEG or RTSTRUCT files, and give "
                    "the scan's folder as --reference."
                )
            if path.is_dir():
                raise InputError(
                    f"{path} is a folder. Give two or more folders of images, one for each rater; "
                    "or a BIDS one, with sub-*/**/*_dseg.nii.gz; or files."
                )
            if not path.exists():
                raise InputError(f"{path} does not exist. {_remedy_for_absent(str(path))}")
            if path.is_file() and not path.stat().st_size:
                raise InputError(f"{path} is empty. Save or copy it again.")
        except (OSError, ValueError) as error:
            raise InputError(
                f"{path} cannot be read: {getattr(error, 'strerror', error)}."
            ) from error
        self.files.append(path.absolute())
        return path

    def refuse_other_flags(self, honoured: Collection[str], kind: str) -> None:
        """Raise if the user gave a flag that is not among these names, or one for any file."""
        for name in sorted(set(self.flags.given()) - set(honoured) - names_of(FILE_FLAGS)):
            raise OptionError(f"--{name.replace('_', '-')} does not apply to {kind}.")

    def _allow_roles(self, roles: Collection[str], kind: str) -> None:
        for role in sorted(set(self.flags.columns or ()) - set(roles)):
            raise OptionError(f"--columns: {kind} has no role '{role}'. {choices(role, roles)}")

    def check_limit(self, name: str, amount: int, subject: str, hint: str = "") -> None:
        """Raise, before the memory is spent, if an amount is over the limit of this name."""
        limit = (self.flags.limit or {}).get(name, LIMITS[name])
        if amount > limit:
            raise InputError(
                f"{subject}: {amount:,} is over the limit of {limit:,}. {hint}{hint and ' '}"
                f"To go on, add --limit {name}={amount}."
            )


def _remedy_for_absent(name: str) -> str:
    if "*" in name:
        return "Check the path. A pattern here is for the shell to expand, so use no quotes."
    if name.startswith("[") and name.endswith("]"):
        return "Check the path. For several files, repeat the flag."
    return "Check the path."


def is_dicom(path: Path) -> bool:
    """By its ending, or by how it starts, since DICOM files often have no ending."""
    try:
        if not path.is_file() or path.name.startswith("."):
            return False
        with path.open("rb") as file:
            head = file.read(132)
    except (OSError, ValueError):
        return False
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


def is_instance_of(source: Any, module: str, name: str) -> bool:
    """`isinstance`, without importing a library that the caller has not."""
    # A library that another thread is still importing may lack the class, and has made no instance.
    return isinstance(source, getattr(sys.modules.get(module), name, ()))
