"""Compiling kernels with numba. A run whose kernels are all in the cache does not import this.

It relies on numba's internals, as `entry_llvm` does on its calling convention. If they change,
kernels run through numba's public interface instead, and every run compiles them.
"""

from collections.abc import Callable, Iterator
from functools import cache
from importlib import import_module
from types import CodeType, FunctionType
from typing import Any

import numba
from numba.core import options
from numba.extending import register_jitable

from mri_denoise.errors import UsageError
from mri_denoise.numerics.entry_llvm import ARRAY_FIELDS, entry_point
from mri_denoise.numerics.machine_code import Arguments, MachineCode, NeedsNumba
from mri_denoise.numerics.parts import ROLES, Intrinsic

# Fused multiply-add and no NaN checks, but no reordering: sums keep the order written.
_FASTMATH = {"contract", "nnan", "ninf", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# No allocator, and so no counting of references to arrays. That is atomic, and threads that share
# an array would wait on each other at every view of it.
_OPTIONS |= {"_nrt": False} if hasattr(getattr(options, "DefaultOptions", None), "_nrt") else {}


def machine_code(function: Callable[..., Any], reorder: bool, arguments: Arguments) -> MachineCode:
    signature = tuple(map(numba.typeof, arguments.values))
    compiled = dispatcher(function, reorder, no_cpython_wrapper=True)
    compiled.compile(signature)
    if compiled.nopython_signatures[0].return_type != numba.none:
        raise TypeError(f"{function.__name__} must write its result into an array.")
    try:
        return _extracted(compiled.overloads[signature], arguments)
    except Exception as error:
        raise NeedsNumba(repr(error)) from error


def dispatcher(function: Callable[..., Any], reorder: bool, **settings: bool) -> Any:
    if numba.config.DISABLE_JIT:  # LLVM's vectors have no meaning to the interpreter
        raise UsageError(
            "mri-denoise cannot run with numba's compiler off. Unset NUMBA_DISABLE_JIT."
        )
    fastmath = _FASTMATH | {"reassoc"} if reorder else _FASTMATH
    return numba.njit(_with_parts(function), fastmath=fastmath, **_OPTIONS, **settings)


@cache
def supply_symbols() -> None:
    """Have numba tell the linker of its own functions, which it does before it first compiles."""
    numba.njit(lambda: None).targetctx.codegen()


def _extracted(result: Any, arguments: Arguments) -> MachineCode:
    context, described = result.target_context, result.fndesc
    convention = context.call_conv.get_function_type(described.restype, described.argtypes)
    array = context.data_model_manager[numba.float32[::1]]
    if any(array.get_field_position(name) != at for at, name in enumerate(ARRAY_FIELDS)):
        raise ValueError("an array has other fields")
    _, _, (kernel, _) = result.library.serialize_using_object_code()
    if result.library.has_dynamic_globals or b"NRT_" in kernel:
        raise ValueError("it refers to this process's memory, or to numba's allocator")
    return MachineCode(entry_point(described.llvm_func_name, convention, arguments.layout), kernel)


def _with_parts(function: Any) -> FunctionType:
    """A copy of a function, which sees numba's own objects where it sees our parts."""
    visible = function.__globals__
    used = {name: visible[name] for name in _names(function.__code__) if name in visible}
    parts = {name: _for_numba(value) for name, value in used.items() if _is_part(value)}
    return FunctionType(
        function.__code__, visible | parts, None, function.__defaults__, function.__closure__
    )


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _is_part(value: object) -> bool:
    return isinstance(value, Intrinsic) or (isinstance(value, FunctionType) and value in ROLES)


@cache
def _for_numba(part: Any) -> Any:
    if isinstance(part, Intrinsic):
        return getattr(import_module(f"{__package__}.{part.module}"), part.name)
    if ROLES[part] == "template":
        return numba.njit(_with_parts(part), inline="always")
    if ROLES[part] == "subroutine":
        return dispatcher(part, reorder=False, no_cpython_wrapper=True)
    return register_jitable(forceinline=True, fastmath=_FASTMATH, **_OPTIONS)(_with_parts(part))
