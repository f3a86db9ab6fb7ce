"""What the benchmarks share: their input, measuring a command, and printing a table."""

import argparse
import json
import math
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

import mri_denoise
from mri_denoise.io.volume import Volume
from mri_denoise.phantoms.acquisition import Acquired, Acquisition, acquire

HERE = Path(__file__).parent
NOISES = {
    "white": Acquisition(),
    "zero-filled": Acquisition(zero_fill=(2, 2, 1)),
    "multi-coil": Acquisition(coils=8),
}


class Cost(NamedTuple):
    seconds: float
    mib: float
    cpu_seconds: float = math.nan  # known only for a whole command


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("clean", type=Path, help="a 3-D image with little or no noise")
    parser.add_argument("--sigma", type=float, default=13.5, help="of the added noise (13.5)")
    parser.add_argument("--slices", default=":", metavar="FIRST:END", help="along the third axis")
    return parser


def clean_volume(asked: argparse.Namespace) -> Volume:
    volume = mri_denoise.load(asked.clean)
    if volume.data.ndim != 3:
        raise SystemExit(f"{asked.clean} is not a 3-D image.")
    first, end = (int(part) if part else None for part in asked.slices.split(":"))
    return replace(volume, data=np.asfortranarray(volume.data[:, :, first:end]))


def with_noise(volume: Volume, sigma: float, how: Acquisition = NOISES["white"]) -> Acquired:
    return acquire(volume.data, volume.spacing, replace(how, sigma=sigma))


def ours(*args: object) -> list[object]:
    return [sys.executable, "-m", "mri_denoise", *args, "--quiet"]


def measure(
    command: Sequence[object], *, family: bool = False, env: Mapping[str, str] | None = None
) -> Cost:
    """Wall time, and the peak resident memory of the largest process or of the whole `family`."""
    line = [*map(str, [sys.executable, HERE / "meter.py", "family" * family or "one", *command])]
    done = subprocess.run(line, stdout=subprocess.PIPE, env=env, check=True)
    return Cost(*json.loads(done.stdout))


def median(costs: Sequence[Cost]) -> Cost:
    return Cost(*map(statistics.median, zip(*costs, strict=True)))


def median_costs(commands: dict[str, list[object]], rounds: int) -> dict[str, Cost]:
    """Commands take turns, so that a slow spell of the machine falls on all. One round warms up."""
    costs = [{name: measure(line) for name, line in commands.items()} for _ in range(rounds + 1)]
    return {name: median([run[name] for run in costs[1:]]) for name in commands}


def best_seconds(work: Callable[[], object], rounds: int) -> float:
    """The shortest of several runs, since other work on the machine only ever adds time."""
    times = []
    for _ in range(rounds):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, each row as soon as it is known."""
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
