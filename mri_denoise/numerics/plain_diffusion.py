"""The commonest Perona-Malik step in one pass: one channel, face neighbours, uniform noise.

It computes what the general kernel in `diffusion` does, in under half the time.
"""

import numpy as np

from mri_denoise.numerics.conductance import decay
from mri_denoise.numerics.jit import inline, kernel

STRETCH = 1024  # voxels that a loop covers: long, yet its buffers fit the first-level cache


@inline
def _flow(change: np.float32, scale: np.float32, rate: np.float32, rational: bool) -> np.float32:
    square = scale * change * change
    return rate * change / (np.float32(1) + square) if rational else rate * change * decay(square)


@inline
def _flows(
    flows: np.ndarray,
    near: np.ndarray,
    far: np.ndarray,
    scale: np.float32,
    rate: np.float32,
    rational: bool,
) -> None:
    for i in range(flows.size):
        flows[i] = _flow(far[i] - near[i], scale, rate, rational)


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
    plane, rows = height * width, max(STRETCH // width, 1)
    scale_z, rate_z = scales[0], rates[0]
    # Each buffer starts with the flows that lead into the stretch; those that leave it follow.
    along_x = np.zeros(rows * width + 1, np.float32)
    along_y = np.zeros(rows * width + width, np.float32)
    along_z = np.zeros(plane, np.float32)
    for z in range(max(start - 1, 0), stop):
        up = plane if (z + 1) * plane < image.size else 0
        for y in range(0, height, rows):
            at, count = z * plane + y * width, min(rows, height - y) * width
            u, above, from_below = image[at:], image[at + up :], along_z[y * width :]
            _flows(along_x[1:count], u, u[1:], scales[2], rates[2], rational)
            for i in range(width, count + 1, width):
                along_x[i] = 0
            ahead, inside = along_y[width:], count if y + rows < height else count - width
            _flows(ahead[:inside], u, u[width:], scales[1], rates[1], rational)
            for i in range(inside, count):
                ahead[i] = 0
            # The plane before `start` is another thread's, and is run only for its upward flows.
            new = out[at:] if z >= start else out[at + plane :]
            for i in range(count):
                upward = _flow(above[i] - u[i], scale_z, rate_z, rational)
                in_plane = (along_x[i + 1] - along_x[i]) + (ahead[i] - along_y[i])
                new[i] = u[i] + (in_plane + (upward - from_below[i]))
                from_below[i] = upward
            last_row = along_y[count:]
            for i in range(width):
                along_y[i] = last_row[i]
