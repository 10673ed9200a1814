"""Decorators that compile functions with numba, even if its cache is unwritable, stale or damaged.

numba checks only the file that defines a function, and it trusts whatever its cache holds. So a
change to a subroutine in another file would go unnoticed, and a damaged file can crash the process.
Each kernel therefore keeps a seal beside its cached files. The seal is a hash of those files and of
all the package's source. If it does not match, the files are deleted and the kernel compiled again.
"""

import hashlib
import inspect
import pickle
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba

import fusion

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
_COMPILING = (
    "Compiling the kernels of joint label fusion. This takes some seconds, on the first run only."
)
# The first kernel to be compiled takes this lock and keeps it, so the wait is announced only once.
_announced = threading.Lock()


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only other compiled functions call.

    It gets no wrapper for Python to call it by, which saves time when compiling.
    """
    return numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_SETTINGS)


class _SealedCache:
    """One function's files in numba's cache, and the seal that vouches for them."""

    def __init__(self, function: Callable[..., Any], folder: Path) -> None:
        source = Path(inspect.getfile(function))
        self._folder = folder
        self._source_digest = _digest(sorted(source.parent.glob("*.py")))
        # numba names its files after the module, the function, its line and the Python version.
        name = f"{source.stem}.{function.__qualname__}"
        python = f"py{sys.version_info.major}{sys.version_info.minor}"
        self._pattern = f"{name}-*.{python}*.nb[ic]"
        self._seal = folder / f"{name}.{python}.seal"

    def is_sealed(self) -> bool:
        """Tell whether the seal shows that the cached files are whole and current."""
        try:
            return self._seal.read_bytes() == self._current_seal()
        except FileNotFoundError:
            return False

    def clear(self) -> None:
        """Delete the cached files."""
        for path in self._folder.glob(self._pattern):
            path.unlink(missing_ok=True)

    def seal(self) -> None:
        """Vouch for the cached files as they now are."""
        self._seal.write_bytes(self._current_seal())

    def _current_seal(self) -> bytes:
        return self._source_digest + _digest(sorted(self._folder.glob(self._pattern)))


def _digest(paths: list[Path]) -> bytes:
    """Return a hash of the files' contents."""
    digest = hashlib.sha256()
    for path in paths:
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.digest()


class Kernel:
    """A decorator that compiles a function for Python to call.

    The machine code is cached on disk where that works. Otherwise each process compiles it anew.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._uncached = numba.njit(function, **_SETTINGS)
        self._compiled = self._uncached
        self._cache: _SealedCache | None = None
        self._was_cached = False
        self._n_sealed = 0
        self._sealing = threading.Lock()
        # numba raises RuntimeError if it finds no folder that it may write to.
        with suppress(RuntimeError, OSError):
            cached = numba.njit(function, cache=True, **_SETTINGS)
            cache = _SealedCache(function, Path(cached.stats.cache_path))
            self._was_cached = cache.is_sealed()
            if not self._was_cached:
                cache.clear()
            self._compiled, self._cache = cached, cache

    def __call__(self, *arguments: Any) -> Any:
        """Run the function. If the cache fails, do without it from now on."""
        if not self._was_cached and _announced.acquire(blocking=False):
            fusion.Context().progress(_COMPILING, 0)
        try:
            result = self._compiled(*arguments)
        except _CACHE_ERRORS:
            self._compiled, self._cache = self._uncached, None
            return self._uncached(*arguments)
        self._seal_new_code()
        return result

    def _seal_new_code(self) -> None:
        """Renew the seal, if the function was compiled for new types of argument."""
        with self._sealing:
            n_compiled = len(self._compiled.stats.cache_misses)
            if self._cache is not None and n_compiled > self._n_sealed:
                self._n_sealed = n_compiled
                with suppress(OSError):  # Without a seal, the next process compiles again.
                    self._cache.seal()
