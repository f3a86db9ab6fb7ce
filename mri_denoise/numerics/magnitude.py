"""The kernel that removes the noise floor from a smoothed magnitude image."""

import numpy as np

from mri_denoise.numerics.jit import kernel


@kernel
def remove_floor_rows(
    space: np.ndarray,
    rows: np.ndarray,
    levels: np.ndarray,
    excess: np.ndarray,
    floor: float,
    keep: float,
    darkest: float,
    start: int,
    stop: int,
) -> None:
    """See `noise.rician.remove_bias`.

    `excess` holds mean² − signal² at even steps of (floor / mean)² from 0 to 1. It, `floor` and
    `darkest` are in units of the local sigma. `space` is working space for one row.
    """
    last = np.float32(excess.size - 1)
    for r in range(start, stop):
        row, level = rows[r], levels[r % len(levels)]
        # The look-up has a loop of its own, because it keeps the compiler from vectorising.
        for x in range(row.size):
            ratio = floor * level[x] / max(row[x], floor * level[x])
            space[x] = last * ratio * ratio
        for x in range(row.size):
            place = space[x]
            index = np.uint32(min(place, last - np.float32(1)))
            below = excess[index]
            space[x] = below + (place - np.float32(index)) * (excess[index + np.uint32(1)] - below)
        for x in range(row.size):
            sigma = level[x]
            mean = max(row[x], floor * sigma)
            signal = np.sqrt(mean * mean - space[x] * sigma * sigma)
            row[x] = max(min(signal, row[x]), keep * row[x], darkest * sigma)
