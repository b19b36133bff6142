"""Tasks on a Dask cluster, whose workers may join late or die."""

import asyncio
import contextlib
import logging
import queue
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import cloudpickle
import distributed
import distributed.comm.core

from harqsim.base.errors import InputError, RunError
from harqsim.base.version import __version__
from harqsim.execution.allocator import on_worker, this_process
from harqsim.execution.executor import drain, results

CONNECT_SECONDS = 15
_LOOK_SECONDS = 0.5
_RESUBMISSIONS = 5


def _make_runner() -> Callable[[str, bytes], tuple[bool, Any]]:
    # A nested function is pickled by value, so it runs even on a worker with another version of harqsim, or none.
    # It checks the version before it unpickles the task. The scheduler needs no harqsim at all.
    def harqsim_task(version: str, payload: bytes) -> tuple[bool, Any]:
        import pickle
        import pkgutil
        import socket

        try:
            found = pkgutil.resolve_name("harqsim:__version__")  # every release has this name
        except (ImportError, AttributeError):
            return False, f"The worker on {socket.gethostname()} has no harqsim"
        if found != version:
            return False, f"The worker on {socket.gethostname()} has harqsim {found}"
        function, args = pickle.loads(payload)
        return True, function(*args)

    return harqsim_task


@contextlib.contextmanager
def quiet_logs() -> Iterator[None]:
    """Silence Dask's logs, since its failures come back as harqsim's errors."""
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


class DaskExecutor:
    """An executor on a Dask cluster.

    `cluster` is a scheduler's address or a cluster object. Each `collect` calls `report` with the number of results
    that it returns.
    """

    task_seconds = 10.0

    def __init__(self, cluster: Any, report: Callable[[int], None] = lambda tasks: None) -> None:
        try:
            if isinstance(cluster, str):
                _knock(cluster)
            with warnings.catch_warnings(action="ignore"):
                self._client = distributed.Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, TimeoutError) as error:
            raise InputError(
                f"No Dask scheduler answers at {cluster} ({error}). Check that it runs, and its address."
            ) from None
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"--scheduler {cluster} cannot be used: {str(error).rstrip('.')}. "
                "Give tcp://HOST:PORT, or tls://HOST:PORT with Dask's keys set."
            ) from None
        self.workers = 0
        self._report, self._runner = report, _make_runner()
        self._tasks: dict[object, tuple[int, bytes, int, Any]] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._ended: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._failure: Exception | None = None
        # Fetching a lost result blocks until a worker has recomputed it. Fetching therefore has a thread of its own,
        # so that the caller can still save, and `_watch` can still check the connection.
        for work in self._fetch, self._watch:
            threading.Thread(target=self._repeat, args=(work,), daemon=True).start()

    @property
    def capacity(self) -> int:
        return 2 * self.workers

    def submit(self, ticket: int, function: Callable[..., Any], *args: Any) -> None:
        payload = cloudpickle.dumps((on_worker, (this_process(), function, *args)))
        try:
            self._send(ticket, payload, 0)
        except Exception as error:
            raise _lost(error) from None

    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        ended = results(self._ended, timeout)
        if not ended and self._failure:
            raise self._failure
        self._report(len(ended))
        return ended

    def close(self, *, wait: bool) -> None:
        self._closed.set()
        with contextlib.suppress(Exception):
            self._client.close(timeout=5 if wait else 0.5)

    def _send(self, ticket: int, payload: bytes, tries: int) -> None:
        future = self._client.submit(self._runner, __version__, payload, pure=False)
        self._tasks[future.key] = ticket, payload, tries, future
        future.add_done_callback(self._done.put)

    def _repeat(self, work: Callable[[], None]) -> None:
        try:
            while not self._closed.is_set():
                work()
        except (Exception, CancelledError) as error:
            self._failure = self._failure or (error if isinstance(error, RunError | InputError) else _lost(error))

    def _watch(self) -> None:
        if self._client.status != "running":
            raise ConnectionError("the connection closed")
        self.workers = sum(self._client.nthreads().values())
        self._closed.wait(_LOOK_SECONDS)

    def _fetch(self) -> None:
        futures = drain(self._done, _LOOK_SECONDS)
        failed = [future for future in futures if future.status == "error"]
        good = [future for future in futures if future not in failed]
        for future, (accepted, value) in zip(good, self._client.gather(good) if good else [], strict=True):
            if not accepted:
                raise InputError(f"{value}, and this is {__version__}. Install the same version on all of them.")
            self._ended.put((self._tasks.pop(future.key)[0], value))
        for future in failed:
            ticket, payload, tries, _ = self._tasks.pop(future.key)
            error = future.exception()
            if not isinstance(error, distributed.KilledWorker):
                self._ended.put((ticket, error))
            elif tries < _RESUBMISSIONS:
                self._send(ticket, payload, tries + 1)
            else:
                raise RunError("Workers keep dying on one task. See their logs, and give them more memory.")


def _knock(address: str) -> None:
    """Check that a scheduler answers: a Client that fails to start hangs for 30 s, and then prints a traceback."""

    async def connect() -> None:
        keys = distributed.Security().get_connection_args("client")
        (await distributed.comm.core.connect(address, timeout=CONNECT_SECONDS, **keys)).abort()

    thread = ThreadPoolExecutor(1)  # a notebook's own thread already runs an event loop
    try:
        thread.submit(asyncio.run, connect()).result()
    finally:
        thread.shutdown(wait=False)


def _lost(error: BaseException) -> RunError:
    cause = str(error).partition("\n")[0] or type(error).__name__
    return RunError(f"The Dask scheduler was lost ({cause}). Start it again, and run the same command to go on.")
