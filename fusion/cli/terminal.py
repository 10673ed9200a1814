"""Everything that reaches the terminal. Users' text is never read as markup or escape codes."""

import sys
import time
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from fusion.core.errors import FusionWarning
from fusion.core.notices import reporting_progress
from fusion.core.text import printable

_BAR_AFTER = 0.5  # seconds; quick work needs no bar
_LINE_EVERY = 10.0  # seconds between progress lines in a log


def say(text: str = "") -> None:
    print(_encodable(printable(text)))


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def write_csv(text: str) -> None:
    """In UTF-8, as every table is written, unless it is there to be looked at."""
    if sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(_encodable(text), end="")
    else:
        sys.stdout.flush()
        sys.stdout.buffer.write(text.encode("utf-8", "backslashreplace"))


def complain(kind: str, message: object) -> None:
    print(f"{kind}: {printable(str(message))}", file=sys.stderr)


def cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4f}"
    return "n/a" if value is None else f"{value:,}" if type(value) is int else str(value)


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Aligned columns that are never cut short, so that they survive a pipe."""
    from rich.cells import cell_len

    values = list(rows)
    is_text = [all(isinstance(row[i], str) for row in values) for i in range(len(header))]
    lines = [[_encodable(printable(cell(value))) for value in row] for row in (header, *values)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        gaps = [" " * (width - cell_len(text)) for text, width in zip(line, widths, strict=True)]
        parts = zip(line, gaps, is_text, strict=True)
        print("  ".join(text + gap if left else gap + text for text, gap, left in parts).rstrip())


@contextmanager
def warnings_as_lines() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # other libraries' are about their own internals
        warnings.simplefilter("always", FusionWarning)
        warnings.showwarning = lambda message, *_, **__: complain("Warning", message)
        yield


class _Progress:
    """A bar on a terminal; elsewhere, a line now and then."""

    def __init__(self) -> None:
        self.since = time.monotonic()
        self.bar: Any = None
        self.stage = ""

    def __call__(self, stage: str, done: int, total: int | None) -> None:
        waited = time.monotonic() - self.since
        if not sys.stderr.isatty():
            if waited > _LINE_EVERY:
                self.since += waited
                complain(stage, f"{done:,} of {total:,}" if total else f"step {done:,}")
        elif waited > _BAR_AFTER:
            self._draw(stage, done, total)

    def _draw(self, stage: str, done: int, total: int | None) -> None:
        from rich import console, progress

        if self.bar is None:
            self.bar = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.MofNCompleteColumn(),
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self.bar.start()
        if stage != self.stage:
            for task in self.bar.task_ids:
                self.bar.remove_task(task)
            self.stage = stage
            self.bar.add_task(printable(stage), total=total)
        self.bar.update(self.bar.task_ids[0], completed=done)


@contextmanager
def showing_progress(quiet: bool = False) -> Iterator[None]:
    listener = _Progress()
    try:
        with reporting_progress(None if quiet else listener):
            yield
    finally:
        if listener.bar:
            listener.bar.stop()
