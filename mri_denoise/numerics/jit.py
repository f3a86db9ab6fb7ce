"""The decorators that compile kernels, and the on-disk cache of what they compile.

Give each kernel one signature only (same dtypes, C order, writable arrays, on every call). A
second signature doubles the first run's wait, and numba's cache is not safe when two processes
add different signatures at once. The tests enforce this.
"""

import hashlib
import logging
import os
import platform
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import event

# Fused multiply-add and no NaN checks, but no reordering: sums keep the order written.
_FASTMATH = {"contract", "nnan", "ninf", "nsz"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

KERNELS: list[Any] = []


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call, without the GIL, and cache. Its inputs must be finite."""
    return _compiled(function, _FASTMATH)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel whose sums may be reordered to vectorise. The order is fixed when compiled."""
    return _compiled(function, _FASTMATH | {"reassoc"})


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper for kernels to call. Import it by name, so that editing it refreshes the cache."""
    return numba.njit(function, forceinline=True, fastmath=_FASTMATH, **_OPTIONS)


def _compiled(function: Callable[..., Any], fastmath: set[str]) -> Callable[..., Any]:
    compiled = numba.njit(function, fastmath=fastmath, **_OPTIONS)
    KERNELS.append(compiled)
    if (root := cache_root()) is None:
        return compiled
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _fingerprint(function))
    try:
        compiled.enable_caching()
        _tolerate_cache_faults(compiled._cache)
    except RuntimeError:  # numba found nowhere to write after all
        pass
    finally:
        numba.config.CACHE_DIR = users_folder
    return compiled


def _tolerate_cache_faults(store: Any) -> None:
    """A full disk or a damaged cache file costs a compilation, not the run."""

    def guarded(action: Callable[..., Any]) -> Callable[..., Any]:
        def attempt(*args: Any) -> Any:
            try:
                return action(*args)
            except Exception as error:
                logging.getLogger(__name__).debug("compile cache: %r", error)
                with suppress(OSError):
                    store.flush()  # a damaged index would also stop the next save
                return None

        return attempt

    store.load_overload = guarded(store.load_overload)
    store.save_overload = guarded(store.save_overload)


def _fingerprint(function: Callable[..., Any]) -> str:
    """What numba's own staleness check misses: other files' helpers, and these options.

    The processor is part of it because cluster nodes of several kinds may share one home.
    """
    made_by_numba = (v for v in function.__globals__.values() if "numba" in type(v).__module__)
    helpers = (value.__wrapped__ for value in made_by_numba if hasattr(value, "__wrapped__"))
    files = {__file__, *(helper.__code__.co_filename for helper in helpers)}
    files.discard(function.__code__.co_filename)
    facts = [_processor(), *(_digest(file) for file in sorted(files))]
    return hashlib.sha256(" ".join(facts).encode()).hexdigest()[:16]


@cache
def _processor() -> str:
    try:
        features = llvmlite.binding.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return f"{platform.machine()} {llvmlite.binding.get_host_cpu_name()} {features}"


@cache
def _digest(file: str) -> str:
    return hashlib.sha256(Path(file).read_bytes()).hexdigest()


@cache
def cache_root() -> Path | None:
    """The first folder that we may write to, or None to compile on every run."""
    for folder in _cache_candidates():
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_candidates() -> Iterator[Path]:
    for key in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(key):
            yield Path(os.environ[key], "mri-denoise")
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (Path.home raises without a home)
    if home.is_absolute() and home.is_dir():
        yield home / ".cache" / "mri-denoise"
    if hasattr(os, "getuid"):
        try:
            private = Path(tempfile.gettempdir(), f"mri-denoise-cache-{os.getuid()}")
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        # Cached code gets executed, so a folder that another user could have planted will not do.
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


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
