"""Warnings and progress, routed to whoever started the work.

Context variables keep concurrent calls apart, which `warnings.catch_warnings` cannot.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from fusion.core.errors import FusionError, FusionWarning, InputWarning

Progress = Callable[[str, int, int | None], None]
Notice = tuple[str, type[FusionWarning]]

_collected: ContextVar[list[Notice] | None] = ContextVar("collected", default=None)
_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)
_listener: ContextVar[Progress | None] = ContextVar("listener", default=None)
_subject: ContextVar[str] = ContextVar("subject", default="")
_muted: ContextVar[bool] = ContextVar("muted", default=False)


def warn(message: str, category: type[FusionWarning] = InputWarning) -> None:
    """Issue a Python warning, once, and keep its text for the sidecar."""
    recorded, message = _recorded.get(), _subject.get() + message
    if _muted.get() or (recorded is not None and message in recorded):
        return
    if (collected := _collected.get()) is not None:
        collected.append((message, category))
        return
    if recorded is not None:
        recorded.append(message)
    warnings.warn(message, category, stacklevel=2)


def progress(stage: str, done: int, total: int | None = None) -> None:
    if listener := _listener.get():
        listener(stage, done, total)


@contextmanager
def _setting(variable: ContextVar[Any], value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def recording(into: list[str]) -> Iterator[None]:
    with _setting(_recorded, into):
        yield


@contextmanager
def collecting() -> Iterator[list[Notice]]:
    """Hold warnings back, to be given later or in another process."""
    held: list[Notice] = []
    with _setting(_collected, held), _setting(_recorded, None), _setting(_subject, ""):
        yield held


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Say which of many images a warning or an error is about."""
    try:
        with _setting(_subject, f"{subject}: "):
            yield
    except FusionError as error:
        raise type(error)(f"{subject}: {error}") from error


@contextmanager
def muted() -> Iterator[None]:
    """For reading a file again, when its warnings have been given already."""
    with _setting(_muted, True):
        yield


@contextmanager
def reporting_progress(listener: Progress | None) -> Iterator[None]:
    """Call `listener(stage, done, total)` as work inside the block advances."""
    with _setting(_listener, listener):
        yield
