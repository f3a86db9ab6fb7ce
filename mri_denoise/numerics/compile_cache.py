"""Compiled kernels on disk, one file each, named by all that went into them.

This stands in for numba's own cache, which cannot read a folder that it may not write to, depends
on where the source is installed, misses edits to helpers in other files, and imports the whole
compiler (and SciPy's BLAS) before it loads anything. It is the only code that relies on numba's
internals, and any failure of theirs costs a compilation, not the run.
"""

import hashlib
import logging
import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from numbers import Number
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
import numba

from mri_denoise.numerics.cache_folders import cache_root, folders_to_read

# Those of numba's settings that change the code it makes.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = hashlib.sha256().digest_size

HELPERS: set[Callable[..., Any]] = set()  # plain functions that get compiled into kernels


class KernelCache:
    """Has the methods that a numba dispatcher calls on its cache."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], options: str) -> None:
        self._function, self._options = function, options

    def load_overload(self, signature: Any, context: Any) -> Any:
        for folder in folders_to_read():
            with _tolerating_faults():
                content = (folder / self._name(signature, context)).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:  # damaged code would crash
                    return _deserialise(payload, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with _tolerating_faults():
            if (root := cache_root()) and not compiled.library.has_dynamic_globals:
                payload = _serialise(compiled)
                path = root / self._name(signature, compiled.target_context)
                _write_atomically(path, hashlib.sha256(payload).digest() + payload)

    def holds(self, signature: Any, context: Any) -> bool:
        name = self._name(signature, context)
        return any(os.access(folder / name, os.R_OK) for folder in folders_to_read())

    def flush(self) -> None:
        """There is no index to clear."""

    def _name(self, signature: Any, context: Any) -> Path:
        """A folder for each processor, since cluster nodes of several kinds may share one home."""
        target = context.codegen().magic_tuple()  # the platform, the processor and its features
        versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
        settings = [getattr(numba.config, name, None) for name in _SETTINGS]
        function = self._function
        facts = function.__module__, signature, self._options, *sorted(set(_sources(function)))
        return Path(
            f"{target[1]}-{_digest([*target, *versions, *settings])}",
            f"{function.__name__}-{_digest(facts)}.nbc",
        )


def _serialise(compiled: Any) -> bytes:
    from numba.core.serialize import dumps

    return dumps(compiled._reduce())


def _deserialise(payload: bytes, context: Any) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    if b"NRT_" in payload:  # the allocator's symbols: all that compiled code may need of numba
        rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(payload))


@contextmanager
def _tolerating_faults() -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        pass
    except Exception as error:
        logging.getLogger(__name__).debug("compile cache: %r", error)


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o755, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}")
    try:
        partial.touch(mode=0o644)
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _sources(function: Any, seen: set[Any] | None = None) -> Iterator[str]:
    """What a function's code is made from: its file, and the helpers and constants it can see."""
    seen = set() if seen is None else seen
    seen.add(function)
    yield _file_digest(function.__code__.co_filename)
    cells = (cell.cell_contents for cell in function.__closure__ or ())
    visible = dict(zip(function.__code__.co_freevars, cells, strict=True))
    if function.__module__ not in seen:
        seen.add(function.__module__)
        visible = function.__globals__ | visible
    for name, value in visible.items():
        if isinstance(value, Number):
            yield f"{function.__module__}.{name}={value}"
        elif isinstance(value, type) and hasattr(value, "_fields"):
            yield f"{name}{value._fields}"
        elif (helper := _compiled_from(value)) and helper not in seen:
            yield from _sources(helper, seen)


def _compiled_from(value: object) -> Callable[..., Any] | None:
    """The Python function behind a helper, an intrinsic or another kernel."""
    if isinstance(value, FunctionType):
        return value if value in HELPERS else None
    return getattr(value, "__wrapped__", None) if "numba" in type(value).__module__ else None


@cache
def _file_digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


def _digest(facts: Iterable[object]) -> str:
    return hashlib.sha256(" ".join(map(str, facts)).encode()).hexdigest()[:16]
