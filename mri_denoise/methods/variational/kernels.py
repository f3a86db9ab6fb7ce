"""The kernels of `dual_projection`, which update the dual and the image block by block.

Arrays are flat. A dual field is zero wherever its difference would reach past the border, and has
zeros in front of it; Dᵀ can then run across the ends of rows without a branch. D looks only
forwards and Dᵀ only backwards, so a block of the image can be updated right after its dual.
"""

from typing import Any, NamedTuple

import numpy as np

from mri_denoise.numerics.jit import kernel
from mri_denoise.numerics.lanes import (
    LANES,
    PREFETCH,
    item,
    load,
    prefetch,
    put,
    root,
    splat,
    store,
)
from mri_denoise.numerics.parts import inline, template

BLOCK = 2048  # voxels
# The image is updated this many voxels behind the dual, because a processor is slow to read values
# that it has only just begun to store.
_LAG = 4 * LANES

Strides = tuple[int, ...] | np.ndarray  # as a tuple, the compiler unrolls the loops over them
Kind = tuple[Strides, int, bool]  # the strides, the order, and whether the norm is isotropic


class Fields(NamedTuple):
    image: np.ndarray  # whole blocks, then the padding
    padding: int  # zeros behind the image and in front of each dual field: as far as D reaches
    noisy: np.ndarray
    tail: np.ndarray  # a copy of the last block of `noisy`, padded with zeros
    strides: np.ndarray  # per axis that takes part, the longest first
    lengths: np.ndarray
    factors: np.ndarray  # the factor of each axis's term in Dᵀp
    order: int


class DualSweep(NamedTuple):
    dual: np.ndarray  # p: one field after another, each as long as the image
    extrapolated: np.ndarray  # p + momentum·(p − the p before it), from which the image is made
    levels: np.ndarray  # the local noise level, then one block of it again so that reads can wrap
    steps: np.ndarray  # per axis
    bounds: np.ndarray
    isotropic: bool
    momenta: np.ndarray  # per iteration
    changes: np.ndarray  # per iteration, block and lane: the sum of the image's squared changes


@inline
def _difference(values: np.ndarray, at: int, stride: int, order: int) -> Any:
    """D at `at`, or with the stride negated, Dᵀ."""
    first, second = load(values, at), load(values, at + stride)
    if order == 1:
        return second - first
    third = load(values, at + 2 * stride)
    if order == 2:
        return (third - second) - (second - first)
    return (load(values, at + 3 * stride) - first) - 3 * (third - second)


@inline
def _set_border(
    step_sizes: np.ndarray, fields: Fields, at: int, steps: np.ndarray, on: Any
) -> None:
    """Switch the step sizes off (0) where D would reach past the border, or back on (1)."""
    for a in range(len(step_sizes)):
        period, border = fields.strides[a] * fields.lengths[a], fields.order * fields.strides[a]
        step_size = on * item(steps, a)
        for end in range(period - at % period, BLOCK + border, period):
            for x in range(max(end - border, 0), min(end, BLOCK)):
                put(step_sizes, (a, x), step_size)
        for x in range(fields.noisy.size - at, BLOCK):
            put(step_sizes, (a, x), step_size)


@inline
def _accept(sweep: DualSweep, at: int, dual: Any, momentum: np.float32) -> None:
    store(sweep.extrapolated, at, dual + momentum * (dual - load(sweep.dual, at)))
    store(sweep.dual, at, dual)


@inline
def _update_dual(
    fields: Fields,
    sweep: DualSweep,
    step_sizes: np.ndarray,
    at: int,
    level: Any,
    momentum: np.float32,
    kind: Kind,
) -> Any:
    """A gradient step from the extrapolated dual, for the lanes from `at` on.

    With a sum over the axes as the norm, the step is projected here. Otherwise this returns its
    squared length, for `_project`.
    """
    (strides, order, isotropic), square = kind, splat(0)
    prefetch(fields.noisy, at + PREFETCH)
    prefetch(fields.image, fields.padding + at + PREFETCH)
    for a in range(len(strides)):
        here, limit = a * fields.image.size + fields.padding + at, item(sweep.bounds, a) * level
        prefetch(sweep.dual, here + PREFETCH)
        prefetch(sweep.extrapolated, here + PREFETCH)
        slope = _difference(fields.image, at, strides[a], order)
        moved = load(sweep.extrapolated, here) + load(step_sizes, (a, at % BLOCK)) * slope
        square = square + moved * moved
        if isotropic:
            store(sweep.extrapolated, here, moved)
        else:
            _accept(sweep, here, min(max(moved, 0 - limit), limit), momentum)
    return square


@inline
def _project(
    fields: Fields, sweep: DualSweep, at: int, share: Any, momentum: np.float32, axes: int
) -> None:
    """Shorten the dual to this share of its length, on all axes alike.

    As a second loop of `_update_dual`, this would have numba count references to every array for
    each row of lanes, which doubles the time of `sweep_any`.
    """
    for a in range(axes):
        here = a * fields.image.size + fields.padding + at
        _accept(sweep, here, load(sweep.extrapolated, here) * share, momentum)


@inline
def _update_image(fields: Fields, dual: np.ndarray, at: int, noisy: Any, kind: Kind) -> Any:
    """u = f − Dᵀp for the lanes from `at` on. Returns their squared change."""
    new, (strides, order, _) = noisy, kind
    for a in range(len(strides)):
        here = a * fields.image.size + fields.padding + at
        new = new - item(fields.factors, a) * _difference(dual, here, -strides[a], order)
    change = new - load(fields.image, at)
    store(fields.image, at, new)
    return change * change


@template
def _sweep(
    fields: Fields, sweep: DualSweep, step_sizes: np.ndarray, visits: np.ndarray, kind: Kind
) -> None:
    """Make these visits, which `schedule` describes.

    `step_sizes` is this thread's own, and holds each axis's step once for every voxel of a block.
    """
    for visit in range(len(visits)):
        block, iteration = item(visits, (visit, 0)), item(visits, (visit, 1))
        to_dual, to_image = item(visits, (visit, 2)), item(visits, (visit, 3))
        at, total, momentum = block * BLOCK, splat(0), item(sweep.momenta, iteration)
        noisy = fields.noisy[at:] if at + BLOCK < fields.noisy.size else fields.tail
        phase = at % (sweep.levels.size - BLOCK)
        _set_border(step_sizes, fields, at, sweep.steps, np.float32(0))
        for x in range(0, BLOCK + _LAG, LANES):
            if to_dual and x < BLOCK:
                level = load(sweep.levels, phase + x)
                square = _update_dual(fields, sweep, step_sizes, at + x, level, momentum, kind)
                if kind[2]:
                    radius = item(sweep.bounds, 0) * level
                    share = radius / max(root(square), radius)
                    _project(fields, sweep, at + x, share, momentum, len(kind[0]))
            if to_image and x >= _LAG:
                f = load(noisy, x - _LAG)
                total = total + _update_image(fields, sweep.extrapolated, at + x - _LAG, f, kind)
        _set_border(step_sizes, fields, at, sweep.steps, np.float32(1))
        store(sweep.changes, (iteration, block, 0), total)


@template
def _three(strides: np.ndarray) -> tuple[int, int, int]:
    return item(strides, 0), item(strides, 1), item(strides, 2)


# Constants let the compiler unroll the loops over axes. A run compiles only the kernel it uses.


@kernel
def sweep_llt_3d(
    fields: Fields, sweep: DualSweep, step_sizes: np.ndarray, visits: np.ndarray
) -> None:
    _sweep(fields, sweep, step_sizes, visits, (_three(fields.strides), 2, False))


@kernel
def sweep_rof_3d(
    fields: Fields, sweep: DualSweep, step_sizes: np.ndarray, visits: np.ndarray
) -> None:
    _sweep(fields, sweep, step_sizes, visits, (_three(fields.strides), 1, True))


@kernel
def sweep_any(fields: Fields, sweep: DualSweep, step_sizes: np.ndarray, visits: np.ndarray) -> None:
    _sweep(fields, sweep, step_sizes, visits, (fields.strides, fields.order, sweep.isotropic))
