"""The decorators that compile kernels.

Give each kernel one signature only (same dtypes, C order, writable arrays, on every call). A
second signature doubles the first run's wait, and `mri-denoise compile` would miss it. The tests
enforce this.
"""

import logging
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event, options
from numba.extending import register_jitable

from mri_denoise.errors import UsageError
from mri_denoise.numerics.cache_folders import cache_root
from mri_denoise.numerics.compile_cache import HELPERS, KernelCache

# Fused multiply-add and no NaN checks, but no reordering: sums keep the order written.
_FASTMATH = {"contract", "nnan", "ninf", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Counting references to arrays is atomic, so threads that share an array would wait on each other
# at every view of it. The switch is private to numba. Helpers inherit it from their kernel.
_UNCOUNTED = {"_nrt": False} if hasattr(options.DefaultOptions, "_nrt") else {}

KERNELS: list[Any] = []


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache.

    Its inputs must be finite. It can take views of arrays, but cannot make new ones.
    """
    return _compiled(function, _FASTMATH, _OPTIONS | _UNCOUNTED)


def allocating_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that makes its own working space, and so waits for numba's allocator to load."""
    return _compiled(function, _FASTMATH, _OPTIONS)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered to vectorise. The order is fixed when compiled."""
    return _compiled(function, _FASTMATH | {"reassoc"}, _OPTIONS | _UNCOUNTED)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper for kernels to call. Import it by name, so that editing it refreshes the cache.

    To Python it stays a plain function: a compiled entry would cost more than the helper does.
    """
    HELPERS.add(function)
    return register_jitable(forceinline=True, fastmath=_FASTMATH, **_OPTIONS)(function)


def template(function: Callable[..., Any]) -> Callable[..., Any]:
    """The body of several kernels, pasted into each. `inline` would first compile it alone too."""
    return numba.njit(function, inline="always")


def _compiled(
    function: Callable[..., Any], fastmath: set[str], settings: dict[str, Any]
) -> Callable[..., Any]:
    if numba.config.DISABLE_JIT:
        return _refuse
    compiled = numba.njit(function, fastmath=fastmath, **settings)
    if hasattr(compiled, "_cache"):  # private to numba: without it, every run compiles
        compiled._cache = KernelCache(function, f"{sorted(fastmath)} {settings}")
    KERNELS.append(compiled)
    return compiled


def is_cached(kernel: Any) -> bool:
    """Whether another process could load this kernel as it is compiled here."""
    cache = getattr(kernel, "_cache", None)
    return cache is not None and all(cache.holds(s, kernel.targetctx) for s in kernel.signatures)


def _refuse(*_: Any) -> None:
    """Kernels are written in LLVM's vectors, which have no meaning to the interpreter."""
    raise UsageError("mri-denoise cannot run with numba's compiler off. Unset NUMBA_DISABLE_JIT.")


class _Announcer(event.Listener):
    """Says once why this run is slower than the next will be."""

    announced = False

    def on_start(self, happening: Any) -> None:
        if not self.announced and happening.data["dispatcher"] in KERNELS:
            self.announced = True
            later = "later runs reuse it" if cache_root() else "set NUMBA_CACHE_DIR to keep it"
            logging.getLogger(__name__).info("Compiling code for this processor; %s.", later)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
