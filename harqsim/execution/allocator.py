"""The C allocator's settings. They cannot be undone, so they are only for processes that are ours."""

import ctypes
import functools
import os
import platform
from collections.abc import Callable
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names


def on_worker(driver: tuple[str, int], function: Callable[..., Any], *args: Any) -> Any:
    """Run a task on a Dask worker, which may be a thread of the `driver` process."""
    if this_process() != driver:
        keep_freed_memory()
    return function(*args)


def this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@functools.cache
def keep_freed_memory() -> None:
    """Give glibc the highest thresholds that it can reach by itself.

    With lower ones it returns a chunk's arrays to the system, and the next chunk's are faulted in afresh. That
    costs a third of the speed on Dask's workers, which start with a very low one.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
