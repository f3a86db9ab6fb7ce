"""Loading and calling a compiled kernel without numba, whose import takes longer than a small scan.

A kernel is a plain function in an object file. It takes its arguments in numba's calling
convention, with tuples and arrays spread out into numbers. `compiler` checks each kernel against
what is assumed here.
"""

import ctypes
import sys
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding as llvm

ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")

_NUMBERS = {bool: np.dtype(bool), int: np.dtype(np.int64), float: np.dtype(np.float64)}
_SUCCESS = (0, -2)  # numba's statuses for a value returned, and for None
_SYMBOLS_OF_NUMBA = (b"numba_", b"__svml_")

Layout = tuple[Any, ...]  # tells apart all that numba would compile apart


class NeedsNumba(Exception):
    """This numba or llvmlite is not as assumed here, so numba must call the kernel itself."""


class MachineCode(NamedTuple):
    symbol: str
    object_file: bytes


class Arguments:
    """Those of one call: arrays, numbers, and tuples of them."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values  # keeps the arrays alive
        self.words: list[int | float] = []
        self._kinds: list[Any] = []
        self._spread(values)
        self.layout: Layout = tuple(self._kinds)

    def _spread(self, values: Sequence[Any]) -> None:
        kinds, words = self._kinds, self.words
        for value in values:
            if isinstance(value, np.ndarray):
                flags = value.flags
                order = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
                kinds.append((value.dtype, value.ndim, order, flags.writeable))
                words += 0, 0, value.size, value.itemsize, value.ctypes.data
                words += value.shape + value.strides
            elif isinstance(value, tuple):
                kinds.append(" ".join(getattr(value, "_fields", ())) or len(value))
                self._spread(value)
            elif isinstance(value, np.generic):
                kinds.append(value.dtype)
                words.append(value.item())
            else:
                kinds.append(_NUMBERS[type(value)])
                words.append(value)


def parameter_types(layout: Layout) -> Iterator[Any]:
    """The C types of a kernel's parameters. The first two point at its result and its exception."""
    pointer, size = ctypes.c_void_p, ctypes.c_ssize_t
    yield from (pointer, pointer)
    for kind in layout:
        if isinstance(kind, tuple):
            yield from (pointer, pointer, size, size, pointer, *[size] * (2 * kind[1]))
        elif isinstance(kind, np.dtype):
            yield np.ctypeslib.as_ctypes_type(kind)


class Entry:
    """Machine code in memory. It runs without the GIL."""

    def __init__(self, code: MachineCode, layout: Layout) -> None:
        try:
            self._symbol, self._engine = code.symbol, _linked(code.object_file)
            address = self._engine.get_function_address(code.symbol)
        except Exception as error:
            raise NeedsNumba(repr(error)) from error
        if not address:
            raise NeedsNumba(f"the linker does not find {code.symbol}")
        self._function = ctypes.CFUNCTYPE(ctypes.c_int32, *parameter_types(layout))(address)
        self._unread = (ctypes.c_void_p * 1)()

    def __call__(self, arguments: Arguments) -> None:
        if self._function(self._unread, self._unread, *arguments.words) not in _SUCCESS:
            raise RuntimeError(f"the kernel {self._symbol} raised an exception.")


def _linked(object_file: bytes) -> Any:
    """An engine of its own: kernels from different processes may use the same names."""
    # On Linux, the linker finds the C library's functions itself. Elsewhere numba supplies some.
    if sys.platform != "linux" or any(name in object_file for name in _SYMBOLS_OF_NUMBA):
        from mri_denoise.numerics.compiler import supply_symbols

        supply_symbols()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine
