"""A kernel's entry point: it unpacks one record of arguments, and calls the kernel as numba would.

Doing that in Python takes about 30 µs a call, and a series of small volumes makes 20,000 calls.
"""

import ctypes
from typing import Any

import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir

from mri_denoise.numerics.machine_code import (
    ENTRY,
    ArrayObject,
    Layout,
    stored_kinds,
    target_machine,
)

ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")  # numba's

_BYTE, _INT = ir.IntType(8), ir.IntType(32)
_SIZE = ir.IntType(8 * ctypes.sizeof(ctypes.c_ssize_t))
_POINTER = _BYTE.as_pointer()
_FLOATS = {"f": ir.FloatType(), "d": ir.DoubleType()}


def entry_point(symbol: str, convention: Any, layout: Layout) -> bytes:
    """An object file. It raises unless the kernel's type, `convention`, is what is assumed here."""
    machine, module = target_machine(), ir.Module()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    kinds = stored_kinds(layout)
    record = ir.LiteralStructType(map(_stored_type, kinds))
    entry = ir.Function(module, ir.FunctionType(_INT, [record.as_pointer()]), ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    values = [builder.alloca(_POINTER), builder.alloca(_POINTER)]  # the result and the exception
    for position, kind in enumerate(kinds):
        value = builder.load(builder.gep(entry.args[0], [_INT(0), _INT(position)]))
        values += _array_fields(builder, value, *kind[:2]) if isinstance(kind, tuple) else [value]
    arguments = [_as(builder, *pair) for pair in zip(values, convention.args, strict=True)]
    builder.ret(builder.call(ir.Function(module, convention, symbol), arguments))
    parsed = llvm.parse_assembly(str(module))
    parsed.verify()
    return bytes(machine.emit_object(parsed))


def _stored_type(kind: Any) -> Any:
    if isinstance(kind, tuple):
        return _POINTER
    return _FLOATS.get(kind.char, ir.IntType(8 * kind.itemsize))


def _array_fields(builder: Any, array: Any, dtype: np.dtype, ndim: int) -> list[Any]:
    """The values of ARRAY_FIELDS, read from a NumPy array."""

    def pointer(field: Any, to: Any) -> Any:
        place = builder.gep(array, [_SIZE(field.offset)])
        return builder.load(builder.bitcast(place, to.as_pointer().as_pointer()))

    def sizes(field: Any) -> list[Any]:
        first = pointer(field, _SIZE)
        return [builder.load(builder.gep(first, [_SIZE(axis)])) for axis in range(ndim)]

    shape, count = sizes(ArrayObject.dimensions), _SIZE(1)
    for length in shape:
        count = builder.mul(count, length)
    fields = {
        "meminfo": [_POINTER(None)],
        "parent": [_POINTER(None)],
        "nitems": [count],
        "itemsize": [_SIZE(dtype.itemsize)],
        "data": [pointer(ArrayObject.data, _BYTE)],
        "shape": shape,
        "strides": sizes(ArrayObject.strides),
    }
    return [value for name in ARRAY_FIELDS for value in fields[name]]


def _as(builder: Any, value: Any, wanted: Any) -> Any:
    if isinstance(value.type, ir.PointerType) and isinstance(wanted, ir.PointerType):
        return builder.bitcast(value, wanted)
    if value.type != wanted:
        raise TypeError(f"an unknown calling convention, with {wanted} for {value.type}")
    return value
