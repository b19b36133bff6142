"""Tuning glibc's malloc. This cannot be undone, so it is done only in the harqsim command and on Dask workers."""

import ctypes
import functools
import os
import platform
from collections.abc import Callable
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names


def on_worker(driver: tuple[str, int], function: Callable[..., Any], *args: Any) -> Any:
    """Call `function` on a Dask worker, after tuning malloc unless the worker is a thread of the `driver` process.

    `driver` is the host name and process id of the process that submitted the task.
    """
    if this_process() != driver:
        keep_freed_memory()
    return function(*args)


def this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()


@functools.cache
def keep_freed_memory() -> None:
    """Set malloc's mmap and trim thresholds to the highest values that glibc's own adjustment can reach.

    With lower ones, glibc returns the arrays of each chunk of packets to the system, and the next chunk's arrays cause
    page faults. That costs a third of the speed on Dask's workers, which start with a very low threshold.
    """
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
