"""Reading small blocks of voxels and taking their cosine transforms."""

import math
from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mri_denoise.noise.noisy_image import NoisyImage
from mri_denoise.noise.spectrum import cosine_basis

Sides = tuple[int, ...]

# A difference below this share of a voxel's value is rounding in float32, and not noise.
ROUNDING = 1e-6
# Voxels are clipped at this many times the typical one, so that their squares fit in float32.
_LARGEST = 1e12
_TINY = 1e-30  # the least energy that float32 holds with its full precision
# A block of this many voxels is split into parts, whose means are then nearly free of noise.
_LEAST_TO_SPLIT = 64
# Blocks are transformed in batches of this many voxels, which stay in the processor's cache.
_BATCH_VOXELS = 1 << 16
_SMALL_BLOCK = 64  # voxels; up to this size, one matrix product is quicker than two


class Transforms(NamedTuple):
    """One row for each block. The second axis is the volumes that the block was read from."""

    means: np.ndarray
    waves: np.ndarray  # (block, volume, coefficient), with the mean taken out
    parts: np.ndarray  # (block, volume, part): the mean of each part of the block
    is_measured: np.ndarray  # (block,): whether it holds noise in all of those volumes


def gather_blocks(
    data: np.ndarray, sides: Sides, corners: np.ndarray, volumes: np.ndarray
) -> np.ndarray:
    """Copies of blocks of a 4-D image, on axes (block, volume, x, y, z).

    `volumes` has a row for each corner, which lists the volumes to read there.
    """
    if not (data.flags.c_contiguous or data.flags.f_contiguous):
        return sliding_window_view(data, (*sides, 1))[*corners.T[..., None], volumes, ..., 0]
    strides = np.array(data.strides) // data.itemsize  # one index is much quicker than four
    starts = (corners @ strides[:3])[:, None] + volumes * strides[3]
    offsets = np.tensordot(strides[:3], np.indices(sides), axes=1)
    return data.ravel("K").take(np.add.outer(starts, offsets))


def read_blocks(
    noisy: NoisyImage, sides: Sides, corners: np.ndarray, volumes: np.ndarray
) -> np.ndarray:
    """As `gather_blocks`, but as float32 in the image's `unit`."""
    voxels = np.empty((*volumes.shape, *sides), np.float32)
    with np.errstate(over="ignore"):
        np.divide(gather_blocks(noisy.data, sides, corners, volumes), noisy.unit, out=voxels)
    return voxels.clip(-_LARGEST, _LARGEST, out=voxels)


def transform_blocks(read: Callable[[slice], np.ndarray], count: int) -> Transforms:
    """Transform `count` blocks, of which `read` gives any range as `read_blocks` does."""
    first = _transformed(read(slice(1)))
    found = Transforms(*(np.empty((count, *row.shape[1:]), row.dtype) for row in first))
    step = math.ceil(_BATCH_VOXELS / first.waves.size)
    for start in range(0, count, step):
        rows = slice(start, start + step)
        for whole, batch in zip(found, _transformed(read(rows)), strict=True):
            whole[rows] = batch
    return found


def _transformed(voxels: np.ndarray) -> Transforms:
    means, flat = voxels.mean(axis=(2, 3, 4)), voxels.reshape(*voxels.shape[:2], -1)
    waves = cosine_transform(voxels - means[..., None, None, None])
    is_large = flat.shape[2] >= _LEAST_TO_SPLIT
    parts = flat @ _halves(voxels.shape[2:]) if is_large else means[..., None]
    return Transforms(means, waves, parts, _is_measured(flat, means, waves))


def cosine_transform(voxels: np.ndarray) -> np.ndarray:
    """The DCT over the last three axes, which become one axis of coefficients."""
    *rest, x, y, z = voxels.shape
    if x * y * z <= _SMALL_BLOCK:
        waves = voxels.reshape(-1, x * y * z) @ _basis(x, y, z).T
    else:
        planes = voxels.reshape(-1, y * z) @ _basis(1, y, z).T
        waves = cosine_basis(x) @ planes.reshape(-1, x, y * z)
    return waves.reshape(*rest, x * y * z)


@cache
def _basis(x: int, y: int, z: int) -> np.ndarray:
    return np.kron(cosine_basis(x), np.kron(cosine_basis(y), cosine_basis(z)))


@cache
def _halves(sides: Sides) -> np.ndarray:
    """Weights that average a block's halves on every axis, as it may be half tissue, half air."""
    halves = [np.arange(n) * 2 // n == np.c_[: min(n, 2)] for n in sides]
    parts = reduce(np.kron, halves).astype(np.float32)
    return parts.T / parts.sum(axis=1)


def _is_measured(voxels: np.ndarray, means: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Which blocks vary in every volume, and have no gap that only some of the volumes have."""
    size = waves.shape[2]
    varied = np.einsum("bvc,bvc->bv", waves, waves) > size * (ROUNDING * means) ** 2 + _TINY
    if means.shape[1] > 1:
        zeros = np.count_nonzero(voxels == 0, axis=2)
        varied &= zeros <= np.median(zeros, axis=1, keepdims=True) + size / 8
    return varied.all(axis=1)
