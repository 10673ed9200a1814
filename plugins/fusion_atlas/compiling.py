"""Decorators that compile functions with numba, even if its cache is unwritable or damaged."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

_SETTINGS: dict[str, Any] = {
    # Compiled code releases the interpreter lock, so threads can run it side by side.
    "nogil": True,
    # A multiplication and an addition may fuse into one instruction. No other fast-math rule
    # applies, so NaN keeps its meaning and sums keep their order.
    "fastmath": {"contract"},
    # Division by zero gives infinity or NaN, as in numpy, and raises no error.
    "error_model": "numpy",
}
# numba raises these if it cannot read or write its cache on disk.
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call.

    It gets no wrapper for Python to call it by, which saves time when compiling.
    """
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_SETTINGS)


class Kernel:
    """A decorator that compiles a function for Python to call.

    The machine code is cached on disk where that works. Otherwise each process compiles it anew.
    numba renews the cache only when the function's own file changes, so keep its subroutines in
    that file. After editing anything that it uses from elsewhere, delete the cache in __pycache__.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._uncached = numba.njit(function, **_SETTINGS)
        self._compiled = self._uncached
        # numba raises RuntimeError if it finds no folder that it may write to.
        with suppress(RuntimeError):
            self._compiled = numba.njit(function, cache=True, **_SETTINGS)

    def __call__(self, *arguments: Any) -> Any:
        """Run the function. If the cache fails, do without it from now on."""
        try:
            return self._compiled(*arguments)
        except _CACHE_ERRORS:
            self._compiled = self._uncached
            return self._uncached(*arguments)
