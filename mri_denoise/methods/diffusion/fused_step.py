"""The commonest Perona-Malik step in one pass: one channel, face neighbours, uniform noise.

It computes what the general kernel in `diffusion` does, in a fraction of the time.
"""

from typing import Any

import numpy as np

from mri_denoise.methods.diffusion.conductance import decay
from mri_denoise.numerics.jit import inline, kernel
from mri_denoise.numerics.lanes import (
    LANES,
    PREFETCH,
    load,
    prefetch,
    readable,
    shifted,
    splat,
    store,
)


@inline
def _flow(change: Any, scale: np.float32, rate: Any, rational: bool) -> Any:
    square = scale * change * change
    return rate * change / (1 + square) if rational else rate * change * decay(square)


@kernel
def plain_step_planes(
    image: np.ndarray,
    out: np.ndarray,
    height: int,
    width: int,
    scales: np.ndarray,
    rates: np.ndarray,
    rational: bool,
    start: int,
    stop: int,
) -> None:
    """Arrays are flat. For each of z, y and x, `scales` is 1 / (κh)² and `rates` is dt / h²."""
    plane, last_row = height * width, (height - 1) * width
    scale_z, scale_y, scale_x = scales[0], scales[1], scales[2]
    # Nothing flows out of the end of a row, or out of the last row.
    rates_x, rates_y = np.zeros(width + LANES, np.float32), np.zeros(2 * LANES, np.float32)
    for i in range(width + LANES):
        rates_x[i] = rates[2] if (i + 1) % width else 0
    for i in range(LANES):
        rates_y[i] = rates[1]
    along_y = np.zeros(width + plane + LANES, np.float32)
    along_z = np.zeros(plane + LANES, np.float32)
    spill, advance = np.empty(LANES, np.float32), LANES % width
    for z in range(max(start - 1, 0), stop):
        u, rate_z = readable(image, z * plane, 2 * plane + LANES), rates[0]
        if (z + 1) * plane == image.size:
            rate_z = np.float32(0)
        # The plane before `start` is another thread's, and is run only for its upward flows.
        new, before, column = out[max(z, start) * plane :], splat(0), 0
        for i in range(0, plane, LANES):
            prefetch(u, i + plane + PREFETCH)
            prefetch(new, i + PREFETCH)
            here, rate_y = load(u, i), load(rates_y, min(max(i + LANES - last_row, 0), LANES))
            flow_x = _flow(load(u, i + 1) - here, scale_x, load(rates_x, column), rational)
            flow_y = _flow(load(u, i + width) - here, scale_y, rate_y, rational)
            flow_z = _flow(load(u, i + plane) - here, scale_z, rate_z, rational)
            store(along_y, i + width, flow_y)
            in_plane = (flow_x - shifted(before, flow_x)) + (flow_y - load(along_y, i))
            result = here + (in_plane + (flow_z - load(along_z, i)))
            store(along_z, i, flow_z)
            if i + LANES <= plane:
                store(new, i, result)
            else:
                store(spill, 0, result)
            before, column = flow_x, column + advance
            column -= width if column >= width else 0
        whole = plane - plane % LANES
        for i in range(whole, plane):
            new[i] = spill[i - whole]
