"""The commonest Perona-Malik step in one pass: one channel, face neighbours, uniform noise.

It computes what the general kernel in `perona_malik_operator` does, in a fraction of the time.
"""

from typing import Any

import numpy as np

from mri_denoise.methods.diffusion.conductance import exp_negative
from mri_denoise.numerics.jit import allocating_kernel, inline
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
def _flux(difference: Any, scale: np.float32, rate: Any, rational: bool) -> Any:
    square = scale * difference * difference
    return (
        rate * difference / (1 + square) if rational else rate * difference * exp_negative(square)
    )


@allocating_kernel
def fused_step_planes(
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
    fluxes_y = np.zeros(width + plane + LANES, np.float32)
    fluxes_z = np.zeros(plane + LANES, np.float32)
    spill, advance = np.empty(LANES, np.float32), LANES % width
    for z in range(max(start - 1, 0), stop):
        u, rate_z = readable(image, z * plane, 2 * plane + LANES), rates[0]
        if (z + 1) * plane == image.size:
            rate_z = np.float32(0)
        # The plane before `start` is another thread's, and is run only for its upward fluxes.
        new, before, column = out[max(z, start) * plane :], splat(0), 0
        for i in range(0, plane, LANES):
            prefetch(u, i + plane + PREFETCH)
            prefetch(new, i + PREFETCH)
            here, rate_y = load(u, i), load(rates_y, min(max(i + LANES - last_row, 0), LANES))
            flux_x = _flux(load(u, i + 1) - here, scale_x, load(rates_x, column), rational)
            flux_y = _flux(load(u, i + width) - here, scale_y, rate_y, rational)
            flux_z = _flux(load(u, i + plane) - here, scale_z, rate_z, rational)
            store(fluxes_y, i + width, flux_y)
            in_plane = (flux_x - shifted(before, flux_x)) + (flux_y - load(fluxes_y, i))
            result = here + (in_plane + (flux_z - load(fluxes_z, i)))
            store(fluxes_z, i, flux_z)
            if i + LANES <= plane:
                store(new, i, result)
            else:
                store(spill, 0, result)
            before, column = flux_x, column + advance
            column -= width if column >= width else 0
        whole = plane - plane % LANES
        for i in range(whole, plane):
            new[i] = spill[i - whole]
