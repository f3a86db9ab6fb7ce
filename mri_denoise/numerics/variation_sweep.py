"""The kernels of `variation`: a whole iteration in one sweep through memory.

Arrays are flat. A dual field is zero wherever its difference would reach past the border, and has
zeros in front of it; Dᵀ can then run across the ends of rows without a branch. D looks only
forwards and Dᵀ only backwards, so a stretch of the image can be renewed right after its dual.
"""

from typing import Any, NamedTuple

import numpy as np

from mri_denoise.numerics.jit import inline, kernel
from mri_denoise.numerics.lanes import LANES, item, larger, load, root, smaller, splat, store

STRETCH = 2048  # voxels whose dual is still in the cache when their image is renewed


class Fields(NamedTuple):
    image: np.ndarray  # whole stretches, then as many zeros as a dual field has in front
    noisy: np.ndarray
    strides: np.ndarray  # per axis that takes part, the longest first
    lengths: np.ndarray
    factors: np.ndarray  # of each axis's term in Dᵀp
    order: int
    change: np.ndarray  # per stretch and lane: the sum of the image's squared changes
    stale: np.ndarray  # per stretch: whether the image still has to be renewed


@inline
def _difference(values: np.ndarray, at: int, stride: int, order: int) -> Any:
    """D at `at`, or with the stride negated, Dᵀ."""
    first, second = load(values, at), load(values, at + stride)
    if order == 1:
        return second - first
    third = load(values, at + 2 * stride)
    if order == 2:
        return (third - second) - (second - first)
    return (load(values, at + 3 * stride) - first) - splat(3) * (third - second)


@inline
def _fill_steps(row: np.ndarray, step: float, at: int, period: int, border: int, end: int) -> None:
    """Each voxel's step: none in the last `border` voxels of a `period`, nor from `end` on."""
    for x in range(STRETCH):
        row[x] = step
    for stop in range(period - at % period, STRETCH + border, period):
        for x in range(max(stop - border, 0), min(stop, STRETCH)):
            row[x] = 0
    for x in range(end - at, STRETCH):
        row[x] = 0


@kernel
def sweep(
    fields: Fields,
    duals: np.ndarray,
    aheads: np.ndarray,
    levels: np.ndarray,
    steps: np.ndarray,
    bounds: np.ndarray,
    isotropic: bool,
    momentum: float,
    start: int,
    stop: int,
) -> None:
    """A projected gradient step from `aheads` into `duals`, the next extrapolation, and its image.

    `levels` repeats with a period of its length less one stretch.
    """
    image, strides, order = fields.image, fields.strides, fields.order
    span, dual, ahead = image.size, duals.reshape(-1), aheads.reshape(-1)
    padding = span - fields.stale.size * STRETCH
    rates = np.empty((len(strides), STRETCH), np.float32)
    for stretch in range(start, stop):
        at = stretch * STRETCH
        for a in range(len(strides)):
            period = strides[a] * fields.lengths[a]
            _fill_steps(rates[a], steps[a], at, period, order * strides[a], fields.noisy.size)
        phase = at % (levels.size - STRETCH)
        for x in range(0, STRETCH, LANES):
            square, level = splat(0), load(levels, phase + x)
            for a in range(len(strides)):
                here = a * span + padding + at + x
                slope = _difference(image, at + x, item(strides, a), order)
                moved = load(ahead, here) + load(rates, (a, x)) * slope
                store(ahead, here, moved)
                square = square + moved * moved
            radius = splat(item(bounds, 0)) * level
            share = radius / larger(root(square), radius) if isotropic else radius
            for a in range(len(strides)):
                here = a * span + padding + at + x
                if isotropic:
                    new = load(ahead, here) * share
                else:
                    limit = splat(item(bounds, a)) * level
                    new = smaller(larger(load(ahead, here), splat(0) - limit), limit)
                store(ahead, here, new + splat(momentum) * (new - load(dual, here)))
                store(dual, here, new)
        # Just after `start`, another thread has yet to read the image and to write the dual.
        fields.stale[stretch] = start > 0 and (stretch - start) * STRETCH < padding
        if not fields.stale[stretch]:
            _renew(fields, ahead, stretch)


@kernel
def renew_stale(
    fields: Fields, duals: np.ndarray, stale: np.ndarray, start: int, stop: int
) -> None:
    for index in range(start, stop):
        _renew(fields, duals.reshape(-1), stale[index])


@inline
def _renew(fields: Fields, dual: np.ndarray, stretch: int) -> None:
    """u = f − Dᵀp, and its squared change."""
    image, strides, at = fields.image, fields.strides, stretch * STRETCH
    padding, total = image.size - fields.stale.size * STRETCH, splat(0)
    noisy = fields.noisy[at:]
    if noisy.size < STRETCH:  # the caller's array has no padding to read into
        rest, noisy = noisy, np.zeros(STRETCH, np.float32)
        for x in range(rest.size):
            noisy[x] = rest[x]
    for x in range(0, STRETCH, LANES):
        new = load(noisy, x)
        for a in range(len(strides)):
            here = a * image.size + padding + at + x
            removed = _difference(dual, here, -item(strides, a), fields.order)
            new = new - splat(item(fields.factors, a)) * removed
        change = new - load(image, at + x)
        total = total + change * change
        store(image, at + x, new)
    store(fields.change, (stretch, 0), total)
