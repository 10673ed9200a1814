"""Run independent pieces of work, here or on workers, and survive those that fail."""

import importlib
import numbers
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from fusion.core import notices
from fusion.core.errors import FusionError, InputError, OptionError
from fusion.core.executors import Executor, LocalProcesses, WorkerDied, adapt, connect
from fusion.core.threads import thread_count

T = TypeVar("T")
R = TypeVar("R")

# Unless the user gives --jobs, no more processes than this are started, as each takes its memory.
_MOST_OWN_PROCESSES = 4

_is_on_worker: ContextVar[bool] = ContextVar("is_on_worker", default=False)


class _Reply(NamedTuple):
    """What a worker sends back: a result or a `FusionError`, and the warnings that it gave."""

    outcome: Any
    warnings: list[notices.Notice]


@dataclass(frozen=True)
class _Piece:
    """A function and one value to call it on. A worker calls the piece itself."""

    function: Callable[[Any], Any]
    value: Any

    def outcome(self) -> Any:
        """Return the function's result, or the `FusionError` that it raised."""
        try:
            with notices.reporting_progress(None):
                return self.function(self.value)
        except FusionError as error:
            return error.with_traceback(None)  # Its frames would keep the piece's arrays alive.
        except MemoryError:
            return InputError("It needs more memory than is free.")

    def __call__(self) -> _Reply:
        token = _is_on_worker.set(True)
        try:
            with notices.collecting() as warnings:
                return _Reply(self.outcome(), warnings)
        finally:
            _is_on_worker.reset(token)


class Workers:
    """The workers of one run. Without an executor, all work is done in this process."""

    def __init__(self, executor: Executor | None = None) -> None:
        self._executor = executor

    def __reduce__(self) -> tuple[Any, ...]:
        """Give a worker no executor, so that work which was sent out is not sent out again."""
        return Workers, ()

    @property
    def may_be_remote(self) -> bool:
        """Whether the workers are someone else's, and so may have another working folder."""
        return self._executor is not None and not isinstance(self._executor, LocalProcesses)

    def path_for_them(self, source: Any) -> Any:
        """Make a path absolute if the workers may be remote. Anything else is returned as it is."""
        if self.may_be_remote and isinstance(source, str | os.PathLike):
            return Path(source).absolute()
        return source

    def warm_up(self, module: str = "scipy.spatial") -> None:
        """Start any local workers and have them import a module, while this process works alone."""
        if isinstance(self._executor, LocalProcesses):
            for _ in range(self._executor.jobs):
                self._executor.submit(_Piece(_import, module))

    @contextmanager
    def or_own_processes(self, most: int) -> Iterator["Workers"]:
        """Provide the user's workers, or if there are none, a process for each core.

        This is for work that holds the interpreter lock, and so cannot use threads. Like threads,
        the processes obey OMP_NUM_THREADS. Work that is already on a worker starts none.
        """
        from multiprocessing import current_process

        count = min(most, thread_count(_MOST_OWN_PROCESSES))
        may_start = not _is_on_worker.get() and not current_process().daemon
        if self._executor is not None or count < 2 or not may_start:
            yield self
            return
        # The processes take the place of the user's threads, so none may start threads of its own.
        with closing(Workers(LocalProcesses(count, has_one_thread_each=True))) as processes:
            yield processes

    def attempt(
        self, function: Callable[[T], R], values: Iterable[T], stage: str, total: int
    ) -> Iterator[R | FusionError]:
        """Call a function on each value, and yield its result or its `FusionError`, in order.

        Args:
            function: A picklable function of one value.
            values: The values, which are taken only as they are needed.
            stage: What is being done, for the progress bar.
            total: How many values there are.
        """
        pieces = (_Piece(function, value) for value in values)
        replies: Iterator[_Reply]
        if self._executor is None or (total < 2 and not self.may_be_remote):
            replies = (_Reply(piece.outcome(), []) for piece in pieces)
        else:
            replies = _send_out(pieces, self._executor)
        for done, reply in enumerate(replies, 1):
            notices.warn_again(reply.warnings)
            notices.progress(stage, done, total)
            yield reply.outcome

    def close(self) -> None:
        """Stop what Fusion started. Any further work is done in this process."""
        if self._executor is not None:
            self._executor.close()
        self._executor = None


def _send_out(pieces: Iterator[_Piece], executor: Executor) -> Iterator[_Reply]:
    """Keep the executor busy with the pieces, and yield their replies in order."""
    capacity = executor.capacity()
    in_flight: deque[tuple[_Piece, Any]] = deque()
    try:
        while True:
            for piece in islice(pieces, capacity - len(in_flight)):
                in_flight.append((piece, executor.submit(piece)))
            if not in_flight:
                return

            _, oldest_future = in_flight[0]
            reply = _reply_of(oldest_future, executor)
            if reply is not None:
                in_flight.popleft()
                yield reply
                continue

            # A worker died, and may have taken several pieces with it. Once the rest have ended,
            # running each lost piece alone shows which one is to blame.
            ended = [(piece, _reply_of(future, executor)) for piece, future in in_flight]
            in_flight.clear()
            for piece, reply in ended:
                yield _run_alone(piece, executor) if reply is None else reply
    finally:
        for _, future in in_flight:
            executor.cancel(future)


def _reply_of(future: Any, executor: Executor) -> _Reply | None:
    """Wait for a piece's reply. Return None if its worker died."""
    try:
        return executor.result(future)
    except WorkerDied:
        return None


def _run_alone(piece: _Piece, executor: Executor) -> _Reply:
    """Try a piece again while nothing else runs. If its workers still die, that is its failure."""
    for _ in range(executor.tries_alone):
        reply = _reply_of(executor.submit(piece), executor)
        if reply is not None:
            return reply
    error = InputError("It stopped each worker that tried it, perhaps for lack of memory.")
    return _Reply(error, [])


def _import(module: str) -> None:
    importlib.import_module(module)


@contextmanager
def working(jobs: int, scheduler: str | None, executor: Any) -> Iterator[Workers]:
    """Provide the workers that the arguments of `fuse` ask for, and close them afterwards."""
    if not isinstance(jobs, numbers.Integral) or jobs < 1:
        raise OptionError(f"--jobs must be a whole number from 1, not {jobs!r}.")
    if sum([jobs > 1, scheduler is not None, executor is not None]) > 1:
        raise OptionError("Give only one of --jobs, --scheduler and an executor.")

    if scheduler is not None:
        workers = Workers(connect(scheduler))
    elif executor is not None:
        workers = Workers(adapt(executor))
    elif jobs > 1:
        workers = Workers(LocalProcesses(jobs))
    else:
        workers = Workers()
    try:
        yield workers
    finally:
        workers.close()
