"""The places that work can be sent to: local processes, a Dask cluster, or a caller's executor."""

import os
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import suppress
from typing import Any

from fusion.core import notices
from fusion.core.cores import usable_cores
from fusion.core.errors import FusionError, OptionError

# So many pieces are in flight for each worker: enough to keep it busy, and few enough to hold.
_PIECES_PER_WORKER = 4
# Someone else's executor gets at least so many, since a cluster may still be growing.
_FEWEST_PIECES_ELSEWHERE = 256
# While we wait for a Dask cluster, we look this often, in seconds, whether it has any workers.
_CLUSTER_CHECK_INTERVAL = 5.0

# These variables set how many threads Fusion and numpy's linear algebra use.
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_DROPPED = (
    "The cluster dropped the work, or its scheduler is lost. Run the command again to finish the "
    "rest."
)


class WorkerDied(Exception):
    """The worker that had a piece of work ended before it could answer."""


class Executor:
    """Sends pieces of work to anything with the interface of a `concurrent.futures` executor.

    This class itself serves a caller's own executor, which it leaves open. Its subclasses change
    what differs for Dask and for Fusion's own processes.
    """

    #: How often a piece is tried on its own, after a worker has died, before it takes the blame.
    tries_alone = 2

    def __init__(self, executor: Any) -> None:
        self.executor = executor

    def capacity(self) -> int:
        """Return how many pieces of work to have in flight at once."""
        return _FEWEST_PIECES_ELSEWHERE

    def submit(self, piece: Callable[[], Any], **keywords: Any) -> Any:
        """Start a piece of work, and return its future."""
        try:
            return self.executor.submit(piece, **keywords)
        except (RuntimeError, OSError) as error:
            raise FusionError(
                f"The executor takes no more work ({error}). Run it again."
            ) from error

    def result(self, future: Any) -> Any:
        """Wait for a piece's result, or raise `WorkerDied`."""
        try:
            return future.result()
        except Exception as error:
            # Dask's KilledWorker is known by its name, as Dask may not be installed.
            if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise WorkerDied from error
            if self.is_dropped(future, error):
                raise FusionError(_DROPPED) from error
            raise

    def is_dropped(self, future: Any, error: Exception) -> bool:
        """Tell whether an error came from the executor, rather than from the piece of work."""
        return isinstance(error, CancelledError)

    def cancel(self, future: Any) -> None:
        """Give up a piece whose result is no longer wanted."""
        with suppress(Exception):
            future.cancel()

    def close(self) -> None:
        """Stop whatever Fusion itself started."""


class DaskExecutor(Executor):
    """What `Client.get_executor()` returns."""

    # Dask itself tries a piece on several workers before it reports that one was killed.
    tries_alone = 1

    def submit(self, piece: Callable[[], Any], **keywords: Any) -> Any:
        # Dask would otherwise answer a second try with the outcome of the first.
        return super().submit(piece, pure=False)


class DaskClient(DaskExecutor):
    """A Dask client. It is closed at the end only if Fusion opened it."""

    def __init__(self, client: Any, is_ours: bool = False) -> None:
        super().__init__(client)
        self._is_ours = is_ours

    def _thread_count(self) -> int:
        try:
            return sum(self.executor.nthreads().values())
        except Exception as error:
            raise FusionError(_DROPPED) from error

    def capacity(self) -> int:
        return max(_FEWEST_PIECES_ELSEWHERE, _PIECES_PER_WORKER * self._thread_count())

    def submit(self, piece: Callable[[], Any], **keywords: Any) -> Any:
        try:
            return super().submit(piece)
        except Exception as error:
            if self.executor.status != "running":
                raise FusionError(_DROPPED) from error
            raise

    def result(self, future: Any) -> Any:
        self._wait_for(future)
        return super().result(future)

    def _wait_for(self, future: Any) -> None:
        """Wait until a piece has ended, and warn if the cluster has no worker to run it."""
        empty_checks = 0
        while not future.done():
            try:
                future.exception(timeout=_CLUSTER_CHECK_INTERVAL)
            except TimeoutError:
                empty_checks = 0 if self._thread_count() else empty_checks + 1
            except Exception:
                return  # Asking for the result raises this again, and reports it.
            # A single check could fall in the moment when a worker is being restarted.
            if empty_checks == 2:
                notices.warn_in_passing("The cluster has no worker left. Waiting for one.")

    def is_dropped(self, future: Any, error: Exception) -> bool:
        # Dask marks a piece that has failed. Any other error arose on the way to the scheduler.
        return isinstance(error, CancelledError) or future.status != "error"

    def cancel(self, future: Any) -> None:
        if self.executor.status == "running":  # Dask would wait for a lost scheduler to answer.
            super().cancel(future)

    def close(self) -> None:
        if self._is_ours:
            with suppress(Exception):
                self.executor.close()


class LocalProcesses(Executor):
    """Fusion's own pool of processes. It starts on first use, and again if a worker dies."""

    def __init__(self, jobs: int, has_one_thread_each: bool = False) -> None:
        super().__init__(None)
        self.jobs = jobs
        self._has_one_thread_each = has_one_thread_each

    def capacity(self) -> int:
        return _PIECES_PER_WORKER * self.jobs

    def submit(self, piece: Callable[[], Any], **keywords: Any) -> Any:
        if self.executor is None:
            self.executor = _start_pool(self.jobs, self._has_one_thread_each)
        try:
            return self.executor.submit(piece)
        except BrokenExecutor:
            self.executor = None
            return self.submit(piece)

    def cancel(self, future: Any) -> None:
        """Do nothing, since closing the pool ends all its work."""

    def close(self) -> None:
        if self.executor is not None:
            self.executor.shutdown(kill_workers=True)


def _start_pool(jobs: int, has_one_thread_each: bool) -> Any:
    """Start worker processes, which divide the cores among their threads."""
    # loky, unlike multiprocessing, does not run the caller's script again in each worker.
    from loky import ProcessPoolExecutor

    threads = os.environ.get("OMP_NUM_THREADS") or str(max(1, usable_cores() // jobs))
    environment = {"OMP_NUM_THREADS": threads}
    if has_one_thread_each:
        environment = dict.fromkeys(_THREAD_SETTINGS, "1")
    return ProcessPoolExecutor(
        jobs,
        initializer=_end_with_parent,
        initargs=(os.getpid(),),
        env=environment,
    )


def _end_with_parent(parent: int) -> None:
    """Make this worker exit when its parent does, so that it cannot write after a killed run."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def adapt(executor: Any) -> Executor:
    """Wrap a caller's executor or Dask client in the class that suits it."""
    if not hasattr(executor, "submit"):
        raise OptionError("executor must be a concurrent.futures executor or a Dask client.")
    if hasattr(executor, "nthreads"):
        return DaskClient(executor)
    dask_module = sys.modules.get("distributed.cfexecutor")
    if dask_module is not None and isinstance(executor, dask_module.ClientExecutor):
        return DaskExecutor(executor)
    return Executor(executor)


def connect(address: str) -> DaskClient:
    """Connect to the Dask scheduler at an address."""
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
    return DaskClient(client, is_ours=True)
