"""Writing a set of files so that they appear whole or not at all."""

import os
import signal
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import TracebackType

from fusion.core.errors import OutputError
from fusion.files.staging import staging_folder


def _identity(path: Path) -> tuple[int, int] | None:
    """The same for every name of one file: links, and other spellings on any file system."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


class Outputs:
    """Files are written in a hidden folder beside their targets, and moved when all are done.

    A folder, not a temporary name, since formats such as .mhd refer to a second file by name.
    """

    def __init__(self, inputs: Iterable[Path] = (), prefix: str | None = None) -> None:
        self._prefix = prefix
        self._inputs = set(map(_identity, inputs)) - {None}
        self._staging: dict[Path, Path] = {}
        self._held = ExitStack()
        self._made: list[Path] = []
        self._writing: Path | None = None

    def check(self, paths: Iterable[Path], new_folders: Collection[Path] = ()) -> None:
        """Raise if one of these could not be written. `new_folders` need not exist yet."""
        seen, tried = set(), set()
        for path in paths:
            try:
                self._check_target(path)
                folder = path.parent
                while folder in new_folders and not folder.exists():
                    folder = folder.parent
                if folder not in tried:
                    _check_folder(folder, path)
                    tried.add(folder)
                place = path.resolve()
            except (OSError, RuntimeError, ValueError) as error:
                raise _failure(path, error) from error
            if place in seen:
                raise OutputError(f"Two outputs would be written to {path}. Rename one.")
            seen.add(place)

    def _check_target(self, path: Path) -> None:
        if _identity(path) in self._inputs:
            raise OutputError(f"{path} is an input, so it is not overwritten. Choose another name.")
        if path.exists() and not path.is_file():
            raise OutputError(f"{path} is a folder or a device. Name a file.")

    def make_folder(self, folder: Path, parents: bool = False) -> None:
        """With `parents` it stays even if empty, as other workers may be about to use it."""
        self._writing = folder
        if parents:
            folder.mkdir(parents=True, exist_ok=True)
        elif not folder.is_dir():
            folder.mkdir()
            self._made.append(folder)

    def stage(self, path: Path) -> Path:
        """Where to write the file that will become `path`."""
        self._writing = path
        if path.parent not in self._staging:
            with _uninterrupted():
                hidden = self._held.enter_context(staging_folder(path, self._prefix))
                self._staging[path.parent] = hidden
        return self._staging[path.parent] / path.name

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        with _uninterrupted():
            try:
                if error is None:
                    self._commit()
            except OSError as failure:
                error = failure
            finally:
                self._held.close()
                for folder in reversed(self._made):
                    with suppress(OSError):
                        folder.rmdir()  # fails, as it should, once the folder holds results
        if isinstance(error, OSError):
            raise _failure(self._writing, error) from error

    def _commit(self) -> None:
        moves = [
            (file, folder / file.name)
            for folder, hidden in self._staging.items()
            for file in sorted(hidden.iterdir())
        ]
        for file, self._writing in moves:
            self._check_target(self._writing)
            with file.open("rb+") as written:
                os.fsync(written.fileno())  # some file systems report a full disk only now
        # A sidecar vouches for the other files, so it goes last.
        moves.sort(key=lambda move: (move[0].suffix == ".json", ".sidecar" in move[0].suffixes))
        for file, self._writing in moves:
            file.replace(self._writing)


def _check_folder(folder: Path, path: Path) -> None:
    if folder.is_file():
        raise OutputError(f"Cannot write {path}: {folder} is a file, not a folder.")
    if not folder.is_dir():
        raise OutputError(f"Cannot write {path}: there is no folder {folder}. Create it first.")
    # Permission bits do not tell the whole story, so try.
    with tempfile.TemporaryFile(dir=folder):
        pass


def _failure(path: Path | None, error: Exception) -> OutputError:
    reason = getattr(error, "strerror", None) or error
    return OutputError(
        f"Cannot write {path}: {reason}. Check the path, free space and permissions."
    )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) is not None]
    handlers = {n: signal.signal(n, lambda number, _: held.append(number)) for n in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
