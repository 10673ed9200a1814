"""Undoing, for one piece of work, an allocator setting that halves numpy's speed.

Dask starts its workers with MALLOC_TRIM_THRESHOLD_. glibc then maps every temporary array afresh
from the system, instead of learning to reuse the memory.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # mallopt's names for them
_FIRST_MMAP, _LARGEST_MMAP = 1 << 17, 1 << 25  # where glibc starts, and the most that it learns


@contextmanager
def reusing_memory() -> Iterator[None]:
    asked = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if not asked.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    libc = ctypes.CDLL(None)
    libc.mallopt(_MMAP_THRESHOLD, _LARGEST_MMAP)
    libc.mallopt(_TRIM_THRESHOLD, 2 * _LARGEST_MMAP)
    try:
        yield
    finally:
        libc.mallopt(_MMAP_THRESHOLD, int(os.environ.get("MALLOC_MMAP_THRESHOLD_", _FIRST_MMAP)))
        libc.mallopt(_TRIM_THRESHOLD, int(asked))
