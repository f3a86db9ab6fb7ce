"""What a study costs: one call against many, memory against scans, and a long series' memory.

The inputs are phantoms in a temporary folder, which needs 2 GiB free.
"""

import argparse
import math
import shutil
import tempfile
from pathlib import Path

from common import measure, ours

SMALL = (64, 64, 24)
SERIES = (96, 96, 60, 300)
CALLS = 100


def phantom(kind: str, shape: tuple[int, ...], path: Path) -> Path:
    measure(ours("phantom", kind, "--shape", ",".join(map(str, shape)), "-o", path))
    return path


def study(scan: Path, count: int) -> Path:
    folder = scan.with_name(f"study-{count}")
    folder.mkdir(exist_ok=True)
    for index in range(count):
        shutil.copy(scan, folder / f"{index:04}.nii.gz")
    return folder


def calls(scan: Path, method: str) -> str:
    def seconds(source: Path, output: str) -> float:
        return measure(ours("denoise", source, "-m", method, "-o", scan.with_name(output))).seconds

    folder = study(scan, CALLS)
    together = seconds(folder, "together")
    apart = sum(seconds(path, "apart") for path in folder.iterdir())
    return (
        f"{CALLS} scans of {'×'.join(map(str, SMALL))}: one call {together:.1f} s, "
        f"{CALLS} calls {apart:.1f} s, ratio {together / apart:.3f}"
    )


def scans(scan: Path, method: str) -> str:
    lines = {count: ours("denoise", study(scan, count), "-m", method) for count in (10, 100, 1000)}
    peaks = (f"{n} scans {measure(line, family=True).mib:.0f} MiB" for n, line in lines.items())
    return f"Peak memory with workers: {', '.join(peaks)}"


def series(scan: Path, method: str) -> str:
    path = phantom("perfusion", SERIES, scan.with_name("series.nii.gz"))
    size, cost = 4 * math.prod(SERIES) / 2**20, measure(ours("denoise", path, "-m", method))
    shape = "×".join(map(str, SERIES))
    return f"{shape}, {size:.0f} MiB as float32: peak {cost.mib:.0f} MiB, {cost.seconds:.0f} s"


def main() -> None:
    known = {part.__name__: part for part in (calls, scans, series)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=known, default=list(known))
    parser.add_argument("--method", default="llt")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        scan = phantom("shepp-logan", SMALL, Path(folder, "small.nii.gz"))
        measure(ours("denoise", scan, "-m", asked.method))  # fills the compile cache
        for name in dict.fromkeys(asked.parts):
            print(known[name](scan, asked.method), flush=True)


if __name__ == "__main__":
    main()
