"""Make the hidden folders that outputs are written in, and clear those of runs that were killed.

A run holds a lock on its folder, which the system releases however the run ends.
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
# Only folders with such a name are ever cleared. After the prefix comes "image-" for a study's
# case, or the checksum of a target's name, or neither; and then the random part from `mkdtemp`.
_FOLDER_NAME = re.compile(rf"{re.escape(_PREFIX)}(image-|[0-9a-f]{{8}}-)?[a-z0-9_]{{8}}")
# A folder that has not changed for this many seconds is taken to be abandoned, unless it is locked.
_ABANDONED_AFTER = 24 * 3600


@contextmanager
def staging_folder(target: Path, prefix: str | None = None) -> Iterator[Path]:
    """Make and lock a hidden folder beside a target, and remove it when the block ends.

    Args:
        target: The file that is going to be written.
        prefix: How the folder's name begins. A caller who gives this must also clear what killed
            runs have left. By default it is made from the target's name, and they are cleared here.
    """
    if prefix is None:
        checksum = zlib.crc32(os.fsencode(target.name))
        prefix = f"{_PREFIX}{checksum:08x}-"
        clear_abandoned(target.parent, prefix)
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=target.parent))
    try:
        with _locked(folder):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def clear_abandoned(parent: Path, prefix: str = _PREFIX) -> None:
    """Remove the staging folders in `parent` that no living run holds.

    Those whose names begin with `prefix` go at once. Others get a day's grace, since they may
    belong to a run on another host, whose lock may not show here.
    """
    try:
        entries = os.listdir(parent)  # noqa: PTH208 (much quicker than Path.iterdir)
    except OSError:
        return
    for name in filter(_FOLDER_NAME.fullmatch, entries):
        folder = parent / name
        with suppress(OSError), _locked(folder) as is_free:
            is_old = time.time() - folder.stat().st_mtime > _ABANDONED_AFTER
            if is_free and (is_old or name.startswith(prefix)):
                shutil.rmtree(folder)


@contextmanager
def _locked(folder: Path) -> Iterator[bool]:
    """Try to lock a folder for the block, and yield False if a living run has the lock.

    Where folders cannot be locked, as on Windows, every folder counts as free.
    """
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        is_free = True
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            is_free = False
        except OSError:
            pass  # This file system has no locks.
        yield is_free
    finally:
        os.close(descriptor)
