"""Minimising ½‖u − f‖² + Σ weight·level·|D u| by accelerated projection on the dual.

D is a difference of some order along each axis. The norm is either the sum over axes (llt) or the
Euclidean norm across them (rof). The image is u = f − Dᵀp, and the dual p is found by Beck and
Teboulle's fast gradient projection. Every axis is treated alike, so their order does not matter.

Arrays are flat. A dual field is zero wherever its difference would reach past the border, and has
zeros in front of it; Dᵀ can then run across the ends of rows without a branch.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mri_denoise.numerics.jit import kernel, summing_kernel
from mri_denoise.numerics.threads import run_split

_TAPS = {1: (-1, 1, 0, 0), 2: (1, -2, 1, 0), 3: (-1, 3, -3, 1)}


@dataclass(frozen=True)
class Penalty:
    order: int
    scales: Sequence[float]  # of the difference along each of the four axes; 0 leaves one out
    isotropic: bool


class VariationSolver:
    """Holds the dual between calls, so that solving again at a nearby weight starts close."""

    def __init__(self, image: np.ndarray, level: np.ndarray, penalty: Penalty) -> None:
        axes = [a for a in range(4) if penalty.scales[a] > 0 and image.shape[a] > penalty.order]
        self._shape, self._penalty = image.shape, penalty
        self._noisy = image.reshape(-1)
        self._levels = level.reshape(-1, image.shape[3])
        self._taps = np.array(_TAPS[penalty.order], np.float32)
        self._scales = np.array([penalty.scales[a] for a in axes], np.float32)
        # Per axis: the distance between neighbours, and the axis's length.
        self._axes = np.array(
            [(math.prod(image.shape[a + 1 :]), image.shape[a]) for a in axes], np.int64
        ).reshape(-1, 2)
        padding = 3 * int(self._axes[:, 0].max(initial=0))
        self._dual = np.zeros((len(axes), padding + image.size), np.float32)
        self._ahead = np.zeros(self._dual.shape, np.float32)  # the dual, extrapolated
        self._image = np.zeros(image.size + padding, np.float32)
        self._image[: image.size] = self._noisy
        self._change = np.zeros(image.size // image.shape[3], np.float32)
        self._started = False

    def solve(
        self, weight: float, tolerance: float, limit: int, progress: Callable[[float], None]
    ) -> tuple[np.ndarray, int, bool]:
        """The image, the iterations taken, and whether one changed it by under `tolerance` (RMS).

        The image is overwritten by the next call.
        """
        if self._started:
            np.copyto(self._ahead, self._dual)
        self._started = True
        count, converged, t, first = 0, not len(self._axes), 1.0, None
        while count < limit and not converged:
            count += 1
            t, previous = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
            self._ascend(weight, (previous - 1) / t)
            change = self._update_image(self._ahead)
            converged = change <= tolerance and count > 1
            first = first or change
            if change > tolerance > 0 and first > tolerance:
                progress(max(count / limit, math.log(first / change) / math.log(first / tolerance)))
        if count:
            self._update_image(self._dual)
        return self._image[: self._noisy.size].reshape(self._shape), count, converged

    def _ascend(self, weight: float, momentum: float) -> None:
        scales, order = self._scales, self._penalty.order
        if self._penalty.isotropic:
            bounds, steps = np.full_like(scales, weight), scales / (4**order * np.sum(scales**2))
        else:  # each axis has its own bound, so weak axes need only a small share of the step
            bounds, steps = weight * scales, scales / (4**order * np.sum(scales))
        run_split(
            _ascend_rows, self._change.size, self._noisy.size,
            self._image, self._dual, self._ahead, self._levels, self._axes, self._taps, order,
            steps.astype(np.float32), bounds.astype(np.float32), self._penalty.isotropic,
            np.float32(momentum),
        )  # fmt: skip

    def _update_image(self, dual: np.ndarray) -> float:
        factors = self._scales if self._penalty.isotropic else np.ones_like(self._scales)
        run_split(
            _image_rows, self._change.size, self._noisy.size,
            self._image, self._noisy, dual, self._axes, self._taps, factors, self._change,
        )  # fmt: skip
        return math.sqrt(self._change.sum(dtype=np.float64) / self._noisy.size)


@kernel
def _ascend_rows(
    image: np.ndarray,
    dual: np.ndarray,
    ahead: np.ndarray,
    levels: np.ndarray,
    axes: np.ndarray,
    taps: np.ndarray,
    order: int,
    steps: np.ndarray,
    bounds: np.ndarray,
    isotropic: bool,
    momentum: float,
    start: int,
    stop: int,
) -> None:
    """One projected gradient step from `ahead` into `dual`, and the next extrapolation."""
    width, padding = levels.shape[1], 3 * axes[0, 0]
    c0, c1, c2, c3 = taps[0], taps[1], taps[2], taps[3]
    norm = np.zeros(width, np.float32)
    for row in range(start, stop):
        at, level = row * width, levels[row % len(levels)]
        for a in range(len(axes)):
            stride, length, step = axes[a, 0], axes[a, 1], steps[a]
            reach = width if at // stride % length < length - order else 0
            u0, u1 = image[at:], image[at + stride :]
            u2, u3 = image[at + 2 * stride :], image[at + 3 * stride :]
            q = ahead[a, padding + at :]
            for x in range(width - order if stride == 1 and length == width else reach):
                q[x] += step * (c0 * u0[x] + c1 * u1[x] + c2 * u2[x] + c3 * u3[x])
            if isotropic:
                for x in range(width):
                    norm[x] += q[x] * q[x]
        if isotropic:
            radius = bounds[0]
            for x in range(width):
                limit = radius * level[x]
                norm[x] = limit / max(np.sqrt(norm[x]), limit)
        for a in range(len(axes)):
            p, q, bound = dual[a, padding + at :], ahead[a, padding + at :], bounds[a]
            for x in range(width):
                limit = bound * level[x]
                new = q[x] * norm[x] if isotropic else min(max(q[x], -limit), limit)
                q[x] = new + momentum * (new - p[x])
                p[x] = new
        if isotropic:
            for x in range(width):
                norm[x] = 0


@summing_kernel
def _image_rows(
    image: np.ndarray,
    noisy: np.ndarray,
    dual: np.ndarray,
    axes: np.ndarray,
    taps: np.ndarray,
    factors: np.ndarray,
    change: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """u = f − Dᵀp, and each row's squared change."""
    width, padding = noisy.size // change.size, dual.shape[1] - noisy.size
    removed = np.zeros(width, np.float32)
    for row in range(start, stop):
        at = row * width
        for a in range(len(axes)):
            stride, here, k = axes[a, 0], padding + at, factors[a]
            c0, c1, c2, c3 = k * taps[0], k * taps[1], k * taps[2], k * taps[3]
            p0, p1 = dual[a, here:], dual[a, here - stride :]
            p2, p3 = dual[a, here - 2 * stride :], dual[a, here - 3 * stride :]
            for x in range(width):
                removed[x] += c0 * p0[x] + c1 * p1[x] + c2 * p2[x] + c3 * p3[x]
        u, f, total = image[at:], noisy[at:], np.float32(0)
        for x in range(width):
            new = f[x] - removed[x]
            total += (new - u[x]) * (new - u[x])
            u[x], removed[x] = new, 0
        change[row] = total
