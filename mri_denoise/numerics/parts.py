"""Decorators for the helper functions that kernels call, and the compiler options of both."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

Function = Callable[..., Any]

# Allow fused multiply-add and assume finite values, but keep sums in the order written.
FASTMATH = frozenset({"contract", "nnan", "ninf", "nsz"})
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def inline(function: Function) -> Function:
    """A small helper, which is inlined wherever a kernel calls it. Python can still call it."""
    return _helper(function, forceinline=True)


def subroutine(function: Function) -> Function:
    """A helper that is too large to copy to every place that calls it."""
    return _helper(function, forceinline=False)


def template(function: Function) -> Function:
    """The shared body of several kernels, which is pasted into each before it is compiled.

    `inline` would give the same code, but would also spend time compiling the body by itself.
    """
    return numba.njit(function, inline="always")


def _helper(function: Function, forceinline: bool) -> Function:
    vars(function)["forceinline"] = forceinline  # so that the cache's key sees a change of it
    return register_jitable(forceinline=forceinline, fastmath=set(FASTMATH), **OPTIONS)(function)
