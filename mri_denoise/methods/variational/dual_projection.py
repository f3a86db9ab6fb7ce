"""Minimising ½‖u − f‖² + Σ weight·level·|D u| by accelerated projection on the dual.

D is a difference of some order along each axis. The norm is either the sum over axes (llt) or the
Euclidean norm across them (rof). The image is u = f − Dᵀp, and the dual p is found by Beck and
Teboulle's fast gradient projection. Every axis is treated alike, so their order does not matter.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mri_denoise.methods.variational.kernels import (
    BLOCK,
    DualSweep,
    Fields,
    sweep_any,
    sweep_llt_3d,
    sweep_rof_3d,
)
from mri_denoise.methods.variational.schedule import Visits, image_only, most_iterations, schedule
from mri_denoise.numerics.lanes import LANES, aligned_zeros, padded
from mri_denoise.numerics.threads import run_split, threads_for

_UNROLLED = {(3, 2, False): sweep_llt_3d, (3, 1, True): sweep_rof_3d}  # by axes, order and norm
# An iteration does so little for each voxel that only a quarter of them count as work for threads.
# On 160,000 voxels, as in the trials of the weight, a second thread gains nothing.
_LIGHT_WORK = 4
# Beyond this many voxels the arrays outgrow the processor's cache, and memory limits the speed.
# One sweep through them then does up to so many iterations.
_CACHED_VOXELS, _MOST_AT_ONCE = 1 << 20, 3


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
        self._blocks = -(-image.size // BLOCK)
        padding = padded(penalty.order * int(strides.max(initial=0)))
        span = self._blocks * BLOCK + padding
        self._dual, self._extrapolated = aligned_zeros(2, len(axes) * span)
        # The system provides memory only when it is first written to, which takes several
        # iterations' time. This write does half of that while the weight is still being chosen.
        self._dual[:] = 0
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
        )
        self._fields.image[: image.size] = self._fields.noisy
        self._work = image.size // _LIGHT_WORK

    def solve(
        self, weight: float, tolerance: float, limit: int, progress: Callable[[float], None]
    ) -> tuple[np.ndarray, int, bool]:
        """Return the image, the number of iterations, and whether they converged.

        That is when one changes the image by under `tolerance` (RMS). The next call overwrites the
        image.
        """
        image = self._fields.image[: self._fields.noisy.size].reshape(self._shape)
        if not len(self._scales):
            return image, 0, True
        self._restart()
        changes: list[float] = []
        converged, momenta = False, _momenta()
        while len(changes) < limit and not converged:
            count = _sure_to_be_needed(changes, tolerance) if image.size > _CACHED_VOXELS else 1
            changes += self._iterate(weight, [*islice(momenta, min(count, limit - len(changes)))])
            first, last = changes[0], changes[-1]
            converged = last <= tolerance and len(changes) > 1
            if min(first, last) > tolerance > 0:
                fallen = math.log(first / last) / math.log(first / tolerance)
                progress(max(len(changes) / limit, fallen))
        self._make_image_of_dual(weight)
        return image, len(changes), converged

    def _restart(self) -> None:
        """Start with no momentum, and with any change that the caller made to the noisy image."""
        tail = self._fields.noisy[(self._blocks - 1) * BLOCK :]
        self._fields.tail[: tail.size] = tail

        def copy(start: int, stop: int) -> None:
            self._extrapolated[start:stop] = self._dual[start:stop]

        run_split(copy, self._dual.size, self._work)

    def _iterate(self, weight: float, momenta: Sequence[float]) -> list[float]:
        """One iteration for each momentum. Returns the image's RMS change in each."""
        threads, reach = threads_for(self._blocks, self._work), -(-self._fields.padding // BLOCK)
        at_once, changes = most_iterations(self._blocks, reach, threads), []
        for first in range(0, len(momenta), at_once):
            sweep = self._sweep(weight, momenta[first : first + at_once])
            for phase in schedule(self._blocks, reach, threads, len(sweep.momenta)):
                self._run(sweep, phase)
            changes += [math.sqrt(float(c.sum()) / self._fields.noisy.size) for c in sweep.changes]
        return changes

    def _make_image_of_dual(self, weight: float) -> None:
        """While iterating, the image belongs to the extrapolated dual instead."""
        shares = image_only(self._blocks, threads_for(self._blocks, self._work))
        self._run(self._sweep(weight, [0])._replace(extrapolated=self._dual), shares)

    def _run(self, sweep: DualSweep, shares: Sequence[Visits]) -> None:
        """Make each share of the visits on a thread of its own."""
        kernel = _UNROLLED.get((len(sweep.steps), self._fields.order, sweep.isotropic), sweep_any)

        def visit(start: int, stop: int) -> None:
            for visits in shares[start:stop]:
                kernel(self._fields, sweep, sweep.steps[:, None].repeat(BLOCK, axis=1), visits)

        run_split(visit, len(shares), self._work)

    def _sweep(self, weight: float, momenta: Sequence[float]) -> DualSweep:
        steps, bounds = self._steps_and_bounds(weight)
        return DualSweep(
            self._dual,
            self._extrapolated,
            self._levels,
            steps,
            bounds,
            self._penalty.isotropic,
            momenta=np.array(momenta, np.float32),
            changes=np.zeros((len(momenta), self._blocks, LANES), np.float32),
        )

    def _steps_and_bounds(self, weight: float) -> tuple[np.ndarray, np.ndarray]:
        scales, order = self._scales, self._penalty.order
        if self._penalty.isotropic:
            bounds, steps = np.full_like(scales, weight), scales / (4**order * np.sum(scales**2))
        else:  # each axis has its own bound, so weak axes need only a small share of the step
            bounds, steps = weight * scales, scales / (4**order * np.sum(scales))
        return steps.astype(np.float32), bounds.astype(np.float32)


def _momenta() -> Iterator[float]:
    """Beck and Teboulle's weights of extrapolation, one for each iteration."""
    t = 1.0
    while True:
        t, previous = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        yield (previous - 1) / t


def _sure_to_be_needed(changes: Sequence[float], tolerance: float) -> int:
    """How many iterations can run before the next test of convergence, without passing it.

    In a large image the change falls ever more slowly. To be safe, this assumes that it will fall
    twice as fast as it last did, and by at least a tenth in each iteration.
    """
    if len(changes) < 2 or not changes[-2]:
        return 1
    ratio = min((changes[-1] / changes[-2]) ** 2, 0.9)
    return 1 + sum(changes[-1] * ratio**ahead > tolerance for ahead in range(1, _MOST_AT_ONCE))
