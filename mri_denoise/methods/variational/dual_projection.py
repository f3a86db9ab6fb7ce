"""Minimising ½‖u − f‖² + Σ weight·level·|D u| by accelerated projection on the dual.

D is a difference of some order along each axis. The norm is either the sum over axes (llt) or the
Euclidean norm across them (rof). The image is u = f − Dᵀp, and the dual p is found by Beck and
Teboulle's fast gradient projection. Every axis is treated alike, so their order does not matter.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from mri_denoise.methods.variational.kernels import (
    BLOCK,
    Dual,
    DualStep,
    Fields,
    sweep_any,
    sweep_llt_3d,
    sweep_rof_3d,
    update_stale_primal,
)
from mri_denoise.numerics.lanes import LANES, aligned_zeros, padded
from mri_denoise.numerics.threads import run_split

_UNROLLED = {(3, 2, False): sweep_llt_3d, (3, 1, True): sweep_rof_3d}  # by axes, order and norm
# An iteration does so little for each voxel that `run_split` is told of only a quarter of them. On
# 160,000 voxels, as in the trials of the weight, a second thread gains nothing.
_LIGHT_WORK = 4


@dataclass(frozen=True)
class Penalty:
    order: int
    scales: Sequence[float]  # of the difference along each of the four axes; 0 leaves one out
    isotropic: bool


class DualProjectionSolver:
    """Holds the dual between calls, so that solving again at a nearby weight starts close."""

    def __init__(self, image: np.ndarray, level: np.ndarray, penalty: Penalty) -> None:
        axes = [a for a in range(4) if penalty.scales[a] > 0 and image.shape[a] > penalty.order]
        self._shape, self._penalty = image.shape, penalty
        self._scales = np.array([penalty.scales[a] for a in axes], np.float32)
        strides = np.array([math.prod(image.shape[a + 1 :]) for a in axes], np.int64)
        blocks = -(-image.size // BLOCK)
        padding = padded(penalty.order * int(strides.max(initial=0)))
        span = blocks * BLOCK + padding
        now, before = aligned_zeros(2, len(axes) * span)
        # The system provides memory only when it is first written to, which takes several
        # iterations' time. This write does half of that while the weight is still being chosen.
        now[:] = 0
        self._dual = Dual(now, before, np.float32(0))
        self._levels = np.append(level, np.resize(level.flat[:BLOCK], BLOCK))
        self._fields = Fields(
            image=aligned_zeros(span),
            padding=padding,
            noisy=image.reshape(-1),
            tail=aligned_zeros(BLOCK),
            strides=strides,
            lengths=np.array([image.shape[a] for a in axes], np.int64),
            factors=self._scales if penalty.isotropic else np.ones_like(self._scales),
            order=penalty.order,
            change=aligned_zeros(blocks, LANES),
            stale=np.zeros(blocks, bool),
        )
        self._fields.image[: image.size] = self._fields.noisy

    def solve(
        self, weight: float, tolerance: float, limit: int, progress: Callable[[float], None]
    ) -> tuple[np.ndarray, int, bool]:
        """Return the image, the number of iterations, and whether they converged.

        That is when one changes the image by under `tolerance` (RMS). The next call overwrites the
        image.
        """
        count, converged, t, first = 0, not len(self._scales), 1.0, None
        tail = self._fields.noisy[(self._fields.stale.size - 1) * BLOCK :]
        self._fields.tail[: tail.size] = tail  # the caller may have altered the noisy image
        steps, bounds = self._steps_and_bounds(weight)
        while count < limit and not converged:
            count += 1
            t, previous = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
            change = self._iterate(steps, bounds, (previous - 1) / t)
            converged = change <= tolerance and count > 1
            first = first or change
            if change > tolerance > 0 and first > tolerance:
                progress(max(count / limit, math.log(first / change) / math.log(first / tolerance)))
        if count:
            self._dual = self._dual._replace(momentum=np.float32(0))
            self._fields.stale[:] = True
            self._update_stale_primal()
        return self._fields.image[: self._fields.noisy.size].reshape(self._shape), count, converged

    def _steps_and_bounds(self, weight: float) -> tuple[np.ndarray, np.ndarray]:
        scales, order = self._scales, self._penalty.order
        if self._penalty.isotropic:
            bounds, steps = np.full_like(scales, weight), scales / (4**order * np.sum(scales**2))
        else:  # each axis has its own bound, so weak axes need only a small share of the step
            bounds, steps = weight * scales, scales / (4**order * np.sum(scales))
        return steps.astype(np.float32), bounds.astype(np.float32)

    def _iterate(self, steps: np.ndarray, bounds: np.ndarray, momentum: float) -> float:
        """One step. Returns the image's RMS change."""
        fields, old = self._fields, self._dual
        self._dual = Dual(old.before, old.now, np.float32(momentum))
        step = DualStep(old, self._dual, self._levels, steps, bounds, self._penalty.isotropic)
        kernel = _UNROLLED.get((len(steps), fields.order, step.isotropic), sweep_any)

        def sweep(start: int, stop: int) -> None:
            kernel(fields, step, steps[:, None].repeat(BLOCK, axis=1), start, stop)

        run_split(sweep, fields.stale.size, fields.noisy.size // _LIGHT_WORK)
        self._update_stale_primal()
        return math.sqrt(float(fields.change.sum()) / fields.noisy.size)

    def _update_stale_primal(self) -> None:
        stale = np.flatnonzero(self._fields.stale)
        if work := stale.size * BLOCK // _LIGHT_WORK:
            run_split(update_stale_primal, stale.size, work, self._fields, self._dual, stale)
