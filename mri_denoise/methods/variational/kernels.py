"""The kernels of `dual_projection`: a whole iteration in one sweep through memory.

Arrays are flat. A dual field is zero wherever its difference would reach past the border, and has
zeros in front of it; Dᵀ can then run across the ends of rows without a branch. D looks only
forwards and Dᵀ only backwards, so a stretch of the image can be renewed right after its dual.
"""

from typing import Any, NamedTuple

import numpy as np

from mri_denoise.numerics.jit import inline, kernel, template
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

STRETCH = 2048  # voxels: the unit that threads share out
# How far the image trails the dual. Reading across two stores that are still under way is slow.
_LAG = 4 * LANES

Kind = tuple[int, int, bool]  # the number of axes, the order, and whether the norm is isotropic


class Fields(NamedTuple):
    image: np.ndarray  # whole stretches, then the padding
    padding: int  # zeros behind the image and in front of each dual field: as far as D reaches
    noisy: np.ndarray
    tail: np.ndarray  # a copy of the last stretch of `noisy`, made whole with zeros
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
def _set_border(rates: np.ndarray, fields: Fields, at: int, steps: np.ndarray, on: Any) -> None:
    """Switch the rates off (0) where D would reach past the border, or back on (1)."""
    for a in range(len(rates)):
        period, border = fields.strides[a] * fields.lengths[a], fields.order * fields.strides[a]
        rate = on * item(steps, a)
        for end in range(period - at % period, STRETCH + border, period):
            for x in range(max(end - border, 0), min(end, STRETCH)):
                put(rates, (a, x), rate)
        for x in range(fields.noisy.size - at, STRETCH):
            put(rates, (a, x), rate)


@inline
def _ascend(
    fields: Fields, ascent: Ascent, rates: np.ndarray, at: int, level: Any, kind: Kind
) -> None:
    """A projected gradient step from the old dual to the new, for the lanes from `at` on."""
    image, (now, before, momentum), square = fields.image, ascent.old, splat(0)
    axes, order, isotropic = kind
    prefetch(fields.noisy, at + PREFETCH)
    prefetch(image, fields.padding + at + PREFETCH)
    for a in range(axes):
        here = a * image.size + fields.padding + at
        prefetch(now, here + PREFETCH)
        prefetch(before, here + PREFETCH)
        slope = _difference(image, at, item(fields.strides, a), order)
        ahead = _extrapolated(load(now, here), load(before, here), momentum)
        moved = ahead + load(rates, (a, at % STRETCH)) * slope
        store(before, here, moved)
        square = square + moved * moved
    radius = item(ascent.bounds, 0) * level
    share = radius / max(root(square), radius) if isotropic else radius
    for a in range(axes):
        here, limit = a * image.size + fields.padding + at, item(ascent.bounds, a) * level
        moved = load(before, here)
        store(before, here, moved * share if isotropic else min(max(moved, 0 - limit), limit))


@inline
def _renew(fields: Fields, dual: Dual, at: int, noisy: Any, axes: int, order: int) -> Any:
    """u = f − Dᵀp for the lanes from `at` on. Returns their squared change."""
    new = noisy
    for a in range(axes):
        here, back = a * fields.image.size + fields.padding + at, -item(fields.strides, a)
        now = _difference(dual.now, here, back, order)
        before = _difference(dual.before, here, back, order)
        new = new - item(fields.factors, a) * _extrapolated(now, before, dual.momentum)
    change = new - load(fields.image, at)
    store(fields.image, at, new)
    return change * change


@template
def _noisy_stretch(fields: Fields, stretch: int) -> np.ndarray:
    return fields.tail if stretch == fields.stale.size - 1 else fields.noisy[stretch * STRETCH :]


@template
def _sweep(
    fields: Fields, ascent: Ascent, rates: np.ndarray, start: int, stop: int, kind: Kind
) -> None:
    """One iteration on these stretches, but for the image of those that it marks as stale.

    `rates` is this thread's own, and holds each axis's step once for every voxel of a stretch.
    """
    for stretch in range(start, stop):
        at, total, noisy = stretch * STRETCH, splat(0), _noisy_stretch(fields, stretch)
        # Just after `start`, another thread has yet to read the image and to write the dual.
        stale = start > 0 and (stretch - start) * STRETCH < fields.padding
        phase = at % (ascent.levels.size - STRETCH)
        _set_border(rates, fields, at, ascent.steps, np.float32(0))
        for x in range(0, STRETCH + _LAG, LANES):
            if x < STRETCH:
                _ascend(fields, ascent, rates, at + x, load(ascent.levels, phase + x), kind)
            if x >= _LAG and not stale:
                f = load(noisy, x - _LAG)
                total = total + _renew(fields, ascent.new, at + x - _LAG, f, kind[0], kind[1])
        _set_border(rates, fields, at, ascent.steps, np.float32(1))
        store(fields.change, (stretch, 0), total)
        fields.stale[stretch] = stale


# Constants let the compiler unroll the loops over axes. A run compiles only the kernel it uses.


@kernel
def sweep_llt_3d(fields: Fields, ascent: Ascent, rates: np.ndarray, start: int, stop: int) -> None:
    _sweep(fields, ascent, rates, start, stop, (3, 2, False))


@kernel
def sweep_rof_3d(fields: Fields, ascent: Ascent, rates: np.ndarray, start: int, stop: int) -> None:
    _sweep(fields, ascent, rates, start, stop, (3, 1, True))


@kernel
def sweep_any(fields: Fields, ascent: Ascent, rates: np.ndarray, start: int, stop: int) -> None:
    _sweep(fields, ascent, rates, start, stop, (len(rates), fields.order, ascent.isotropic))


@kernel
def renew_stale(fields: Fields, dual: Dual, stale: np.ndarray, start: int, stop: int) -> None:
    for index in range(start, stop):
        stretch, total = item(stale, index), splat(0)
        at, noisy = stretch * STRETCH, _noisy_stretch(fields, stretch)
        for x in range(0, STRETCH, LANES):
            f = load(noisy, x)
            total = total + _renew(fields, dual, at + x, f, fields.strides.size, fields.order)
        store(fields.change, (stretch, 0), total)
