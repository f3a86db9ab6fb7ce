"""Compiled kernels on disk, one file each, named by all that went into them.

This stands in for numba's own cache, which cannot read a folder that it may not write to, depends
on where the source is installed, misses edits to helpers in other files, and imports the whole
compiler before it loads anything. Any fault here costs a compilation, not the run.
"""

import hashlib
import logging
import marshal
import os
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from numbers import Number
from pathlib import Path
from types import FunctionType
from typing import Any

import llvmlite
from llvmlite import binding as llvm

from mri_denoise.numerics.cache_folders import cache_root, folders_to_read
from mri_denoise.numerics.machine_code import MachineCode
from mri_denoise.numerics.parts import ROLES

# Those of numba's settings that change the code it makes, and the file that may hold them too.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO", "ENABLE_AVX")
_SETTINGS_FILE = Path(".numba_config.yaml")
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def load(function: Callable[..., Any], variant: object) -> MachineCode | None:
    for folder in folders_to_read():
        with _tolerating_faults():
            content = (folder / _name(function, variant)).read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(payload).digest() == checksum:  # damaged code would crash
                return MachineCode(*marshal.loads(payload))
    return None


def store(function: Callable[..., Any], variant: object, code: MachineCode) -> bool:
    """Whether that succeeded."""
    with _tolerating_faults():
        if root := cache_root():
            payload = marshal.dumps(tuple(code))
            content = hashlib.sha256(payload).digest() + payload
            _write_atomically(root / _name(function, variant), content)
            return True
    return False


def _name(function: Callable[..., Any], variant: object) -> Path:
    facts = function.__module__, variant, _machinery(), *sorted(set(_sources(function)))
    return Path(_target(), f"{function.__name__}-{_digest(facts)}.nbc")


@cache
def _target() -> str:
    """A folder for each processor, since cluster nodes of several kinds may share one home."""
    name = os.environ.get("NUMBA_CPU_NAME", llvm.get_host_cpu_name())
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if name == "generic" else _host_features())
    versions = sys.implementation.cache_tag, metadata.version("numba"), llvmlite.__version__
    settings = [os.environ.get(f"NUMBA_{setting}") for setting in _SETTINGS]
    settings += [_file_digest(_SETTINGS_FILE)] if _SETTINGS_FILE.is_file() else []
    return f"{name}-{_digest([llvm.get_process_triple(), features, *versions, *settings])}"


def _host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot tell on some systems, and numba then asks for none
        return ""


@cache
def _machinery() -> str:
    """The intrinsics, the compiler's options and the calling convention all lie in this folder."""
    return _digest(map(_file_digest, sorted(Path(__file__).parent.glob("*.py"))))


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
    yield _file_digest(Path(function.__code__.co_filename))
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
        elif isinstance(value, FunctionType) and value in ROLES and value not in seen:
            yield from _sources(value, seen)


@cache
def _file_digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()


def _digest(facts: Iterable[object]) -> str:
    return hashlib.sha256(" ".join(map(str, facts)).encode()).hexdigest()[:16]
