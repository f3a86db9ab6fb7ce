"""Filling the compile cache on several processes, since numba compiles on one thread only.

Many warm-up runs need the same kernel. The first process to reach it claims it; any other puts its
run off to the next round, and takes up one that needs something else.
"""

import logging
import multiprocessing
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

from numba.core import event

from mri_denoise.numerics.jit import KERNELS, is_cached
from mri_denoise.numerics.threads import thread_count, using_threads
from mri_denoise.pipeline.warm_up import WarmUp

_MOST_PROCESSES = 16  # each holds a compiler of its own, and few more kernels can start at once


class Outcome(NamedTuple):
    finished: bool
    compiled: dict[str, bool]  # each kernel that the run compiled, and whether it was stored


def precompile(runs: Sequence[WarmUp], progress: Callable[[float], None]) -> dict[str, bool]:
    """Each kernel that had to be compiled, and whether the cache now holds it."""
    compiled: dict[str, bool] = {}
    waiting, done = list(runs), 0
    # A forked process starts with our imports done. Elsewhere than on Linux, forking is not safe.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    with ProcessPoolExecutor(min(thread_count(), _MOST_PROCESSES), context, _prepare) as pool:
        while waiting:
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as claims:
                put_off = []
                for outcome in pool.map(_attempt, waiting, [Path(claims)] * len(waiting)):
                    compiled |= outcome.compiled
                    put_off.append(not outcome.finished)
                    done += outcome.finished
                    progress(done / len(runs))
            waiting = list(compress(waiting, put_off))
    return compiled


def _prepare() -> None:
    """Leave the talking to the parent, and end when it does."""

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    logging.disable()
    threading.Thread(target=end_with_parent, daemon=True).start()


def _attempt(run: WarmUp, claims: Path) -> Outcome:
    claimer = _Claimer(claims)
    try:
        with using_threads(1), event.install_listener("numba:compile", claimer):
            run.run()
    except _ClaimedElsewhere:
        finished = False
    else:
        finished = True
    return Outcome(finished, {_name(kernel): is_cached(kernel) for kernel in claimer.compiled})


class _ClaimedElsewhere(BaseException):
    """Not an Exception, which a method or numba might handle."""


class _Claimer(event.Listener):
    def __init__(self, claims: Path) -> None:
        self.compiled: list[Any] = []
        self._claims, self._depth = claims, 0

    def on_start(self, happening: Any) -> None:
        kernel = happening.data["dispatcher"]
        if kernel in KERNELS:
            if not self._depth:  # a kernel that another calls is part of that one's claim
                try:
                    (self._claims / _name(kernel)).touch(exist_ok=False)
                except FileExistsError:
                    raise _ClaimedElsewhere from None
            self.compiled.append(kernel)
            self._depth += 1

    def on_end(self, happening: Any) -> None:
        self._depth -= happening.data["dispatcher"] in self.compiled


def _name(kernel: Any) -> str:
    return f"{kernel.__module__}.{kernel.__name__}"
