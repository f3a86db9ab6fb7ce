"""The whole command, from .nii.gz to .nii.gz, beside a DIPY script that does the same job."""

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from common import (
    HERE,
    Cost,
    clean_volume,
    measure,
    median,
    median_costs,
    ours,
    parser_for,
    print_table,
    with_noise,
)

import mri_denoise
from mri_denoise.methods.registry import method_names

PEER = "DIPY script"


def first_run(command: list[object], rounds: int) -> Cost:
    """With an empty compile cache each time."""

    def once() -> Cost:
        with tempfile.TemporaryDirectory() as cache:
            return measure(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})

    return median([once() for _ in range(rounds)])


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--methods", nargs="+", default=method_names())
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--first-rounds", type=int, default=3, help="runs with an empty cache")
    asked = parser.parse_args()
    clean = clean_volume(asked)
    with tempfile.TemporaryDirectory() as folder:
        noisy, out = Path(folder, "in.nii.gz"), Path(folder, "out.nii.gz")
        mri_denoise.save(replace(clean, data=with_noise(clean, asked.sigma).noisy), noisy)
        commands = {PEER: [sys.executable, HERE / "dipy_script.py", noisy, out]} | {
            name: ours("denoise", noisy, "-o", out, "--force", "-m", name) for name in asked.methods
        }
        costs = median_costs(commands, asked.rounds)
        peer = costs[PEER]

        def beside_the_peer(cost: Cost) -> list[str]:
            ratios = cost.seconds / peer.seconds, cost.cpu_seconds / peer.cpu_seconds
            return [f"{cost.seconds:.2f}", "{:.2f} ({:.2f})".format(*ratios)]

        def row(name: str) -> list[str]:
            warm = [name, *beside_the_peer(costs[name]), f"{costs[name].mib:.0f}"]
            if name == PEER:
                return [*warm, "", ""]
            return [*warm, *beside_the_peer(first_run(commands[name], asked.first_rounds))]

        ratio = "Over DIPY's (in CPU time)"
        columns = "Command", "Seconds", ratio, "Peak MiB", "First run, seconds", ratio
        print_table(columns, map(row, costs))


if __name__ == "__main__":
    main()
