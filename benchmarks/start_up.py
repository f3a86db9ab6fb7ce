"""A call on a small scan with a full cache, beside the import of numba, nibabel and typer."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

from common import median_costs, ours, print_table

BASELINE = "import numba, nibabel, typer"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scan = Path(folder, "in.nii.gz")
        phantom = ours("phantom", "shepp-logan", "--shape", "64,64,24", "-o", scan)
        subprocess.run([*map(str, phantom)], check=True)
        commands = {
            BASELINE: [sys.executable, "-c", BASELINE],
            "denoise, 64×64×24": ours("denoise", scan, "--force"),
        }
        costs = median_costs(commands, asked.rounds)
    base = costs[BASELINE]
    rows = (
        (
            name,
            f"{cost.seconds:.2f}",
            f"{cost.seconds / base.seconds:.2f}",
            f"{cost.cpu_seconds / base.cpu_seconds:.2f}",
        )
        for name, cost in costs.items()
    )
    print_table(("Command", "Seconds", "Over the imports'", "The same in CPU time"), rows)


if __name__ == "__main__":
    main()
