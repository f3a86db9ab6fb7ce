"""One run for quality.py, in a process of its own so that its peak memory is its own."""

import pickle
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from peers import PEERS, Case


def run(name: str, case: Case, setting: tuple[object, ...]) -> np.ndarray:
    if name in PEERS:
        return PEERS[name].run(case, *setting)
    import mri_denoise

    return mri_denoise.denoise(case.noisy, name, case.spacing).array


def main(job: Path) -> None:
    """Replace the job in the file by its result. A small first run takes imports off the clock."""
    name, case, setting = pickle.loads(job.read_bytes())
    middle = tuple(slice(max(n // 2 - 10, 0), n // 2 + 10) for n in case.noisy.shape)
    run(name, replace(case, noisy=case.noisy[middle].copy()), setting)
    started = time.perf_counter()
    result = run(name, case, setting)
    job.write_bytes(pickle.dumps((time.perf_counter() - started, result)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
