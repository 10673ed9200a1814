"""Cope with standard streams that are closed, full, or unable to show some characters."""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# These are the file descriptors of the standard streams.
_STDIN = 0
_STDOUT = 1
_STDERR = 2

# The exit status when standard output could not be written, as for any other output.
_OUTPUT_FAILED = 2


class _ForgivingFile(io.FileIO):
    """A file that discards all output after a write has failed, so that the work can go on.

    Attributes:
        failure: The error from the write that failed, if any did.
    """

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        if self.failure is None:
            try:
                return super().write(data)
            except OSError as error:
                self.failure = error
        return len(data)


def open_closed_streams() -> None:
    """Point any closed standard stream at the null device.

    Otherwise the next file that is opened would reuse its descriptor, and get what is sent to it.
    """
    if _is_closed(_STDIN):
        sys.stdin = _open_null_device(_STDIN, "r")
    if _is_closed(_STDOUT):
        sys.stdout = _open_null_device(_STDOUT, "w")
    if _is_closed(_STDERR):
        sys.stderr = _open_null_device(_STDERR, "w")


def _is_closed(descriptor: int) -> bool:
    try:
        os.fstat(descriptor)
    except OSError:
        return True
    return False


def _open_null_device(descriptor: int, mode: str) -> Any:
    """Open the null device under a given descriptor, which child processes inherit too."""
    os.dup2(os.open(os.devnull, os.O_RDWR), descriptor)
    os.set_inheritable(descriptor, True)
    return os.fdopen(descriptor, mode, closefd=False)


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Replace standard output and standard error with streams on which writing never raises.

    If standard output failed, that is reported as an error when the block exits the process. A
    broken pipe is no error: its reader, such as `head`, has only stopped listening.
    """
    output = _ForgivingFile(_STDOUT, "w", closefd=False)
    # This is a copy of the descriptor, so it still works inside `native_noise_hidden`.
    errors = _ForgivingFile(os.dup(_STDERR), "w")
    is_windows_console = sys.platform == "win32" and output.isatty()
    if not is_windows_console:  # That console needs Python's own stream.
        sys.stdout = _text_stream(output, sys.stdout.encoding, line_buffering=output.isatty())
    sys.stderr = _text_stream(errors, sys.stderr.encoding, line_buffering=True)
    try:
        yield
    except SystemExit:
        sys.stdout.flush()
        if output.failure is None or isinstance(output.failure, BrokenPipeError):
            raise
        print(
            f"Error: Cannot write to standard output: {output.failure.strerror}. Any files that "
            "were written are complete.",
            file=sys.stderr,
        )
        sys.exit(_OUTPUT_FAILED)


def _text_stream(file: _ForgivingFile, encoding: str, line_buffering: bool) -> io.TextIOWrapper:
    """Wrap a file in a text stream that escapes the characters which its encoding lacks."""
    buffer = io.BufferedWriter(file)
    return io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=line_buffering)


@contextmanager
def native_noise_hidden() -> Iterator[None]:
    """Discard what native libraries print to standard error in the block, but not what Python does.

    ITK and libtiff print a fault straight to the descriptor and then raise it. The command reports
    the exception, so the user would otherwise see the fault twice.
    """
    earlier_stream = sys.stderr
    real_descriptor = os.dup(_STDERR)
    # A buffering of 1 means that each line is flushed.
    real_stream = os.fdopen(real_descriptor, "w", buffering=1, errors="backslashreplace")
    with real_stream, Path(os.devnull).open("w") as null_device:
        # Python's original stream writes to the descriptor that is about to be silenced.
        if earlier_stream is sys.__stderr__:
            sys.stderr = real_stream
        os.dup2(null_device.fileno(), _STDERR)
        try:
            yield
        finally:
            os.dup2(real_descriptor, _STDERR)
            sys.stderr = earlier_stream
