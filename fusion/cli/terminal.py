"""Print text, tables, warnings and progress. Users' text is never read as markup or escapes."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fusion.core.errors import FusionWarning
from fusion.core.notices import is_announcement, reporting_progress
from fusion.core.text import printable

# Quick work needs no progress bar, so one appears only after this long.
_SECONDS_BEFORE_BAR = 0.5
# In a log, progress is a line at this interval.
_LINE_EVERY = 10.0


def say(text: str = "") -> None:
    """Print a line to standard output."""
    print(_encodable(printable(text)))


def complain(kind: str, message: object) -> None:
    """Print a line such as "Error: ..." or "Warning: ..." to standard error."""
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def _encodable(text: str) -> str:
    """Escape the characters that standard output's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def write_csv(text: str) -> None:
    """Print CSV. A file or a pipe gets UTF-8, as all tables do, and a terminal its own encoding."""
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(_encodable(text), end="")
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))


def cell(value: Any) -> str:
    """Write a value as a table shows it."""
    if value is None:
        return "n/a"
    if isinstance(value, float):
        return f"{value:.4f}"
    if type(value) is int:  # `isinstance` would let True and False in.
        return f"{value:,}"
    return str(value)


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a table, with columns of text aligned to the left and all others to the right.

    Nothing is cut short to fit the terminal, so the table survives a pipe.
    """
    from rich.cells import cell_len  # This gives the width on screen, where some letters take two.

    rows = list(rows)
    is_text = [all(isinstance(row[column], str) for row in rows) for column in range(len(header))]
    lines = [[_encodable(printable(cell(value))) for value in row] for row in (header, *rows)]
    widths = [max(cell_len(text) for text in column) for column in zip(*lines, strict=True)]
    for line in lines:
        padded = []
        for text, width, is_left_aligned in zip(line, widths, is_text, strict=True):
            padding = " " * (width - cell_len(text))
            padded.append(text + padding if is_left_aligned else padding + text)
        print("  ".join(padded).rstrip())


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    """Print each of Fusion's warnings in the block as one line, and hide all others."""

    def show_warning(message: object, *location: Any, **destination: Any) -> None:
        complain("Warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Other libraries' warnings are about their own internals.
        warnings.simplefilter("always", FusionWarning)
        warnings.showwarning = show_warning
        yield


class _ProgressDisplay:
    """Shows progress on standard error: a bar on a terminal, and elsewhere a line now and then."""

    def __init__(self) -> None:
        self._silent_since = time.monotonic()
        self._bar: Any = None
        self._stage = ""

    def update(self, stage: str, done: int, total: int | None) -> None:
        """Take note that `done` steps of a stage are finished. The total may be unknown."""
        if is_announcement(done, total):
            complain("Note", stage)
            return
        now = time.monotonic()
        waited = now - self._silent_since
        if sys.stderr.isatty():
            if waited > _SECONDS_BEFORE_BAR:
                self._draw_bar(stage, done, total)
        elif waited > _LINE_EVERY:
            self._silent_since = now
            complain(stage, f"{done:,} of {total:,}" if total else f"step {done:,}")

    def close(self) -> None:
        """Take the bar off the screen, if there is one."""
        if self._bar is not None:
            self._bar.stop()

    def _draw_bar(self, stage: str, done: int, total: int | None) -> None:
        """Move the bar on. Only the latest stage has one."""
        if self._bar is None:
            self._bar = _new_bar()
            self._bar.start()
        if stage != self._stage:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._stage = stage
            self._bar.add_task(printable(stage), total=total)
        self._bar.update(self._bar.task_ids[0], completed=done)


def _new_bar() -> Any:
    from rich import console, progress

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )


@contextmanager
def showing_progress(quiet: bool = False) -> Iterator[None]:
    """Show the progress of the work in the block, unless `quiet`."""
    display = _ProgressDisplay()
    try:
        with reporting_progress(None if quiet else display.update):
            yield
    finally:
        display.close()
