"""Running jobs on a Dask cluster whose workers see the same files as we do."""

import logging
import os
from collections.abc import Generator, Sequence
from itertools import islice
from typing import Any

from mri_denoise.errors import UsageError
from mri_denoise.methods.contract import no_progress
from mri_denoise.numerics.threads import granted_cpus, using_threads
from mri_denoise.pipeline.job import Job, Work
from mri_denoise.report.envelope import Entry
from mri_denoise.study.attempt import attempt, failure
from mri_denoise.version import __version__

_CONNECT_SECONDS = 10
_METADATA_KEY = "mri-denoise-cpus"
_BATCH_JOB_IDS = ("SLURM_JOB_ID", "SLURM_PROCID", "PBS_JOBID", "LSB_JOBID", "JOB_ID", "SGE_TASK_ID")


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            '--scheduler needs Dask. In the project\'s folder, run: pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"no Dask scheduler answers at {address} ({error}).") from error
    if not client.nthreads():
        logging.getLogger(__name__).info("The cluster has no workers yet; waiting for one.")
    return client


def run_on_cluster(
    client: Any, work: Work, jobs: Sequence[Job], at_once: int | None, threads: int | None
) -> Generator[tuple[int, list[Entry]], None, None]:
    """Each job's index and entries, as it ends. Dask hands a dead worker's job to another."""
    from distributed import as_completed

    waiting, indices = iter(range(len(jobs))), {}
    running = as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for index in islice(waiting, count):
            task = _Task(work, jobs[index], threads, min(at_once or len(jobs), len(jobs)))
            future = client.submit(task, key=f"mri-denoise-{client.id}-{index}")
            indices[future.key] = index
            running.add(future)

    submit(at_once or len(jobs))
    for future in running:
        index = indices.pop(future.key)
        try:
            entries = future.result()
        except Exception as error:
            entries = failure(jobs[index], _why(error))
        future.release()
        yield index, entries
        if client.status == "running":
            submit(1)
    for index in waiting:
        yield index, failure(jobs[index], "the scheduler was lost. Use --resume to carry on.")


def _why(error: Exception) -> str:
    if type(error).__name__ == "KilledWorker":
        return "every worker that took it died. If memory ran out, give the workers more."
    return f"the cluster could not run it ({type(error).__name__}: {error})."


class _Task:
    """A plain class, because Dask takes tuples and dataclasses among a task's arguments apart."""

    def __init__(self, work: Work, job: Job, threads: int | None, at_once: int) -> None:
        self.work, self.job, self.version = work, job, __version__
        self.threads, self.at_once = threads, at_once

    def __call__(self) -> list[Entry]:
        if self.version != __version__:
            return failure(self.job, f"its worker has version {__version__}, not {self.version}.")
        threads = self.threads or max(1, granted_cpus() // min(_tasks_on_our_cpus(), self.at_once))
        with using_threads(threads):
            return attempt(self.work, self.job, no_progress)


def _tasks_on_our_cpus() -> int:
    """How many tasks this worker, and the others that share its CPUs, can run at once.

    Asked for each task, since workers come and go. Each leaves word with the scheduler of which
    CPUs it has, and one on this machine that has not yet done so is taken to share ours.
    """
    from distributed import get_client, get_worker
    from distributed.comm import get_address_host

    worker, client, ours = get_worker(), get_client(), _cpu_grant()
    client.set_metadata([_METADATA_KEY, worker.address], ours)
    grants, host = client.get_metadata([_METADATA_KEY]), get_address_host(worker.address)
    sharing = (
        count
        for address, count in client.nthreads().items()
        if get_address_host(address) == host and grants.get(address, ours) == ours
    )
    return max(sum(sharing), worker.state.nthreads)


def _cpu_grant() -> str:
    """Differs between workers that are pinned apart, or that a batch system gave CPUs apiece."""
    affinity = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    return str((affinity, [os.environ.get(name) for name in _BATCH_JOB_IDS]))
