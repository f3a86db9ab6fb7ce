"""The Bayesian filter of groups of similar patches. Vectors are padded to whole lanes."""

from typing import NamedTuple

import numpy as np

from mri_denoise.methods.patches.cholesky import solve_in_place
from mri_denoise.methods.patches.local_noise import LocalNoise, darkness, level_at, variance_at
from mri_denoise.methods.patches.search import (
    Group,
    Search,
    add_region,
    copy_region,
    empty_region,
    find_group,
)
from mri_denoise.numerics.jit import kernel
from mri_denoise.numerics.lanes import (
    LANES,
    add_run,
    aligned_zeros,
    copy_run,
    item,
    load,
    put,
    splat,
    store,
    subtract_products,
)
from mri_denoise.numerics.parts import inline, subroutine

NOISE_FACTOR = 1.1  # on the variance: some of what varies in the guide is still noise
# Added to the diagonal, so that float32 can factorise it whatever the contrast and the spectrum.
RIDGE_OF_TRACE, RIDGE_OF_NOISE = 2e-6, 2e-4


class Patch(NamedTuple):
    width: int  # at most RUN
    window: np.ndarray  # (row, RUN): each voxel's weight in the average, then zeros
    correlation: np.ndarray  # of the noise, between its voxels


class GroupSpace(NamedTuple):
    region: np.ndarray
    patches: np.ndarray  # (member, voxel)
    centred: np.ndarray  # the same, less their mean
    mean: np.ndarray
    deviation: np.ndarray  # of the noise, at each voxel
    covariance: np.ndarray
    noise: np.ndarray  # its covariance N, and then (C + N)⁻¹N


def working_space(search: Search, patch: Patch) -> GroupSpace:
    size, rows = len(patch.correlation), search.members + 5  # products take four rows at a time
    shapes = [(rows, size), (rows, size), (size,), (size,), (size, size), (size, size)]
    return GroupSpace(empty_region(search), *(aligned_zeros(*shape) for shape in shapes))


@kernel
def filter_groups(
    noisy: np.ndarray,
    guide: np.ndarray,
    noise: LocalNoise,
    search: Search,
    patch: Patch,
    regions: np.ndarray,
    owns: np.ndarray,
    group: Group,
    space: GroupSpace,
    sums: np.ndarray,
    weights: np.ndarray,
) -> None:
    """Add each group's filtered patches to `sums`, and their weights to `weights`.

    A group is given by its region's corner in the image, and by which candidate is its own patch.
    """
    for index in range(regions.size):
        corner, own = regions[index], owns[index]
        copy_region(guide, corner, search, space.region)
        count = find_group(space.region, search, own, group)
        total = _collect(search, patch, group, count, space)
        trace = _covariance(group.shares, count, total, space)
        level = level_at(noise, corner + search.places[own])
        _add_noise(noise, level, patch, search.offsets.size, trace, space)
        solve_in_place(space.covariance, space.noise, space.deviation)
        copy_region(noisy, corner, search, space.region)
        _collect(search, patch, group, count, space)
        weight = _filter(group.shares, count, search.offsets.size, space)
        _lay_down(search, patch, group, count, space)
        add_region(space.region, search, corner, sums)
        for member in range(count):
            at = corner + item(search.places, item(group.chosen, member))
            put(weights, at, item(weights, at) + weight * item(group.shares, member))


@subroutine
def _collect(search: Search, patch: Patch, group: Group, count: int, space: GroupSpace) -> float:
    """Copy the members out of the region and find their mean. Returns the sum of their shares."""
    offsets, patches, region, shares = search.offsets, space.patches, space.region, group.shares
    total = np.float32(0)
    for member in range(count):
        corner = item(search.candidates, item(group.chosen, member))
        for voxel in range(0, offsets.size, patch.width):  # each run overwrites the last's excess
            copy_run(patches, (member, voxel), region, corner + item(offsets, voxel))
        store(patches, (member, offsets.size), splat(0))
        total += item(shares, member)
    for column in range(0, space.mean.size, LANES):
        mean = splat(0)
        for member in range(count):
            mean = mean + load(patches, (member, column)) * item(shares, member)
        store(space.mean, column, mean / total)
    return float(total)


@inline
def _covariance(shares: np.ndarray, count: int, total: float, space: GroupSpace) -> float:
    """Put the negated upper triangle of the group's covariance in `space`; return its trace."""
    size, centred, covariance = space.mean.size, space.centred, space.covariance
    for member in range(count):
        scale = splat(np.sqrt(item(shares, member) / np.float32(total)))
        for column in range(0, size, LANES):
            values = load(space.patches, (member, column)) - load(space.mean, column)
            store(centred, (member, column), values * scale)
    for row in range(size):
        for column in range(0, size, LANES):
            store(covariance, (row, column), splat(0))
    transposed = centred.T
    for row in range(0, size, 4):
        subtract_products(covariance, transposed, row, centred, row - row % LANES, 0, count)
    trace = 0.0
    for row in range(size):
        trace -= item(covariance, (row, row))
    return trace


@inline
def _add_noise(
    noise: LocalNoise, level: float, patch: Patch, voxels: int, trace: float, space: GroupSpace
) -> None:
    """In the dark, a magnitude's noise is weaker and its correlation tends to the square."""
    size, deviation, covariance = space.mean.size, space.deviation, space.covariance
    dark = 0.0
    for voxel in range(size):
        here = darkness(noise, level, item(space.mean, voxel))
        put(deviation, voxel, np.sqrt(np.float32(NOISE_FACTOR) * variance_at(noise, level, here)))
        dark += here / voxels if voxel < voxels else 0.0
    ridge = RIDGE_OF_TRACE * trace + RIDGE_OF_NOISE * level * level
    for row in range(size):
        for column in range(0, size, LANES):
            rho = load(patch.correlation, (row, column))
            scale = item(deviation, row) * load(deviation, column)
            values = rho * (1 - dark + dark * rho) * scale
            store(space.noise, (row, column), values)
            if column + LANES > row:
                store(covariance, (row, column), values - load(covariance, (row, column)))
        put(covariance, (row, row), item(covariance, (row, row)) + ridge)


@inline
def _filter(shares: np.ndarray, count: int, voxels: int, space: GroupSpace) -> float:
    """Take the noise out of the patches and weight them. A group that keeps more noise counts less.

    Returns the group's weight.
    """
    size, patches, centred = space.mean.size, space.patches, space.centred
    kept = 0.0
    for voxel in range(voxels):
        kept += 1 - item(space.noise, (voxel, voxel))
    weight = 1 / (1 + max(kept, 0.0))
    for member in range(count):
        share = splat(weight * item(shares, member))
        for column in range(0, size, LANES):
            values = load(patches, (member, column))
            store(centred, (member, column), (values - load(space.mean, column)) * share)
            store(patches, (member, column), values * share)
    for member in range(0, count, 4):
        subtract_products(patches, centred, member, space.noise, 0, 0, voxels)
    return weight


@inline
def _lay_down(search: Search, patch: Patch, group: Group, count: int, space: GroupSpace) -> None:
    """Make the region the sum of the patches, each at its place and under the window."""
    region, patches, window, offsets = space.region, space.patches, patch.window, search.offsets
    for x in range(0, search.rows.size * search.width + LANES, LANES):
        store(region, x, splat(0))
    for member in range(count):
        corner = item(search.candidates, item(group.chosen, member))
        for row in range(len(window)):
            voxel = row * patch.width
            at = corner + item(offsets, voxel)
            add_run(region, at, patches, (member, voxel), window, (row, 0))
