"""The hidden folders that outputs are written in, and clearing those of runs that were killed.

A run holds a lock on its folder, which the system lets go of however the run ends.
"""

import os
import re
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX = ".fusion-"
_NAME = re.compile(rf"{re.escape(_PREFIX)}(image-|[0-9a-f]{{8}}-)?[a-z0-9_]{{8}}")
_ABANDONED_AFTER = 24 * 3600  # seconds


def _own_prefix(target: Path) -> str:
    return f"{_PREFIX}{zlib.crc32(os.fsencode(target.name)):08x}-"


@contextmanager
def staging_folder(target: Path, prefix: str | None = None) -> Iterator[Path]:
    """Beside `target`. Whoever gives a `prefix` also sees to clearing leftovers."""
    if prefix is None:
        clear_abandoned(target.parent, _own_prefix(target))
    folder = Path(tempfile.mkdtemp(prefix=prefix or _own_prefix(target), dir=target.parent))
    try:
        with _locked(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(parent: Path, prefix: str = _PREFIX) -> None:
    """Remove the folders that no living run holds.

    Another host's lock may not show here, so those without the `prefix` get a day's grace.
    """
    try:
        names = [*filter(_NAME.fullmatch, os.listdir(parent))]  # noqa: PTH208 (much quicker)
    except OSError:
        return
    for name in names:
        with suppress(OSError), _locked(folder := parent / name) as is_free:
            is_old = time.time() - folder.stat().st_mtime > _ABANDONED_AFTER
            if is_free and (is_old or name.startswith(prefix)):
                shutil.rmtree(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Gives False if a living run has the lock. Where folders cannot be locked, none has."""
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    descriptor, is_free = os.open(folder, os.O_RDONLY), True
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            is_free = not isinstance(error, BlockingIOError)
        yield is_free
    finally:
        os.close(descriptor)
