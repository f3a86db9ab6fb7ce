"""Compiled kernels on disk, one file each, named by their content.

This takes the place of numba's own cache, which cannot read a folder that it may not write to,
depends on where the source is installed, misses edits to helpers and constants in other files, and
imports the whole compiler before it loads anything. numba has no public way to replace its cache,
so this module uses its private one. If that fails, kernels are compiled and the run goes on.
"""

import hashlib
import logging
import pickle
import uuid
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from mri_denoise.numerics.cache_folders import cache_root, folders_to_read
from mri_denoise.numerics.cache_key import file_name, folder_name

_CHECKSUM_BYTES = hashlib.sha256().digest_size
_log = logging.getLogger(__name__)


class KernelCache:
    """The cache of one kernel. numba's dispatcher calls `load_overload` and `save_overload`."""

    cache_path = None

    def __init__(self, function: Callable[..., Any], options: object) -> None:
        self._function, self._options = function, options
        self._suits_numba = False
        self.is_stored = False  # whether a later run can load what this one compiled

    def attach(self, dispatcher: Any) -> None:
        own = getattr(dispatcher, "_cache", None)
        if own is not None and _can_replace(own):
            dispatcher._cache, self._suits_numba = self, True

    def outlook(self) -> str:
        """What the user can expect of code that is compiled now."""
        if not self._suits_numba:
            return "every run will, because the cache does not work with this release of numba"
        return "later runs reuse it" if cache_root() else "set NUMBA_CACHE_DIR to keep it"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            payload = _read_intact(self._path(signature, context))
            return payload and _deserialise(payload, context)
        except Exception as error:
            _log.debug("loading %s: %r", self._function.__name__, error)
            self._suits_numba = False
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self.is_stored = False
        if not (self._suits_numba and (root := cache_root())):
            return
        try:
            payload = _serialise(compiled)
            path = root / self._path(signature, compiled.target_context)
            _write_atomically(path, hashlib.sha256(payload).digest() + payload)
            self.is_stored = True
        except Exception as error:
            _log.debug("storing %s: %r", self._function.__name__, error)
            _say_not_stored(root)

    def _path(self, signature: Any, context: Any) -> Path:
        folder = folder_name(context.codegen().magic_tuple())
        return Path(folder, file_name(self._function, signature, self._options))

    def enable(self) -> None:
        """The cache is always on."""

    def disable(self) -> None:
        """The cache is always on."""

    def flush(self) -> None:
        """There is no index to clear."""


def _can_replace(own_cache: object) -> bool:
    """Whether numba asks no more of a cache than ours offers, and can still save compiled code."""
    from numba.core import compiler

    result = getattr(compiler, "CompileResult", None)
    asked = {name for name in dir(own_cache) if not name.startswith("_")}
    return asked <= set(dir(KernelCache)) and {"_reduce", "_rebuild"} <= set(dir(result))


def _serialise(compiled: Any) -> bytes:
    from numba.core.serialize import dumps

    if compiled.library.has_dynamic_globals:
        raise ValueError("the code refers to this process's memory")
    return dumps(compiled._reduce())


def _deserialise(payload: bytes, context: Any) -> Any:
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    rtsys.initialize(context)  # compiled code calls numba's runtime to count references to arrays
    return CompileResult._rebuild(context, *pickle.loads(payload))


@cache
def _say_not_stored(root: Path) -> None:
    _log.info("The compiled code could not be stored in %s, so the next run compiles again.", root)


def _read_intact(path: Path) -> bytes | None:
    """The first copy whose checksum is right. Damaged machine code would crash the process."""
    for folder in folders_to_read():
        try:
            content = (folder / path).read_bytes()
        except OSError:
            continue
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() == checksum:
            return payload
    return None


def _write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(mode=0o755, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}")
    try:
        partial.touch(mode=0o644)
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
