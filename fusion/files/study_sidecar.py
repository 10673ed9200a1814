"""Find what a study's sidecar says of one of the study's files, which has no sidecar of its own."""

from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from fusion.core.errors import InputError
from fusion.files.sidecar import read_sidecar

#: The name of the sidecar in a study's folder.
STUDY_SIDECAR = "fusion.json"


def record_in_study(file: Path) -> dict[str, Any]:
    """Return a case's record, with the study's flags, or nothing if the file is of no study."""
    file = file.absolute()
    for folder in file.parents:
        sidecar_file = folder / STUDY_SIDECAR
        # Any other program's file of this name is passed over.
        with suppress(OSError, InputError, KeyError, TypeError, AttributeError):
            status = sidecar_file.stat()
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            return _records_by_file(sidecar_file, stamp)[file.relative_to(folder).as_posix()]
    return {}


@lru_cache(maxsize=1)
def _records_by_file(sidecar_file: Path, stamp: tuple[int, ...]) -> dict[str, dict[str, Any]]:
    """Read a study's sidecar once for all its cases. A new `stamp` has it read again."""
    study = read_sidecar(sidecar_file)
    flags = study.get("flags", {})
    return {record["file"]: {**record, "flags": flags} for record in study["images"].values()}
