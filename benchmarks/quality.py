"""PSNR, SSIM, time and peak memory of every method, beside the peers that are installed.

Our methods run once with their defaults, and must find the noise. A peer is told the true noise,
runs at each of its settings, with and without exact bias removal, and is shown at its best.
"""

import pickle
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import HERE, NOISES, Cost, clean_volume, measure, parser_for, print_table, with_noise
from peers import PEERS, Case, installed

from mri_denoise.methods.registry import method_names
from mri_denoise.metrics.reference import reference_scores
from mri_denoise.noise.rician import remove_bias


def run_alone(name: str, case: Case, setting: tuple[object, ...]) -> tuple[np.ndarray, Cost]:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job")
        job.write_bytes(pickle.dumps((name, case, setting)))
        whole = measure([sys.executable, HERE / "contender.py", job])
        seconds, result = pickle.loads(job.read_bytes())
    return result, Cost(seconds, whole.mib)


def unbiased(image: np.ndarray, sigma: float, coils: int) -> np.ndarray:
    scaled = np.array(image[None] / sigma, np.float32, order="C")
    remove_bias(scaled, np.ones((1, 1, image.shape[-1]), np.float32), coils, 0.0)
    return scaled[0] * sigma


def attempts(name: str, case: Case, coils: int) -> Iterator[tuple[np.ndarray, Cost]]:
    if name not in PEERS:
        run_alone(name, case, ())  # fills the compile cache
        yield run_alone(name, case, ())
        return
    for setting in PEERS[name].settings:
        image, cost = run_alone(name, case, setting)
        yield image, cost
        yield unbiased(image, case.sigma, coils), cost


def rows(names: list[str], case: Case, truth: np.ndarray, coils: int) -> Iterator[list[str]]:
    def row(name: str, scores: dict, *costs: str) -> list[str]:
        return [name, f"{scores['psnr']:.2f}", f"{scores['ssim']:.3f}", *costs]

    yield row("(noisy)", reference_scores(case.noisy, truth), "", "")
    for name in names:
        scored = ((reference_scores(i, truth), cost) for i, cost in attempts(name, case, coils))
        scores, cost = max(scored, key=lambda attempt: attempt[0]["psnr"])
        yield row(name, scores, f"{cost.seconds:.2f}", f"{cost.mib:.0f}")


def main() -> None:
    parser, names = parser_for(__doc__), method_names() + installed()
    parser.add_argument("--noises", nargs="+", choices=NOISES, default=list(NOISES))
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="NAME")
    asked = parser.parse_args()
    clean = clean_volume(asked)
    for kind in asked.noises:
        how = NOISES[kind]
        made = with_noise(clean, asked.sigma, how)
        case = Case(made.noisy, clean.spacing, made.sigma, how.zero_fill)
        columns = (f"{kind.capitalize()} noise", "PSNR, dB", "SSIM", "Seconds", "Peak MiB")
        print_table(columns, rows(asked.only, case, made.truth, how.coils))


if __name__ == "__main__":
    main()
