"""How kernels are compiled and cached."""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core.caching import FunctionCache, NullCache
from numba.core.codegen import get_host_cpu_features

F = TypeVar("F", bound=Callable[..., Any])
_LOG = logging.getLogger("harqsim")


def cpu_features() -> str:
    """The CPU features that kernels are compiled for, such as "+avx2,-avx512f"."""
    return str(get_host_cpu_features() if numba.config.CPU_FEATURES is None else numba.config.CPU_FEATURES)


@functools.cache
def _build_id(folder: Path) -> str:
    """A digest of the CPU, and of all the source that a kernel in `folder` may inline: that folder's, and simd's."""
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for source in sorted({*package.glob("simd/*.py"), *folder.glob("*.py")}):
        digest.update(source.read_bytes())
    target = numba.__version__, numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(), cpu_features()
    digest.update(repr(target).encode())
    return digest.hexdigest()[:12]


class _NoCache(NullCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> None:
        _LOG.info("Compiling. No cache folder can be written, so every run does; set NUMBA_CACHE_DIR to one that can.")


class _Cache(FunctionCache):  # type: ignore[misc]
    """numba's cache, except that a damaged or full one only costs the time to compile."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _LOG.info("Compiling for this CPU. That takes up to a minute, once.")
        return found

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:
            cause = getattr(error, "strerror", None) or error
            _LOG.info(f"The compiled code cannot be kept ({cause}). Set NUMBA_CACHE_DIR to a folder with room.")


def kernel(function: F) -> F:
    """Compile an entry point: cached on disk, and run with the GIL released.

    numba names its cache files after the function. Adding the build's digest to that name cures two
    faults: numba misses a change to a helper in another file, and processes on different CPUs that
    share a home folder can race for one file. Variants for different argument types would race too,
    so call each kernel with one set of types only.
    """
    function.__qualname__ += "_" + _build_id(Path(function.__code__.co_filename).parent)
    compiled = numba.njit(function, nogil=True, error_model="numpy")
    try:
        compiled._cache = _Cache(function)
    except (RuntimeError, OSError):  # no folder can be written, so compile in every run
        compiled._cache = _NoCache()
    return cast(F, compiled)


def kernel_for(*constants: int) -> Callable[[F], F]:
    """Return a decorator like `kernel` for a closure over `constants`.

    LLVM unrolls the loops that the constants bound. Each set of constants gets its own cache file.
    """

    def decorate(function: F) -> F:
        function.__qualname__ = "_".join([function.__name__, *map(str, constants)])
        return kernel(function)

    return decorate


def inline(function: F) -> F:
    """Compile a helper that is inlined into the kernels that call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, numba.njit(function, error_model="numpy", **options))


def helper(function: F) -> F:
    """Compile a helper that is too long to inline, and is called too seldom for that to matter."""
    return cast(F, numba.njit(function, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True))
