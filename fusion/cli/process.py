"""What the command does to a process that is its own: signals, threads and garbage collection."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from fusion.core.cores import allotted_cores, usable_cores

# By the shell's convention, a process that a signal stopped exits with this plus its number.
_SIGNAL_STATUS_BASE = 128

# The garbage collector runs after this many new objects. Python's default is 700 or 2,000.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def _set_stop_handler(handler: Callable[[int, FrameType | None], None]) -> None:
    """Handle Ctrl-C and termination. One that is ignored, as in a background job, stays so."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, handler)


def stop_at_once() -> None:
    """Make Ctrl-C and termination end the process at once.

    This suits the start and the end of a run, when there is nothing to tidy up.
    """

    def exit_now(number: int, frame: FrameType | None) -> None:
        os._exit(_SIGNAL_STATUS_BASE + number)

    _set_stop_handler(exit_now)


@contextmanager
def stopped_by_unwinding() -> Iterator[None]:
    """Make Ctrl-C and termination raise in the block, so that half-written outputs are removed.

    The block must be the process's last work. If a signal came, the process exits with its status.
    """
    received_signals: list[int] = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        received_signals.append(number)
        raise KeyboardInterrupt

    _set_stop_handler(interrupt)
    try:
        yield
    finally:
        stop_at_once()
        gc.freeze()  # Otherwise Python's last collections, as it exits, take a tenth of a second.
        # A library that was being imported may have turned the interrupt into another exception.
        if received_signals:
            sys.exit(_SIGNAL_STATUS_BASE + received_signals[0])


def respect_quota() -> None:
    """Limit numpy's and ITK's threads to a container's CPU quota, which they know nothing of.

    They count their threads when they are imported, so this must come first. A limit that the user
    has set is kept.
    """
    if usable_cores() < allotted_cores():
        threads = os.environ.setdefault("OMP_NUM_THREADS", str(usable_cores()))
        os.environ.setdefault("ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS", threads)


@contextmanager
def without_collection() -> Iterator[None]:
    """Pause garbage collection in the block, and exempt all objects so far from later collections.

    This speeds up imports, which make many objects and no garbage.
    """
    gc.disable()
    yield
    gc.freeze()
    # The command goes on to import its libraries, so collections stay rare.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    gc.enable()
