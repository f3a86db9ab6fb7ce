"""The whole command, from .nii.gz to .nii.gz, beside a DIPY script that does the same job."""

import os
import statistics
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from common import HERE, Cost, clean_volume, measure, ours, parser_for, print_table, with_noise

import mri_denoise
from mri_denoise.methods.registry import method_names

PEER = "DIPY script"


def median_costs(commands: dict[str, list[object]], rounds: int) -> dict[str, Cost]:
    """Commands take turns, so that a slow spell of the machine falls on all. One round warms up."""
    costs = [{name: measure(line) for name, line in commands.items()} for _ in range(rounds + 1)]
    return {
        name: Cost(*map(statistics.median, zip(*(run[name] for run in costs[1:]), strict=True)))
        for name in commands
    }


def first_run_seconds(command: list[object]) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return measure(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}).seconds


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--methods", nargs="+", default=method_names())
    parser.add_argument("--rounds", type=int, default=5)
    asked = parser.parse_args()
    clean = clean_volume(asked)
    with tempfile.TemporaryDirectory() as folder:
        noisy, out = Path(folder, "in.nii.gz"), Path(folder, "out.nii.gz")
        mri_denoise.save(replace(clean, data=with_noise(clean, asked.sigma).noisy), noisy)
        commands = {PEER: [sys.executable, HERE / "dipy_script.py", noisy, out]} | {
            name: ours("denoise", noisy, "-o", out, "--force", "-m", name) for name in asked.methods
        }
        costs = median_costs(commands, asked.rounds)
        rows = (
            (
                name,
                f"{cost.seconds:.2f}",
                f"{cost.seconds / costs[PEER].seconds:.2f}",
                f"{cost.mib:.0f}",
                "" if name == PEER else f"{first_run_seconds(commands[name]):.1f}",
            )
            for name, cost in costs.items()
        )
        print_table(("Command", "Seconds", "Over DIPY's", "Peak MiB", "First run, seconds"), rows)


if __name__ == "__main__":
    main()
