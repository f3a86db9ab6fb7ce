"""What the diffusion operators share: explicit time steps, and steady states with fidelity."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from mri_denoise.numerics.jit import inline, summing_kernel
from mri_denoise.numerics.threads import run_split

_INNER_REDUCTION = 0.3  # each linear system is solved only this far: the next one replaces it
_MAX_SWEEPS = 200
_PATIENCE = 3  # iterations without a new smallest change, after which the guide is slowed
_LEAST_SHARE = 0.25


class Step(NamedTuple):
    """new = u + dt·A(u) + pull·(target − u) + momentum·(u − the image before u)."""

    dt: float
    pull: float = 0.0
    momentum: float = 0.0


class Flow(Protocol):
    """A nonlinear diffusion operator A on images of one shape, (channel, z, y, x)."""

    bound: float  # no eigenvalue of −A is larger, so explicit steps are stable up to 2 / bound

    def freeze(self, guide: np.ndarray) -> None:
        """Take the conductance from `guide`, which must not change until the next call."""

    def step(self, image: np.ndarray, out: np.ndarray, step: Step, target: np.ndarray) -> None:
        """Write the new image to `out`, which with momentum must hold the one before `image`."""


def face_weights(shape: Sequence[int], spacing: Sequence[float]) -> np.ndarray:
    """1 / h² for z, y and x, or 0 for an axis of length one."""
    return np.array([(n > 1) / h**2 for n, h in zip(shape[-3:], spacing, strict=True)], np.float32)


def evolve(
    flow: Flow, image: np.ndarray, dt: float, count: int, progress: Callable[[float], None]
) -> np.ndarray:
    """Take `count` (at least one) forward Euler steps of u_t = A(u). `image` is left as it is."""
    buffers = np.empty_like(image), np.empty_like(image)
    for index in range(count):
        flow.freeze(image)
        flow.step(image, buffers[index % 2], Step(dt), image)
        image = buffers[index % 2]
        progress((index + 1) / count)
    return image


def picard(
    flow: Flow, start: np.ndarray, target: np.ndarray, fidelity: float
) -> Iterator[tuple[np.ndarray, float]]:
    """Lagged-diffusivity iterations towards A(u) + fidelity·(target − u) = 0, without end.

    Yields each image, which the next overwrites, and its RMS change. The caller may alter
    `target` between iterations.
    """
    guide, image, other = start.copy(), start.copy(), np.empty_like(start)
    steps = _chebyshev_steps(fidelity, flow.bound)
    share, smallest, stalled = 1.0, math.inf, 0
    while True:
        flow.freeze(guide)
        for step in steps:
            flow.step(image, other, step, target)
            image, other = other, image
        change = catch_up(guide, image, share)
        yield image, change
        # With central differences no energy falls, and voxels at an edge can swing for ever.
        smallest, stalled = min(smallest, change), 0 if change < smallest else stalled + 1
        if stalled == _PATIENCE:
            share, stalled = max(share / 2, _LEAST_SHARE), 0


def _chebyshev_steps(fidelity: float, bound: float) -> list[Step]:
    """The fastest polynomial iteration for a matrix with eigenvalues in fidelity + [0, bound].

    Unlike conjugate gradients it needs no inner products, so a sweep is one pass over the image.
    """
    centre = fidelity + bound / 2
    spread = bound / 2 / centre
    steps, omega, error = [Step(1 / centre, fidelity / centre)], 2.0, spread
    while error > _INNER_REDUCTION and len(steps) < _MAX_SWEEPS:
        omega = 1 / (1 - spread**2 * omega / 4)
        error *= spread * omega / 2
        steps.append(Step(omega / centre, omega * fidelity / centre, omega - 1))
    return steps


def converge(
    iterations: Iterator[tuple[np.ndarray, float]],
    tolerance: float,
    limit: int,
    progress: Callable[[float], None],
) -> tuple[np.ndarray, int, bool]:
    """The last image, the iterations taken, and whether one changed it by under `tolerance`."""
    image, first = next(iterations)
    count, change, done = 1, first, 0.0
    while change > tolerance and count < limit:
        closer = math.log(first / change) / math.log(first / tolerance) if tolerance else 0.0
        done = max(done, count / limit, closer)
        progress(done)
        image, change = next(iterations)
        count += 1
    return image, count, change <= tolerance


def catch_up(old: np.ndarray, new: np.ndarray, share: float = 1.0) -> float:
    """Move `old` this share of the way to `new`, and return the RMS of the whole way."""
    rows = old.reshape(-1, old.shape[-1])
    squares = np.empty(len(rows), np.float32)
    run_split(
        _catch_up_rows, len(rows), old.size,
        rows, new.reshape(rows.shape), np.float32(1 - share), squares,
    )  # fmt: skip
    return math.sqrt(squares.sum(dtype=np.float64) / old.size)


@summing_kernel
def _catch_up_rows(
    old: np.ndarray, new: np.ndarray, lag: np.float32, squares: np.ndarray, start: int, stop: int
) -> None:
    for row in range(start, stop):
        total, behind, ahead = np.float32(0), old[row], new[row]
        for x in range(behind.size):
            gap = ahead[x] - behind[x]
            total += gap * gap
            behind[x] = ahead[x] - lag * gap
        squares[row] = total


@inline
def begin_step(
    out: np.ndarray, u: np.ndarray, target: np.ndarray, pull: np.float32, momentum: np.float32
) -> None:
    """Fill a stretch of `out` with every term of a Step but dt·A(u)."""
    if momentum != 0:
        for i in range(out.size):
            out[i] = u[i] + (pull * (target[i] - u[i]) + momentum * (u[i] - out[i]))
    else:  # `out` may hold anything, even NaN
        for i in range(out.size):
            out[i] = u[i] + pull * (target[i] - u[i])


@inline
def rows_around(
    volume: np.ndarray, row: int, padded: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A row's two neighbours along z and two along y, mirrored at the borders.

    The row itself is copied into `padded`, with its ends repeated.
    """
    depth, height, width = volume.shape
    z, y = row // height, row % height
    own = volume[z, y]
    padded[0], padded[width + 1] = own[0], own[width - 1]
    for x in range(width):
        padded[x + 1] = own[x]
    below, above = volume[max(z - 1, 0), y], volume[min(z + 1, depth - 1), y]
    return below, above, volume[z, max(y - 1, 0)], volume[z, min(y + 1, height - 1)]
