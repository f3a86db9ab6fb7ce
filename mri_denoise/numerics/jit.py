"""Kernels: functions that numba compiles on their first call, and that run without the GIL.

Give each kernel one signature only (same dtypes, C order, writable arrays, on every call). A
second signature doubles the first run's wait, and `mri-denoise compile` would miss it. The tests
enforce this.
"""

import logging
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

from mri_denoise.numerics import compile_cache
from mri_denoise.numerics.cache_folders import cache_root
from mri_denoise.numerics.machine_code import Arguments, Entry, Layout, MachineCode, NeedsNumba

KERNELS: list["Kernel"] = []
BEFORE_COMPILING: list[Callable[["Kernel"], None]] = []

_loading = threading.Lock()


def kernel(function: Callable[..., None]) -> "Kernel":
    """It takes finite numbers, arrays and tuples of them, and writes its results into arrays.

    It can take views of arrays but cannot make new ones, so its caller gives it working space.
    """
    return Kernel(function, reorder=False)


def summing_kernel(function: Callable[..., None]) -> "Kernel":
    """A kernel whose sums may be reordered to vectorise. The order is fixed when compiled."""
    return Kernel(function, reorder=True)


class Kernel:
    def __init__(self, function: Callable[..., None], reorder: bool) -> None:
        self.function, self.reorder = function, reorder
        self.entries: dict[Layout, Callable[[Arguments], None]] = {}
        self.is_stored = True  # whether the cache holds all that this process compiled of it
        KERNELS.append(self)

    def __call__(self, *values: Any) -> None:
        arguments = Arguments(values)
        if not (entry := self.entries.get(arguments.layout)):
            with _loading:
                if not (entry := self.entries.get(arguments.layout)):
                    entry = self.entries[arguments.layout] = self._entry(arguments)
        entry(arguments)

    def _entry(self, arguments: Arguments) -> Callable[[Arguments], None]:
        try:
            return Entry(self.function.__name__, self._machine_code(arguments), arguments.layout)
        except NeedsNumba as error:
            logging.getLogger(__name__).debug("%s: %s", self.function.__name__, error)
        from mri_denoise.numerics.compiler import dispatcher

        _announce()
        self.is_stored, through_numba = False, dispatcher(self.function, self.reorder)
        return lambda arguments: through_numba(*arguments.values)

    def _machine_code(self, arguments: Arguments) -> MachineCode:
        key = self.function, (self.reorder, arguments.layout)
        if code := compile_cache.load(*key):
            return code
        from mri_denoise.numerics.compiler import machine_code

        for listener in BEFORE_COMPILING:
            listener(self)
        _announce()
        code = machine_code(self.function, self.reorder, arguments)
        self.is_stored &= compile_cache.store(*key, code)
        return code


@cache
def _announce() -> None:
    """Say once why this run is slower than the next will be."""
    later = "later runs reuse it" if cache_root() else "set NUMBA_CACHE_DIR to keep it"
    logging.getLogger(__name__).info("Compiling code for this processor; %s.", later)
