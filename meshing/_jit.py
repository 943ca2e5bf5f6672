"""How kernels are compiled: cached on disk where possible, and announced when they are not cached yet."""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, event

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# `_QuickCache` leans on numba's internals, so later versions get the stock cache until the tests have passed on them.
_KNOWN_NUMBA = numba.version_info.short <= (0, 68)


class _QuickCache(caching.FunctionCache):
    """Loads machine code without setting up the compiler first, which would take a fifth of a start-up."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.runtime import rtsys

        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function that Python calls."""
    options = _OPTIONS | {"_nrt": True, "fastmath": False} | options
    try:
        dispatcher = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package nor the home folder is writable.
        return numba.njit(**options)(function)
    if _KNOWN_NUMBA:
        dispatcher._cache = _QuickCache(function)
    return dispatcher


def vector_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function whose sums may be reordered, so that they vectorize."""
    return kernel(function, fastmath={"reassoc", "contract", "nsz"})


def lean_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing, so that its slices need no reference counts."""
    return kernel(function, _nrt=False)


def helper(function: Callable[..., Any], fastmath: Any = False) -> Any:
    """Compile a function that only kernels call and that allocates nothing, so it needs no reference counts."""
    options: dict[str, Any] = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True, "fastmath": fastmath}
    return numba.njit(**options)(function)


def vector_helper(function: Callable[..., Any]) -> Any:
    return helper(function, {"contract"})


class _CompilationNotice(event.Listener):
    announced = False

    def on_start(self, event: Any) -> None:
        package = str(event.data["dispatcher"].py_func.__module__).partition(".")[0]
        if package in ("meshing", "fem2d") and not self.announced:
            self.announced = True
            logging.getLogger("meshing").warning(
                "gradhom is compiling its kernels. This takes up to half a minute, once after installing."
            )

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
