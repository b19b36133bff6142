"""How kernels are compiled and cached."""

import functools
import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba

F = TypeVar("F", bound=Callable[..., Any])


@functools.cache
def _build_id() -> str:
    """A digest of all the sources that a kernel may inline, and of the CPU that it is compiled for."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for source in sorted([*package.glob("simd/*.py"), *package.glob("phy/*.py")]):
        digest.update(source.read_bytes())
    try:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system
        features = ""
    overrides = [os.environ.get(name) for name in ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES")]
    target = (numba.__version__, llvmlite.binding.get_host_cpu_name(), features, overrides)
    digest.update(repr(target).encode())
    return digest.hexdigest()[:12]


def kernel(function: F) -> F:
    """Compile an entry point: cached on disk, and run with the GIL released.

    numba names its cache files after the function. Adding the build's digest to that name cures two
    faults: numba misses a change to a helper in another file, and processes on different CPUs that
    share a home folder can race for one file. Variants for different argument types would race too,
    so call each kernel with one set of types only.
    """
    function.__qualname__ += "_" + _build_id()
    try:
        return cast(F, numba.njit(function, nogil=True, cache=True, error_model="numpy"))
    except RuntimeError:  # no folder can be written, so compile in every run
        return cast(F, numba.njit(function, nogil=True, error_model="numpy"))


def inline(function: F) -> F:
    """Compile a helper that is inlined into the kernels that call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(function, error_model="numpy", **options))
