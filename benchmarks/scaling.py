"""How each method's time and memory grow at ten times the voxels."""

import tracemalloc
from dataclasses import replace

import numpy as np
from common import Cost, best_seconds, clean_volume, parser_for, print_table, with_noise

import mri_denoise
from mri_denoise.methods.registry import method_names


def cost_of(method: str, image: np.ndarray, spacing: tuple[float, ...]) -> Cost:
    """Memory is what the call allocates, since the interpreter's own would hide any growth."""
    seconds = best_seconds(lambda: mri_denoise.denoise(image, method, spacing), 3)
    tracemalloc.start()
    mri_denoise.denoise(image, method, spacing)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Cost(seconds, peak / 2**20)


def main() -> None:
    asked = parser_for(__doc__).parse_args()
    clean = clean_volume(asked)
    mirrored = np.pad(clean.data, [(0, 0), (0, 0), (0, 9 * clean.data.shape[2])], "symmetric")
    images = [with_noise(v, asked.sigma).noisy for v in (clean, replace(clean, data=mirrored))]

    def row(method: str) -> tuple[str, ...]:
        small, large = (cost_of(method, image, clean.spacing) for image in images)
        growth = f"{large.seconds / small.seconds:.1f}", f"{large.mib / small.mib:.1f}"
        return method, *growth, f"{large.mib * 2**20 / mirrored.size:.0f}"

    columns = ("Method", "Time grows", "Memory grows", "Bytes a voxel")
    print_table(columns, map(row, method_names()))


if __name__ == "__main__":
    main()
