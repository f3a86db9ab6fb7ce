"""The kernel that inverts the mean of a magnitude image."""

import numpy as np

from mri_denoise.numerics.jit import kernel


@kernel
def invert_mean_rows(
    rows: np.ndarray, levels: np.ndarray, excess: np.ndarray, keep: float, start: int, stop: int
) -> None:
    """`excess` is `noise.rician.excess_table`; its last entry is the squared noise floor."""
    zero, last = np.float32(0), np.float32(excess.size - 1)
    floor_squared = excess[excess.size - 1]
    for r in range(start, stop):
        row, level = rows[r], levels[r % len(levels)]
        for x in range(row.size):
            mean, variance = max(row[x], zero), level[x] * level[x]
            lowest = floor_squared * variance
            place = last * lowest / max(mean * mean, lowest)
            index = np.uint32(min(place, last - np.float32(1)))
            below = excess[index]
            offset = below + (place - np.float32(index)) * (excess[index + np.uint32(1)] - below)
            row[x] = max(np.sqrt(max(mean * mean - offset * variance, zero)), keep * mean)
