"""What the command does to a process that is its own: signals, threads and garbage collection."""

import gc
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fusion.core.cores import allotted_cores, usable_cores


def _handle_stops(handler: Any) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:  # as for a script's background job
            signal.signal(number, handler)


def stop_at_once() -> None:
    """On Ctrl-C or termination. For the start and the end, when there is nothing to tidy."""
    _handle_stops(lambda number, _: os._exit(128 + number))


@contextmanager
def stopped_by_unwinding() -> Iterator[None]:
    """For the work, so that half-written outputs are removed."""
    stops: list[int] = []

    def stop(number: int, frame: Any) -> None:
        stops.append(number)
        raise KeyboardInterrupt

    _handle_stops(stop)
    try:
        yield
    finally:
        stop_at_once()
        gc.freeze()  # or Python's last collections, on its way out, take a tenth of a second
        if stops:  # even if a library that was being imported has raised something else instead
            sys.exit(128 + stops[0])


def respect_quota() -> None:
    """numpy's and ITK's threads know nothing of a container's, and are counted on import."""
    if usable_cores() < allotted_cores():
        threads = os.environ.setdefault("OMP_NUM_THREADS", str(usable_cores()))
        os.environ.setdefault("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", threads)


@contextmanager
def without_collection() -> Iterator[None]:
    """For imports, which make many objects and no garbage."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()
