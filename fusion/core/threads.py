"""Run numpy, scipy and zlib calls in threads, which helps as they release the interpreter lock."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from fusion.core.cores import usable_cores

T = TypeVar("T")
R = TypeVar("R")

# Our own loops are limited by memory bandwidth, and each thread holds a block's temporary arrays.
_MOST_THREADS = 4


def thread_count(most: int) -> int:
    """Return OMP_NUM_THREADS if it is set and otherwise `most`, but no more than the cores."""
    setting = os.environ.get("OMP_NUM_THREADS", "")
    wanted = int(setting) if setting.isdecimal() else most
    return max(1, min(usable_cores(), wanted))


def in_threads(
    function: Callable[[T], R], values: Sequence[T], most: int = _MOST_THREADS
) -> Iterator[R]:
    """Apply a function to each value, in up to `most` threads.

    The results come in order, so that sums do not depend on the number of threads.
    """
    count = min(thread_count(most), len(values))
    if count < 2:
        yield from map(function, values)
        return
    # Each call gets a copy of the caller's context variables, which route its warnings.
    callers_context = copy_context()
    with ThreadPoolExecutor(count) as pool:
        yield from pool.map(lambda value: callers_context.copy().run(function, value), values)
