"""The interface of an executor, and the executor on this machine's threads."""

import queue
import threading
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from harqsim.simd.buffers import reuse_buffers

T = TypeVar("T")


class Executor(Protocol):
    task_seconds: float  # how long a task should take, for its overhead not to matter

    @property
    def workers(self) -> int:
        """The number of tasks that can run at once, just now."""

    @property
    def capacity(self) -> int:
        """The number of tasks to keep submitted, so that no worker has to wait for its next one."""

    def submit(self, ticket: int, function: Callable[..., Any], *args: Any) -> None: ...

    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        """Return the tickets and results of the tasks that have ended, or raise what a task raised."""

    def close(self, *, wait: bool) -> None: ...


def drain(source: "queue.SimpleQueue[T]", timeout: float) -> list[T]:
    """Take all items from a queue, after waiting up to `timeout` seconds for the first."""
    items = []
    try:
        items.append(source.get(timeout=timeout))
        while True:
            items.append(source.get_nowait())
    except queue.Empty:
        return items


def results(ended: "queue.SimpleQueue[tuple[int, Any]]", timeout: float) -> list[tuple[int, Any]]:
    """Take the (ticket, result) pairs of finished tasks from `ended`, waiting up to `timeout` seconds for one.

    A task's exception is raised only if there is no good result to return. Otherwise it is put back for a later call.
    """
    items = drain(ended, timeout)
    good = [item for item in items if not isinstance(item[1], BaseException)]
    for item in items:
        if isinstance(item[1], BaseException):
            if not good:
                raise item[1]
            ended.put(item)
    return good


class Threads:
    """An executor on daemon threads, which, unlike concurrent.futures, do not hold up an exit after Ctrl-C."""

    task_seconds = 0.25

    def __init__(self, workers: int) -> None:
        self.workers, self.capacity = workers, workers + max(1, workers // 4)
        self._tasks: queue.SimpleQueue[tuple[int, Callable[..., Any], tuple[Any, ...]] | None] = queue.SimpleQueue()
        self._ended: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        self._threads = [threading.Thread(target=self._work, daemon=True) for _ in range(workers)]
        for thread in self._threads:
            thread.start()

    def submit(self, ticket: int, function: Callable[..., Any], *args: Any) -> None:
        self._tasks.put((ticket, function, args))

    def collect(self, timeout: float) -> list[tuple[int, Any]]:
        return results(self._ended, timeout)

    def close(self, *, wait: bool) -> None:
        drain(self._tasks, 0)
        for _ in self._threads:
            self._tasks.put(None)
        for thread in self._threads if wait else []:
            thread.join()

    def _work(self) -> None:
        reuse_buffers()
        while task := self._tasks.get():
            ticket, function, args = task
            try:
                self._ended.put((ticket, function(*args)))
            except BaseException as error:
                self._ended.put((ticket, error))
