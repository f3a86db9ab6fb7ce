"""What a study costs: one call against many, memory against scans, and a long series' memory.

    python benchmarks/studies.py [calls] [scans] [series] [--method llt]

The inputs are phantoms in a temporary folder, which needs 2 GiB free. Exits with 1 if a target is
missed.
"""

import argparse
import math
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

MIB = 2**20
SMALL = (64, 64, 24)
SERIES = (96, 96, 60, 300)
CALLS = 100


def command(*args: object) -> list[str]:
    return [sys.executable, "-m", "mri_denoise", *map(str, args), "--quiet"]


def seconds(*args: object) -> float:
    started = time.perf_counter()
    subprocess.run(command(*args), check=True)
    return time.perf_counter() - started


def peak_mib(*args: object) -> float:
    """Resident memory of the command and its workers together, shared pages counted in each."""
    process, peak = psutil.Popen(command(*args)), 0
    while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children()]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        time.sleep(0.02)
    _, status, usage = ended
    if status:
        raise SystemExit(f"failed: {' '.join(command(*args))}")
    # The system's own record of the largest process catches a spike between two samples.
    return max(peak, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)) / MIB


def phantom(kind: str, shape: tuple[int, ...], path: Path) -> Path:
    seconds("phantom", kind, "--shape", ",".join(map(str, shape)), "-o", path)
    return path


def study(scan: Path, count: int) -> Path:
    folder = scan.with_name(f"study-{count}")
    folder.mkdir(exist_ok=True)
    for index in range(count):
        shutil.copy(scan, folder / f"{index:04}.nii.gz")
    return folder


def calls(scan: Path, method: str) -> bool:
    folder = study(scan, CALLS)
    together = seconds("denoise", folder, "-m", method, "-o", scan.with_name("together"))
    apart = sum(
        seconds("denoise", path, "-m", method, "-o", scan.with_name("apart"))
        for path in folder.iterdir()
    )
    print(f"{CALLS} scans of {'×'.join(map(str, SMALL))}: one call {together:.1f} s, ", end="")
    print(f"{CALLS} calls {apart:.1f} s, ratio {together / apart:.3f} (target: under 0.1)")
    return together < apart / 10


def scans(scan: Path, method: str) -> bool:
    peaks = {n: peak_mib("denoise", study(scan, n), "-m", method) for n in (10, 100, 1000)}
    listed = ", ".join(f"{count} scans {peak:.0f} MiB" for count, peak in peaks.items())
    print(f"Peak memory: {listed} (target: within a tenth)")
    return peaks[1000] < 1.1 * peaks[10]


def series(scan: Path, method: str) -> bool:
    path = phantom("perfusion", SERIES, scan.with_name("series.nii.gz"))
    limit = 1.5 * 4 * math.prod(SERIES) / MIB + 400
    peak = peak_mib("denoise", path, "-m", method)
    print(f"{'×'.join(map(str, SERIES))}: peak {peak:.0f} MiB (target: under {limit:.0f})")
    return peak < limit


def main() -> int:
    known = {measure.__name__: measure for measure in (calls, scans, series)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; default: all")
    parser.add_argument("--method", default="llt")
    asked = parser.parse_args()
    if unknown := set(asked.parts) - set(known):
        parser.error(f"no such part: {', '.join(unknown)}")
    with tempfile.TemporaryDirectory() as folder:
        scan = phantom("shepp-logan", SMALL, Path(folder, "small.nii.gz"))
        seconds("denoise", scan, "-m", asked.method)  # fills the compile cache
        met = [known[name](scan, asked.method) for name in dict.fromkeys(asked.parts or known)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
