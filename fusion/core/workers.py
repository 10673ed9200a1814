"""Running independent pieces of work here, on local cores or on someone else's executor."""

import importlib
import numbers
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from fusion.core import notices
from fusion.core.allocator import reusing_memory
from fusion.core.cores import usable_cores
from fusion.core.errors import FusionError, InputError, OptionError

T = TypeVar("T")
R = TypeVar("R")
Answer = tuple[Any, list[notices.Notice]]

_AHEAD = 4  # pieces in flight for each worker: enough to keep it busy, few enough to hold
_AHEAD_ELSEWHERE = 256  # at least, since a cluster may still be growing
_TRIES_ALONE = 2
_DROPPED = (
    "The cluster dropped the work, or its scheduler is lost. Run the command again to finish the "
    "rest."
)


@dataclass(frozen=True)
class _Piece:
    function: Callable[[Any], Any]
    value: Any

    def here(self) -> Any:
        try:
            with notices.reporting_progress(None):
                return self.function(self.value)
        except FusionError as error:
            return error.with_traceback(None)  # whose frames would keep the piece's arrays
        except MemoryError:
            return InputError("It needs more memory than is free.")

    def __call__(self) -> Answer:
        with notices.collecting() as warnings, reusing_memory():
            return self.here(), warnings


class Workers:
    """Serial by default. `executor` is a `concurrent.futures` executor or a Dask client."""

    def __init__(self, jobs: int = 1, executor: Any = None) -> None:
        self._jobs, self._executor, self._pool = jobs, executor, None

    def __reduce__(self) -> tuple[Any, ...]:
        return Workers, ()  # work that has been sent out is not sent out again

    @property
    def may_be_remote(self) -> bool:
        return self._executor is not None

    def warm_up(self) -> None:
        """Have local workers start and import while this process still has work to do alone."""
        for _ in range(self._jobs) if self._jobs > 1 else ():
            self._submit(_Piece(_import, "scipy.spatial"))

    def attempt(
        self, function: Callable[[T], R], values: Iterable[T], stage: str, total: int
    ) -> Iterator[R | FusionError]:
        """Each value's result or error, in order."""
        pieces = (_Piece(function, value) for value in values)
        is_serial = self._executor is None and min(self._jobs, total) < 2
        answers = ((piece.here(), []) for piece in pieces) if is_serial else self._sent_out(pieces)
        for done, (result, warnings) in enumerate(answers, 1):
            for warning in warnings:
                notices.warn(*warning)
            notices.progress(stage, done, total)
            yield result

    def _sent_out(self, pieces: Iterator[_Piece]) -> Iterator[Answer]:
        ahead = _AHEAD * self._jobs
        if self._executor is not None:
            try:
                threads: dict[str, int] = getattr(self._executor, "nthreads", dict)()
            except Exception as error:
                raise FusionError(_DROPPED) from error
            ahead = max(_AHEAD_ELSEWHERE, _AHEAD * sum(threads.values()))
        pending: deque[tuple[_Piece, Any]] = deque()
        try:
            while True:
                while len(pending) < ahead and (piece := next(pieces, None)):
                    pending.append((piece, self._submit(piece)))
                if not pending:
                    return
                if answer := _answer(pending[0][1]):
                    pending.popleft()
                    yield answer
                    continue
                # A worker died. Running the lost pieces alone shows which one is to blame.
                settled = [(piece, _answer(future)) for piece, future in pending]
                pending.clear()
                yield from (answer or self._alone(piece) for piece, answer in settled)
        finally:
            for _, future in pending if self._executor is not None else ():
                # Dask would wait for a lost scheduler to answer.
                if getattr(self._executor, "status", "running") == "running":
                    with suppress(Exception):
                        future.cancel()

    def _alone(self, piece: _Piece) -> Answer:
        for _ in range(_TRIES_ALONE):
            if answer := _answer(self._submit(piece)):
                return answer
        return InputError("It stopped each worker that tried it, perhaps for lack of memory."), []

    def _submit(self, piece: _Piece) -> Any:
        if self._executor is not None:
            is_dask = hasattr(self._executor, "nthreads")
            try:
                return self._executor.submit(piece, **({"pure": False} if is_dask else {}))
            except Exception as error:
                if is_dask and self._executor.status != "running":
                    raise FusionError(_DROPPED) from error
                if not isinstance(error, RuntimeError | OSError):
                    raise
                raise FusionError(
                    f"The executor takes no more work ({error}). Run it again."
                ) from error
        self._pool = pool = self._pool or _local_pool(self._jobs)
        try:
            return pool.submit(piece)
        except BrokenExecutor:
            self._pool = None
            return self._submit(piece)

    def close(self) -> None:
        """Stop our own processes. Any further work is serial."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
        self._jobs, self._executor, self._pool = 1, None, None


def _import(module: str) -> None:
    importlib.import_module(module)


def _answer(future: Any) -> Answer | None:
    """None if its worker died."""
    try:
        return future.result()
    except Exception as error:
        if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
            return None
        # Dask marks a piece that has failed. Any other error is of the way to the scheduler.
        if isinstance(error, CancelledError) or getattr(future, "status", "error") != "error":
            raise FusionError(_DROPPED) from error
        raise


def _local_pool(jobs: int) -> Any:
    # loky, unlike multiprocessing, does not run the caller's script again in each worker.
    from loky import ProcessPoolExecutor

    threads = os.environ.get("OMP_NUM_THREADS") or str(max(1, usable_cores() // jobs))
    return ProcessPoolExecutor(
        jobs, initializer=_end_with, initargs=(os.getpid(),), env={"OMP_NUM_THREADS": threads}
    )


def _end_with(parent: int) -> None:
    """A worker must not go on writing after the command has been killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def working(jobs: int, scheduler: str | None, executor: Any) -> Iterator[Workers]:
    if not isinstance(jobs, numbers.Integral) or jobs < 1:
        raise OptionError(f"--jobs must be a whole number from 1, not {jobs!r}.")
    if (jobs > 1) + (scheduler is not None) + (executor is not None) > 1:
        raise OptionError("Give only one of --jobs, --scheduler and an executor.")
    if executor is not None and not hasattr(executor, "submit"):
        raise OptionError("executor must be a concurrent.futures executor or a Dask client.")
    client = None if scheduler is None else _connect(scheduler)
    workers = Workers(jobs, executor if client is None else client)
    try:
        yield workers
    finally:
        workers.close()
        if client is not None:
            with suppress(Exception):
                client.close()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise OptionError("--scheduler needs Dask: pip install distributed") from None
    if not address.strip():
        raise OptionError("--scheduler needs an address, such as tcp://HOST:8786.")
    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OptionError(f"No Dask scheduler answers at {address}: {error}") from error
    if not client.nthreads():
        notices.warn(f"The cluster at {address} has no workers yet. Waiting for one.")
    return client
