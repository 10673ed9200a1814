"""What every reader shares: the user's flags, the limits, and the list of files read."""

import os
import sys
import threading
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, TypeGuard

from fusion.core.errors import FusionError, InputError, OptionError
from fusion.core.flags import Flags, as_typed, names_of
from fusion.core.registry import FILE_FLAGS
from fusion.core.text import choices

PathLike = str | os.PathLike[str]

#: The size of input that is refused unless --limit raises it.
LIMITS = {
    "voxels": 2_000_000_000,  # in one image
    "labels": 2_000,
    "raters": 1_000_000,
    "votes": 20_000_000,  # in one table of tallies
    "features": 2_000,
    "bytes": 4_000_000_000,  # in one table, unpacked
    "model": 100_000_000,  # raters × labels × labels
}

# A DICOM file has a preamble of this many bytes, and then its magic word.
_DICOM_PREAMBLE = 128
_DICOM_MAGIC = b"DICM"


def is_path(source: Any) -> TypeGuard[Any]:
    return isinstance(source, str | os.PathLike)


def is_folder(source: Any) -> bool:
    return is_path(source) and os.path.isdir(source)  # noqa: PTH112 (never raises)


def describe_source(source: Any) -> str:
    """Name an input for a message: by its path, or by its type if it is in memory."""
    return os.fspath(source) if is_path(source) else f"<{type(source).__name__}>"


@dataclass
class ReadingState:
    """What Fusion's own readers have learnt so far in one call, and share with each other.

    Attributes:
        legends: The `Legend` of each label that --label-names or a file has named, by its value.
        names_seen: The labels' names, as the files spell them.
        tables: The tables that were read to see their kind, by path. They are kept because
            standard input cannot be read twice.
        table_account: Which of a table's columns played which role, and how much it held.
        kept_images: Images that several steps need, so that each is read only once.
        is_for_fusing: Whether a result will be made, so that warnings may speak of it.
    """

    #: Held by whichever thread is the first to read one of `kept_images`.
    lock: ClassVar[Any] = threading.RLock()

    legends: dict[int, Any] = field(default_factory=dict)
    names_seen: set[str] = field(default_factory=set)
    tables: dict[Any, Any] = field(default_factory=dict)
    table_account: dict[str, Any] = field(default_factory=dict)
    kept_images: dict[Any, Any] = field(default_factory=dict)
    is_for_fusing: bool = True


@dataclass
class Reading:
    """One call's reading of files.

    Attributes:
        flags: The user's flags, as in `reading.flags.mask`. One that was not given is None.
        files: The inputs so far, which no output may overwrite.
    """

    flags: Flags = field(default_factory=Flags)
    files: list[Path] = field(default_factory=list)
    internal: ReadingState = field(default_factory=ReadingState, repr=False)

    def __post_init__(self) -> None:
        for name in self.flags.given().get("limit", ()):
            if name not in LIMITS:
                raise OptionError(f"There is no limit '{name}'. {choices(name, LIMITS)}")

    def file(self, source: str | os.PathLike[str]) -> Path:
        """Check that a file is there to be read, note it as an input, and return its path.

        Args:
            source: The path as the user gave it.

        Raises:
            InputError: It is missing, empty, unreadable or a folder.
        """
        path = Path(source)
        try:
            _check_is_file(path)
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"{path} cannot be read: {reason}.") from error
        self.files.append(path.absolute())
        return path

    def refuse_other_flags(self, honoured: Collection[str], kind: str) -> None:
        """Raise `OptionError` if the user gave a flag that cannot be honoured.

        Args:
            honoured: The names of the flags that can be. Those for any file, such as `encoding`,
                always can.
            kind: What is being read, for the message.
        """
        refused = set(self.flags.given()) - set(honoured) - names_of(FILE_FLAGS)
        if refused:
            raise OptionError(f"{as_typed(min(refused))} does not apply to {kind}.")

    def check_limit(self, name: str, amount: int, subject: str, hint: str = "") -> None:
        """Raise `InputError` if an amount is over a limit. Call it before the memory is spent.

        Args:
            name: The limit: "voxels", "labels", "raters", "votes", "features", "bytes" or
                "model".
            amount: How many the input has.
            subject: What was counted, to open the message.
            hint: A sentence on the likely cause.
        """
        limit = (self.flags.limit or {}).get(name, LIMITS[name])
        if amount > limit:
            cause = f"{hint} " if hint else ""
            raise InputError(
                f"{subject}: {amount:,} is over the limit of {limit:,}. {cause}"
                f"To go on, add --limit {name}={amount}."
            )


def with_flags(reading: Reading, **flags: Any) -> Reading:
    """Return a reading with some flags changed, which shares its files and state with this one."""
    return replace(reading, flags=reading.flags.changed(**flags))


def refuse_other_roles(reading: Reading, roles: Collection[str], kind: str) -> None:
    """Raise `OptionError` if --columns names a role that this kind of table does not have."""
    unknown = set(reading.flags.columns or ()) - set(roles)
    if unknown:
        role = min(unknown)
        raise OptionError(f"--columns: {kind} has no role '{role}'. {choices(role, roles)}")


def _check_is_file(path: Path) -> None:
    """Raise `InputError`, with the likely remedy, unless a path names a file with content."""
    if path.is_dir():
        if any(is_dicom(entry) for entry in path.iterdir()):
            raise InputError(
                f"{path} is a folder of DICOM files. Name the SEG or RTSTRUCT files, and give "
                "the scan's folder as --reference."
            )
        raise InputError(
            f"{path} is a folder. Give files, a folder for each of two or more raters, a study "
            "table of image,rater,path (as you need for a folder for each case), or a "
            "BIDS folder that has sub-*/**/*_dseg.nii.gz."
        )
    if not path.exists():
        raise InputError(f"{path} does not exist. {_remedy_for_absent(str(path))}")
    if path.is_file() and not path.stat().st_size:
        raise InputError(f"{path} is empty. Save or copy it again.")


def _remedy_for_absent(name: str) -> str:
    if "*" in name:
        return "Check the path. A pattern here is for the shell to expand, so use no quotes."
    if name.startswith("[") and name.endswith("]"):
        return "Check the path. For several files, repeat the flag."
    return "Check the path."


def is_dicom(path: Path) -> bool:
    """Tell whether a file is DICOM, by its ending or its first bytes, as many have no ending."""
    try:
        if not path.is_file() or path.name.startswith("."):
            return False
        with path.open("rb") as file:
            head = file.read(_DICOM_PREAMBLE + len(_DICOM_MAGIC))
    except (OSError, ValueError):
        return False
    if path.suffix.lower() == ".dcm":
        return True
    # A line break shows a text file that merely happens to have the magic word in that place.
    return head[_DICOM_PREAMBLE:] == _DICOM_MAGIC and b"\n" not in head


@contextmanager
def damage_reported(name: object, kind: str) -> Iterator[None]:
    """Turn any exception in the block into an `InputError` that says the file is damaged.

    Parsers raise almost anything on damaged bytes.

    Args:
        name: The file that is being read.
        kind: What it should be, to follow "or not", as in "a NIfTI image".
    """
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
        cause = lines[-1][:200].rstrip(".")
        raise InputError(
            f"{name} is truncated, damaged or not {kind} ({cause}). Save or copy it again."
        ) from error


def is_instance_of(source: Any, module: str, name: str) -> bool:
    """Tell whether a value is an instance of a library's class, without importing the library."""
    # A library that another thread is still importing may lack the class, and has made no instance.
    library_class = getattr(sys.modules.get(module), name, None)
    return library_class is not None and isinstance(source, library_class)
