"""Route warnings and progress to whoever started the work.

Context variables keep concurrent calls apart, which `warnings.catch_warnings` cannot.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from fusion.core import errors
from fusion.core.errors import FusionError, FusionWarning, InputWarning

#: A function that is told the stage, how many steps are done, and how many there are if known.
Progress = Callable[[str, int, int | None], None]
#: A warning's message and category.
Notice = tuple[str, type[FusionWarning]]

_collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)
_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)
_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)
# This stays set where `_listener` is switched off, so that announcements are still heard.
_outer_listener: ContextVar[Progress | None] = ContextVar("outer_listener", default=None)
_subject: ContextVar[str] = ContextVar("subject", default="")
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(message: str, category: type[FusionWarning] = InputWarning) -> None:
    """Issue a Python warning, unless this run has already given it, and record its text."""
    if _muted.get():
        return
    message = _subject.get() + message
    recorded = _recorded.get()
    if recorded is not None and message in recorded:
        return
    collected = _collected.get()
    if collected is not None:
        collected.append((message, category))
        return
    if recorded is not None:
        recorded.append(message)
    warnings.warn(message, category, stacklevel=2)


def warn_in_passing(message: str) -> None:
    """Warn at once of something that concerns only the wait, and keep it out of the sidecar."""
    with recording([]), _setting(_collected, None):
        warn(message)


def warn_again(collected: Iterable[Notice]) -> None:
    """Give the warnings that `collecting` held back."""
    for message, category in collected:
        warn(message, category)


def progress(stage: str, done: int, total: int | None = None) -> None:
    """Report that `done` steps of a stage are finished, if anyone is listening.

    No steps done, of an unknown total, announces a wait. That is heard even inside work whose own
    progress is not shown, such as one case of a study.
    """
    listener = _outer_listener.get() if is_announcement(done, total) else _listener.get()
    if listener is not None:
        listener(stage, done, total)


def is_announcement(done: int, total: int | None) -> bool:
    """Tell whether a report of progress announces a wait, and counts no steps."""
    return done == 0 and total is None


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def recording(into: list[str]) -> Iterator[None]:
    """Add the text of each warning in the block to a list, which is how a result gets them."""
    with _setting(_recorded, into):
        yield


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Hold the block's warnings back in a list, to be given later or in another process."""
    collected: list[Notice] = []
    with _setting(_collected, collected), _setting(_recorded, None), _setting(_subject, ""):
        yield collected


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Begin each warning and error in the block with a subject, such as an image's name."""
    try:
        with _setting(_subject, f"{subject}: "):
            yield
    except FusionError as error:
        raise type(error)(f"{subject}: {error}") from error


@contextmanager
def muted() -> Iterator[None]:
    """Drop the block's warnings. Use it for work whose warnings have been given already."""
    with _setting(_muted, True):
        yield


@contextmanager
def reporting_progress(listener: Progress | None) -> Iterator[None]:
    """Call `listener(stage, done, total)` as work inside the block advances."""
    outer_listener = listener or _outer_listener.get()
    with _setting(_listener, listener), _setting(_outer_listener, outer_listener):
        yield


def notices_to_json(collected: Iterable[Notice]) -> list[list[str]]:
    """Convert warnings to a form that JSON can hold."""
    return [[message, category.__name__] for message, category in collected]


def notices_from_json(stored: Iterable[list[str]]) -> list[Notice]:
    """Restore what `notices_to_json` made. A plugin's own category becomes `FusionWarning`."""
    return [(message, getattr(errors, name, FusionWarning)) for message, name in stored]
