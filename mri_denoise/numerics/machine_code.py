"""Loading and calling a compiled kernel without numba, whose import takes longer than a small scan.

A kernel is a plain function in an object file. Its entry point takes one C struct, which holds the
numbers among the arguments and the addresses of the arrays' Python objects.
"""

import ctypes
import struct
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding as llvm

ENTRY = "mri_denoise_entry"

_NUMBERS = {bool: np.dtype(bool), int: np.dtype(np.int64), float: np.dtype(np.float64)}
_SUCCESS = (0, -2)  # numba's statuses for a value returned, and for None
_SYMBOLS_OF_NUMBA = (b"numba_", b"__svml_")

Layout = tuple[Any, ...]  # tells apart all that numba would compile apart


class NeedsNumba(Exception):
    """A library is not as assumed here, so numba must call the kernel itself."""


class MachineCode(NamedTuple):
    """Two object files."""

    entry_point: bytes
    kernel: bytes


class ArrayObject(ctypes.Structure):
    """The start of PyArrayObject, in NumPy's C interface."""

    _fields_ = (
        ("head", ctypes.c_byte * object.__basicsize__),
        ("data", ctypes.c_void_p),
        ("nd", ctypes.c_int),
        ("dimensions", ctypes.c_void_p),
        ("strides", ctypes.c_void_p),
    )


class Arguments:
    """Those of one call: arrays, numbers, and tuples of them."""

    def __init__(self, values: tuple[Any, ...]) -> None:
        self.values = values  # keeps the arrays alive
        self.words: list[Any] = []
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
                words.append(id(value))
            elif isinstance(value, tuple):
                kinds.append(" ".join(getattr(value, "_fields", ())) or len(value))
                self._spread(value)
            else:
                kinds.append(
                    value.dtype if isinstance(value, np.generic) else _NUMBERS[type(value)]
                )
                words.append(value)


class Entry:
    """Machine code in memory. It runs without the GIL."""

    def __init__(self, name: str, code: MachineCode, layout: Layout) -> None:
        _check_array_object()
        try:
            self._name, self._engine = name, _linked(code)
            address = self._engine.get_function_address(ENTRY)
        except Exception as error:
            raise NeedsNumba(repr(error)) from error
        if not address:
            raise NeedsNumba("the linker finds no entry point")
        self._function = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p)(address)
        codes = ("P" if isinstance(kind, tuple) else kind.char for kind in stored_kinds(layout))
        self._record = struct.Struct("".join(codes))

    def __call__(self, arguments: Arguments) -> None:
        if self._function(self._record.pack(*arguments.words)) not in _SUCCESS:
            raise RuntimeError(f"the kernel {self._name} raised an exception.")


def stored_kinds(layout: Layout) -> list[Any]:
    """What the struct holds: a tuple describes an array, and a dtype a number."""
    return [kind for kind in layout if isinstance(kind, tuple | np.dtype)]


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(jit=True)


def _check_array_object() -> None:
    """NumPy may have been upgraded since the cache was filled."""
    array = np.empty((2, 3, 5))
    seen, axes = ArrayObject.from_address(id(array)), ctypes.c_ssize_t * array.ndim
    if not (
        (seen.data, seen.nd) == (array.ctypes.data, array.ndim)
        and tuple(axes.from_address(seen.dimensions)) == array.shape
        and tuple(axes.from_address(seen.strides)) == array.strides
    ):
        raise NeedsNumba("NumPy's arrays have an unknown form")


def _linked(code: MachineCode) -> Any:
    """An engine of its own: kernels from different processes may use the same names."""
    # On Linux, the linker finds the C library's functions itself. Elsewhere numba supplies some.
    if sys.platform != "linux" or any(name in code.kernel for name in _SYMBOLS_OF_NUMBA):
        from mri_denoise.numerics.compiler import supply_symbols

        supply_symbols()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    for object_file in (code.kernel, code.entry_point):
        engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    return engine
