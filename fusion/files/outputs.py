"""Write a set of files so that they appear whole or not at all."""

import os
import signal
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType, TracebackType

from fusion.core.errors import OutputError
from fusion.files.staging import staging_folder


class Outputs:
    """A set of files that are written in hidden folders, and moved into place when all are done.

    Use it in a `with` block, and write each file to the path that `stage` returns. If the block
    raises, nothing is moved. The files are staged in a folder, and not under temporary names,
    because formats such as .mhd refer to a second file by its name.

    Args:
        inputs: The files that must not be replaced.
        prefix: How the hidden folders' names begin. See `staging_folder`.
    """

    def __init__(self, inputs: Iterable[Path] = (), prefix: str | None = None) -> None:
        self._prefix = prefix
        self._input_identities = {_identity(path) for path in inputs} - {None}
        # This maps each folder that has a target to the hidden folder inside it.
        self._staging_folders: dict[Path, Path] = {}
        self._staging_cleanup = ExitStack()
        self._new_folders: list[Path] = []
        # This is the path that an `OSError` is blamed on.
        self._current_target: Path | None = None

    def check(self, paths: Iterable[Path], new_folders: Collection[Path] = ()) -> None:
        """Raise `OutputError` if one of the paths could not be written, or two are the same.

        Args:
            paths: The targets.
            new_folders: Folders that are going to be made, and so need not exist yet.
        """
        resolved_paths = set()
        writable_folders = set()
        for path in paths:
            try:
                self._check_target(path)
                folder = path.parent
                while folder in new_folders and not folder.exists():
                    folder = folder.parent
                if folder not in writable_folders:
                    _check_writable(folder, path)
                    writable_folders.add(folder)
                resolved = path.resolve()
            except (OSError, RuntimeError, ValueError) as error:
                raise _write_error(path, error) from error
            if resolved in resolved_paths:
                raise OutputError(f"Two outputs would be written to {path}. Rename one.")
            resolved_paths.add(resolved)

    def make_folder(self, folder: Path, parents: bool = False) -> None:
        """Make a folder for targets, if it is not there. It is removed again if it stays empty.

        Args:
            folder: The folder.
            parents: Make its parents too, and keep it even if it stays empty, since other workers
                may be about to use it.
        """
        self._current_target = folder
        if parents:
            folder.mkdir(parents=True, exist_ok=True)
        elif not folder.is_dir():
            folder.mkdir()
            self._new_folders.append(folder)

    def stage(self, path: Path) -> Path:
        """Return where to write the file that will become `path`."""
        self._current_target = path
        if path.parent not in self._staging_folders:
            with _uninterrupted():
                hidden = self._staging_cleanup.enter_context(staging_folder(path, self._prefix))
                self._staging_folders[path.parent] = hidden
        return self._staging_folders[path.parent] / path.name

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        """Move the files into place unless the block raised, and tidy up in either case.

        An `OSError`, from the block or from moving, becomes an `OutputError`.
        """
        with _uninterrupted():
            try:
                if error is None:
                    self._move_into_place()
            except OSError as move_error:
                error = move_error
            finally:
                self._tidy_up()
        if isinstance(error, OSError):
            raise _write_error(self._current_target, error) from error

    def _check_target(self, path: Path) -> None:
        """Refuse a target that is an input, or that exists and is not a plain file."""
        if _identity(path) in self._input_identities:
            raise OutputError(f"{path} is an input, so it is not overwritten. Choose another name.")
        if path.exists() and not path.is_file():
            raise OutputError(f"{path} is a folder or a device. Name a file.")

    def _move_into_place(self) -> None:
        """Check every staged file and flush it to disk, and only then move them all."""
        targets = {}
        for folder, hidden in self._staging_folders.items():
            for staged in sorted(hidden.iterdir()):
                targets[staged] = folder / staged.name

        for staged, target in targets.items():
            self._current_target = target
            self._check_target(target)
            with staged.open("rb+") as file:
                os.fsync(file.fileno())  # Some file systems report a full disk only now.
        for staged in sorted(targets, key=_sidecars_last):
            self._current_target = targets[staged]
            staged.replace(targets[staged])

    def _tidy_up(self) -> None:
        """Remove the hidden folders, and any new folder that is still empty."""
        self._staging_cleanup.close()
        for folder in reversed(self._new_folders):
            with suppress(OSError):
                folder.rmdir()  # This fails, as it should, once the folder holds results.


def _sidecars_last(path: Path) -> tuple[bool, bool]:
    """Return a sorting key that puts a sidecar last, since it vouches for the other files.

    If the result is itself JSON, its sidecar ends in .sidecar.json, and comes after it.
    """
    return path.suffix == ".json", ".sidecar" in path.suffixes


def _identity(path: Path) -> tuple[int, int] | None:
    """Return a file's device and inode, or None if it cannot be found.

    These are the same for every name of one file: links, and other spellings on any file system.
    """
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _check_writable(folder: Path, target: Path) -> None:
    """Raise unless the folder exists and a file can be made in it."""
    if folder.is_file():
        raise OutputError(f"Cannot write {target}: {folder} is a file, not a folder.")
    if not folder.is_dir():
        raise OutputError(f"Cannot write {target}: there is no folder {folder}. Create it first.")
    # Permission bits do not tell the whole story, so the only sure test is to try.
    with tempfile.TemporaryFile(dir=folder):
        pass


def _write_error(path: Path | None, error: Exception) -> OutputError:
    reason = getattr(error, "strerror", None) or error
    return OutputError(
        f"Cannot write {path}: {reason}. Check the path, free space and permissions."
    )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Only the main thread handles signals.
        return
    held_signals: list[int] = []

    def hold(number: int, frame: FrameType | None) -> None:
        held_signals.append(number)

    earlier_handlers = {}
    for number in (signal.SIGINT, signal.SIGTERM):
        # None stands for a handler that was not set from Python, and could not be put back.
        if signal.getsignal(number) is not None:
            earlier_handlers[number] = signal.signal(number, hold)
    try:
        yield
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
        if held_signals:
            signal.raise_signal(held_signals[0])
