"""Holding BLAS to one thread, since its own threads would change the order of its sums."""

import os
import sys
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Within the block BLAS uses one thread. Blocks may nest, and may overlap on many threads."""
    libraries = _blas_libraries(len(sys.modules))
    # Some builds of BLAS have one thread count for the process, and some one for each thread.
    with _shared_limit.held(libraries), libraries.limit(limits=1):
        yield


@lru_cache(maxsize=1)
def _blas_libraries(imported_modules: int) -> ThreadpoolController:
    """The search takes milliseconds, so it is repeated only when an import may have added one."""
    return ThreadpoolController().select(user_api="blas")


class _SharedLimit:
    """The limit on a process-wide thread count, which lasts until the last call has ended.

    If each call set and restored the count by itself, the first to end would lift the limit for
    the others, and the last could restore the limit in place of the caller's own count.
    threadpoolctl lets only the thread that set a limit lift it, so a helper thread does both.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: list[int] = []  # a thread's identity, once for each block that it is in
        self._limited: set[str] = set()  # the files of the libraries that are limited now
        self._limits = ExitStack()
        self._helper = ThreadPoolExecutor(1, thread_name_prefix="mri-denoise-blas")

    @contextmanager
    def held(self, libraries: ThreadpoolController) -> Iterator[None]:
        self._holders.append(threading.get_ident())
        try:
            with self._lock:
                self._extend_to(libraries)
            yield
        finally:
            with self._lock:
                self._holders.remove(threading.get_ident())
                self._lift_if_unused()

    def restart_in_child(self) -> None:
        """A forked child has only the thread that forked it, so other calls will never end."""
        self._holders = [holder for holder in self._holders if holder == threading.get_ident()]
        self._helper = ThreadPoolExecutor(1, thread_name_prefix="mri-denoise-blas")
        self._lock = threading.Lock()
        if not self._holders:
            self._limited.clear()
            self._limits.close()

    def _extend_to(self, libraries: ThreadpoolController) -> None:
        """Each call may bring new ones, because SciPy loads a BLAS of its own when it is used."""
        threaded = {each["filepath"] for each in libraries.info() if each["num_threads"] != 1}
        if new := threaded - self._limited:
            self._limited |= new
            chosen = libraries.select(filepath=list(new))
            self._helper.submit(lambda: self._limits.enter_context(chosen.limit(limits=1))).result()

    def _lift_if_unused(self) -> None:
        if self._limited and not self._holders:
            self._limited.clear()
            self._helper.submit(self._limits.close).result()


_shared_limit = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_shared_limit.restart_in_child)
