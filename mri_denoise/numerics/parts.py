"""What kernels can call. Declaring a part imports no compiler: only a kernel's first run does."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

Function = Callable[..., Any]

ROLES: dict[Function, Literal["inline", "subroutine", "template"]] = {}


def inline(function: Function) -> Function:
    """A helper for kernels to call. Import it by name, so that the compiler and the cache see it.

    To Python it stays a plain function.
    """
    ROLES[function] = "inline"
    return function


def subroutine(function: Function) -> Function:
    """A helper too large to copy to every place that calls it."""
    ROLES[function] = "subroutine"
    return function


def template(function: Function) -> Function:
    """The body of several kernels, pasted into each. `inline` would first compile it alone too."""
    ROLES[function] = "template"
    return function


@dataclass(frozen=True)
class Intrinsic:
    """Stands for a numba intrinsic in a module of `numerics`, which only the compiler imports."""

    module: str
    name: str

    def __call__(self, *_: Any) -> Any:
        raise TypeError(f"{self.name} exists only within a kernel.")
