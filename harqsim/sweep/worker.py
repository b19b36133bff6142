"""What a task does on a Dask worker before its own work."""

import ctypes
import functools
import os
import platform
from collections.abc import Callable
from typing import Any

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names


def keeping_memory(function: Callable[..., Any], *args: Any) -> Any:
    _keep_freed_memory()
    return function(*args)


@functools.cache
def _keep_freed_memory() -> None:
    """Give glibc back the thresholds that it would reach by itself.

    Dask starts workers with a setting that returns all freed memory to the system at once. Every
    chunk's arrays would then be faulted in afresh, which costs a third of the speed.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(_M_TRIM_THRESHOLD, 64 * 2**20)
