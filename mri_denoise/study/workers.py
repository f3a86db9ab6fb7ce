"""Running jobs in worker processes on this machine.

Each worker has a pipe of its own. The standard pools cannot say which job killed a worker: one
death hangs `multiprocessing.Pool`, and fails every job of a `ProcessPoolExecutor`.
"""

import logging
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from mri_denoise.numerics.threads import granted_cpus, using_threads
from mri_denoise.pipeline.job import Job, Work
from mri_denoise.report.envelope import Entry
from mri_denoise.study.attempt import attempt, failure

# A forked worker starts with our imports done. Elsewhere than on Linux, forking is not safe.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
_LOGGER = logging.getLogger("mri_denoise")
_SMALL_BYTES = 4 << 20
_MOST_UNASKED = 8  # workers; each holds its own copy of the compiled code


def share_cpus(workers: int | None, threads: int | None, jobs: Sequence[Job]) -> tuple[int, int]:
    """How many workers, and threads for each, within the granted CPUs."""
    cpus = granted_cpus()
    if workers is None:
        workers = min(cpus, _MOST_UNASKED) if threads is None and all(map(_is_small, jobs)) else 1
    wanted = min(workers, len(jobs))
    if wanted == 1:
        return 1, threads or cpus
    workers = min(wanted, cpus)
    each = min(threads or cpus, cpus // workers)
    if workers < wanted or each < (threads or 1):
        _LOGGER.warning("Granted CPUs: %d, so using --jobs %d --threads %d.", cpus, workers, each)
    return workers, each


def _is_small(job: Job) -> bool:
    """Small scans gain little from threads, and several at once take little memory."""
    try:
        return sum(file.stat().st_size for item in job for file in item.scan.files) < _SMALL_BYTES
    except OSError:  # it will fail at once, and say why
        return True


def run_in_workers(
    work: Work,
    jobs: Sequence[Job],
    workers: int,
    threads: int,
    progress: Callable[[int, float], None],
) -> Generator[tuple[int, list[Entry]], None, None]:
    """Each job's index and entries, as it ends. Closing this kills the workers at once."""
    waiting, busy, said = deque(range(len(jobs))), dict[Any, _Worker](), set()
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                worker = _Worker(work, threads)
                busy[worker.pipe] = worker
                worker.give(waiting.popleft(), jobs)
            for worker in [busy[pipe] for pipe in wait(list(busy))]:
                kind, content = worker.receive()
                if kind == "progress":
                    progress(worker.index, content)
                elif kind == "log" and content not in said:
                    said.add(content)
                    _LOGGER.log(*content)
                elif kind in ("done", "died"):
                    index = worker.index
                    if kind == "done" and waiting:
                        worker.give(waiting.popleft(), jobs)
                    else:
                        busy.pop(worker.pipe).stop()
                    yield index, content if kind == "done" else failure(jobs[index], content)
    finally:
        for worker in busy.values():
            worker.stop()


class _Worker:
    def __init__(self, work: Work, threads: int) -> None:
        self.pipe, far_end = _CONTEXT.Pipe()
        self.index = -1
        arguments = far_end, work, threads, _LOGGER.getEffectiveLevel()
        self.process = _CONTEXT.Process(target=_serve, args=arguments, daemon=True)
        self.process.start()
        far_end.close()

    def give(self, index: int, jobs: Sequence[Job]) -> None:
        self.index = index
        with suppress(ConnectionError):  # `receive` will tell of its death
            self.pipe.send(jobs[index])

    def receive(self) -> tuple[str, Any]:
        try:
            return self.pipe.recv()
        except (EOFError, OSError):
            self.process.join()
        code = self.process.exitcode
        how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return "died", f"its worker died ({how}). If memory ran out, use fewer --jobs."

    def stop(self) -> None:
        self.process.kill()
        self.process.join()
        self.pipe.close()


def _serve(pipe: Connection, work: Work, threads: int, level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches us too; the parent acts on it
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    lock = threading.Lock()

    def send(kind: str, content: object) -> None:
        with lock:
            pipe.send((kind, content))

    _LOGGER.handlers, _LOGGER.propagate = [_Forwarder(send)], False
    _LOGGER.setLevel(level)
    with using_threads(threads), suppress(EOFError, ConnectionError):
        while True:
            send("done", attempt(work, pipe.recv(), lambda fraction: send("progress", fraction)))


def _end_with_parent() -> None:
    """A worker that outlived a killed run would write on, under the run that resumes it."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


class _Forwarder(logging.Handler):
    def __init__(self, send: Callable[[str, object], None]) -> None:
        super().__init__()
        self.send = send

    def emit(self, record: logging.LogRecord) -> None:
        self.send("log", (record.levelno, self.format(record)))
