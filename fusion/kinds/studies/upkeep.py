"""Looking after a study's folder: one run at a time, and what earlier runs have left in it."""

import json
import shutil
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from fusion.core import errors
from fusion.core.notices import recording, warn
from fusion.core.text import listed
from fusion.files import sidecar
from fusion.files.names import image_ending
from fusion.kinds.studies.cache import CACHE, UNFINISHED, replacing

SIDECAR, STAGING = "fusion.json", ".fusion-image-"
_LOCK, _WRITTEN = "lock", "written.json"
_REFUSALS = (errors.InputError, errors.OptionError, errors.OutputError, errors.PluginError)
_held: set[tuple[int, Path]] = set()  # by thread, since a run that has the lock goes on to save


@contextmanager
def claimed(output: Path | None) -> Iterator[Path | None]:
    """Wait for the folder, and give its cache. A run that is refused leaves neither behind.

    Gives None if `output` could not be a study's folder.
    """
    if output is None or image_ending(output) or output.suffix.lower() in (".csv", ".json"):
        yield None
        return
    cache, claim = output / CACHE, (threading.get_ident(), output.resolve())
    if claim in _held:
        yield cache
        return
    had_folder = output.exists()
    with _lock(output):
        _held.add(claim)
        had_cache = any(cache.glob("*.*"))  # asked only now, as another run may have just ended
        try:
            with suppress(OSError, ValueError):
                for unfinished in cache.glob(f"{UNFINISHED}*"):
                    unfinished.unlink()
            yield cache
        except _REFUSALS:
            if not had_cache and not any(cache.glob("*.done")):
                shutil.rmtree(cache, ignore_errors=True)
            if not had_folder:
                with suppress(OSError):
                    output.rmdir()
            raise
        finally:
            _held.discard(claim)


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    from filelock import FileLock, Timeout

    lock = FileLock(folder / CACHE / _LOCK)
    with ExitStack() as held:
        # If the folder cannot be made or written to, the check of the outputs says so.
        with suppress(OSError, ValueError, NotImplementedError):
            folder.mkdir(exist_ok=True)
            (folder / CACHE).mkdir(exist_ok=True)
            try:
                held.enter_context(lock.acquire(timeout=0))
            except Timeout:
                with recording([]):  # it says nothing of the result, so not in the sidecar
                    warn(f"Another run is writing to {folder}. Waiting for it to end.")
                held.enter_context(lock.acquire())
        yield


def warn_of_stale_files(folder: Path, renewed: set[Path], others: Iterable[Path]) -> None:
    """Files of an earlier run that this one will not renew would pass for part of its result.

    They are noted, so that the warning comes for as long as they remain. `others` may be such too.
    """
    earlier, notes = set(others), folder / CACHE / _WRITTEN
    with suppress(errors.InputError, KeyError):
        record = sidecar.read_sidecar(folder / SIDECAR)
        earlier.update(folder / about["file"] for about in record["images"].values())
    with suppress(OSError, ValueError, TypeError):
        earlier.update(folder / name for name in json.loads(notes.read_bytes()))
    stale = sorted(file for file in earlier - renewed if file.exists())
    inside = (file for file in (*stale, *renewed) if file.is_relative_to(folder))
    with suppress(OSError), replacing(notes) as file:
        file.write(json.dumps(sorted(p.relative_to(folder).as_posix() for p in inside)).encode())
    if stale:
        warn(f"These files are from an earlier run, and are not renewed: {listed(stale)}.")
