"""Standard streams that may be closed, full, or unable to show some characters."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any


class _Forgiving(io.FileIO):
    """After a write has failed, the rest is thrown away, so that the work can go on."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def open_closed_streams() -> None:
    """Or the first file that is opened would take the stream's number, and what is sent to it."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        try:
            os.fstat(number)
        except OSError:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
            os.set_inheritable(number, True)
            setattr(sys, name, os.fdopen(number, "w" if number else "r", closefd=False))


def _like(stream: Any, raw: _Forgiving, by_line: bool) -> io.TextIOWrapper:
    buffer = io.BufferedWriter(raw)
    return io.TextIOWrapper(buffer, stream.encoding, "backslashreplace", line_buffering=by_line)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Output that is lost is an error, unless its reader has only stopped listening."""
    out, err = _Forgiving(1, "w", closefd=False), _Forgiving(os.dup(2), "w")
    if sys.platform != "win32" or not out.isatty():  # Windows' console needs Python's own stream
        sys.stdout = _like(sys.stdout, out, out.isatty())
    sys.stderr = _like(sys.stderr, err, True)
    try:
        yield
    except SystemExit:
        sys.stdout.flush()
        if out.failure is None or isinstance(out.failure, BrokenPipeError):
            raise
        reason = out.failure.strerror
        print(
            f"Error: Cannot write to standard output: {reason}. Any files are whole.",
            file=sys.stderr,
        )
        sys.exit(2)


@contextmanager
def native_noise_hidden() -> Iterator[None]:
    """ITK and libtiff print straight to descriptor 2 what they then raise, which we report once."""
    python_stream, kept = sys.stderr, os.dup(2)
    stream = os.fdopen(kept, "w", 1, errors="backslashreplace")
    with stream, Path(os.devnull).open("w") as nowhere:
        if python_stream is sys.__stderr__:
            sys.stderr = stream
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(kept, 2)
            sys.stderr = python_stream
