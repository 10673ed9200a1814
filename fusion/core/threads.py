"""Threads for the numpy, scipy and zlib calls that release the interpreter lock."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import TypeVar

from fusion.core.cores import usable_cores

T = TypeVar("T")
R = TypeVar("R")

# Our own loops are bound by memory, and each thread holds a block's temporaries.
_MOST_THREADS = 4


def _thread_count(most: int) -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(usable_cores(), int(asked) if asked.isdecimal() else most))


def in_threads(
    function: Callable[[T], R], values: Sequence[T], most: int = _MOST_THREADS
) -> Iterator[R]:
    """Like `map`. Results come in order, so sums do not depend on the number of threads."""
    count = min(_thread_count(most), len(values))
    if count < 2:
        yield from map(function, values)
        return
    context = copy_context()
    with ThreadPoolExecutor(count) as pool:
        yield from pool.map(lambda value: context.copy().run(function, value), values)
