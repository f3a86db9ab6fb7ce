"""The kernels of `variation`: a whole iteration in one sweep through memory.

Arrays are flat. A dual field is zero wherever its difference would reach past the border, and has
zeros in front of it; Dᵀ can then run across the ends of rows without a branch. D looks only
forwards and Dᵀ only backwards, so a stretch of the image can be renewed right after its dual.
"""

from typing import Any, NamedTuple

import numpy as np

from mri_denoise.numerics.jit import inline, kernel
from mri_denoise.numerics.lanes import (
    LANES,
    PREFETCH,
    item,
    load,
    prefetch,
    put,
    readable,
    root,
    splat,
    store,
)

STRETCH = 2048  # voxels whose dual is still in the cache when their image is renewed


class Fields(NamedTuple):
    image: np.ndarray  # whole stretches, then the padding
    padding: int  # zeros behind the image and in front of each dual field: as far as D reaches
    noisy: np.ndarray
    strides: np.ndarray  # per axis that takes part, the longest first
    lengths: np.ndarray
    factors: np.ndarray  # of each axis's term in Dᵀp
    order: int
    change: np.ndarray  # per stretch and lane: the sum of the image's squared changes
    stale: np.ndarray  # per stretch: whether the image still has to be renewed


class Dual(NamedTuple):
    """p = now + momentum·(now − before). Storing p too would cost a fifth more memory traffic."""

    now: np.ndarray  # one field after another, each as long as the image
    before: np.ndarray
    momentum: np.float32


class Ascent(NamedTuple):
    old: Dual
    new: Dual  # the same two arrays, swapped
    levels: np.ndarray  # one period of the noise level, and a stretch of the next
    steps: np.ndarray  # per axis
    bounds: np.ndarray
    isotropic: bool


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
def _extrapolated(now: Any, before: Any, momentum: np.float32) -> Any:
    return now + momentum * (now - before)


@inline
def _fill_steps(row: np.ndarray, step: float, at: int, period: int, border: int, end: int) -> None:
    """Each voxel's step: none in the last `border` voxels of a `period`, nor from `end` on."""
    for x in range(0, STRETCH, LANES):
        store(row, x, splat(step))
    for stop in range(period - at % period, STRETCH + border, period):
        for x in range(max(stop - border, 0), min(stop, STRETCH)):
            put(row, x, 0)
    for x in range(end - at, STRETCH):
        row[x] = 0


@inline
def _ascend(
    fields: Fields, ascent: Ascent, rates: np.ndarray, at: int, axes: int, order: int, iso: bool
) -> None:
    """A projected gradient step from the old dual to the new."""
    image, (now, before, momentum) = fields.image, ascent.old
    first, phase = at + fields.padding, at % (ascent.levels.size - STRETCH)
    for x in range(0, STRETCH, LANES):
        prefetch(fields.noisy, at + x)
        prefetch(image, first + x + PREFETCH)
        square, level = splat(0), load(ascent.levels, phase + x)
        for a in range(axes):
            here = a * image.size + first + x
            prefetch(now, here + PREFETCH)
            prefetch(before, here + PREFETCH)
            slope = _difference(image, at + x, item(fields.strides, a), order)
            ahead = _extrapolated(load(now, here), load(before, here), momentum)
            moved = ahead + load(rates, (a, x)) * slope
            store(before, here, moved)
            square = square + moved * moved
        radius = item(ascent.bounds, 0) * level
        share = radius / max(root(square), radius) if iso else radius
        for a in range(axes):
            here, limit = a * image.size + first + x, item(ascent.bounds, a) * level
            moved = load(before, here)
            store(before, here, moved * share if iso else min(max(moved, 0 - limit), limit))


@inline
def _renew(fields: Fields, dual: Dual, at: int, axes: int, order: int) -> None:
    """u = f − Dᵀp, and its squared change."""
    image, noisy, total = fields.image, readable(fields.noisy, at, STRETCH), splat(0)
    for x in range(0, STRETCH, LANES):
        new = load(noisy, x)
        for a in range(axes):
            here = a * image.size + fields.padding + at + x
            back = -item(fields.strides, a)
            now = _difference(dual.now, here, back, order)
            before = _difference(dual.before, here, back, order)
            new = new - item(fields.factors, a) * _extrapolated(now, before, dual.momentum)
        change = new - load(image, at + x)
        total = total + change * change
        store(image, at + x, new)
    store(fields.change, (at // STRETCH, 0), total)


@inline
def _advance(
    fields: Fields, ascent: Ascent, rates: np.ndarray, at: int, axes: int, order: int, iso: bool
) -> None:
    _ascend(fields, ascent, rates, at, axes, order, iso)
    if not fields.stale[at // STRETCH]:
        _renew(fields, ascent.new, at, axes, order)


@kernel
def sweep(fields: Fields, ascent: Ascent, start: int, stop: int) -> None:
    """One iteration on these stretches, but for the image of those that it marks as stale."""
    strides, axes, order = fields.strides, len(fields.strides), fields.order
    rates = np.empty((axes, STRETCH), np.float32)
    for stretch in range(start, stop):
        at = stretch * STRETCH
        for a in range(axes):
            period, border = strides[a] * fields.lengths[a], order * strides[a]
            _fill_steps(rates[a], ascent.steps[a], at, period, border, fields.noisy.size)
        # Just after `start`, another thread has yet to read the image and to write the dual.
        fields.stale[stretch] = start > 0 and (stretch - start) * STRETCH < fields.padding
        # Constants let the compiler unroll the loops over axes, for rof and llt in 3-D.
        if axes == 3 and order == 1 and ascent.isotropic:
            _advance(fields, ascent, rates, at, 3, 1, True)
        elif axes == 3 and order == 2 and not ascent.isotropic:
            _advance(fields, ascent, rates, at, 3, 2, False)
        else:
            _advance(fields, ascent, rates, at, axes, order, ascent.isotropic)


@kernel
def renew_stale(fields: Fields, dual: Dual, stale: np.ndarray, start: int, stop: int) -> None:
    for index in range(start, stop):
        _renew(fields, dual, stale[index] * STRETCH, len(fields.strides), fields.order)
