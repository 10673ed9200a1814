"""Compiling with numba, whose cache on disk may be out of reach or damaged."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

# Multiplications and additions may fuse, but NaN keeps its meaning and sums keep their order.
_SETTINGS: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
_CACHE_FAULTS = (OSError, EOFError, pickle.UnpicklingError)


def part(function: Callable[..., Any]) -> Any:
    """A function for kernels to call."""
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_SETTINGS)


class Kernel:
    """A function for Python to call, which releases the interpreter lock."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._uncached = self._chosen = numba.njit(function, **_SETTINGS)
        with suppress(RuntimeError):  # numba found no folder that it may write to
            self._chosen = numba.njit(function, cache=True, **_SETTINGS)

    def __call__(self, *arguments: Any) -> Any:
        try:
            return self._chosen(*arguments)
        except _CACHE_FAULTS:
            self._chosen = self._uncached
            return self._uncached(*arguments)
