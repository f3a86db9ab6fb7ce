"""The cosine transforms of small blocks of voxels, from which every estimate of `auto` is made."""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from mri_denoise.noise.spectrum import cosine_basis

# Blocks are worked on in batches of this many voxels. The intermediate arrays then stay in the
# processor's cache and reuse the same memory, which is twice as fast as taking all blocks at once.
_BATCH_VOXELS = 1 << 16
_SMALL_BLOCK = 64  # voxels; up to this size, one product is quicker than one for each axis


def batches(count: int, voxels_each: int) -> Iterator[slice]:
    """Slices that cover `count` blocks."""
    step = max(_BATCH_VOXELS // voxels_each, 1)
    return (slice(start, start + step) for start in range(0, count, step))


def cosine_transform(voxels: np.ndarray) -> np.ndarray:
    """The DCT over the last three axes, which become one axis of coefficients."""
    *rest, x, y, z = voxels.shape
    if x * y * z <= _SMALL_BLOCK:
        waves = voxels.reshape(-1, x * y * z) @ _basis(x, y, z).T
    else:
        planes = voxels.reshape(-1, y * z) @ _basis(1, y, z).T
        waves = cosine_basis(x) @ planes.reshape(-1, x, y * z)
    return waves.reshape(*rest, x * y * z)


def means_and_cosines(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means of float32 blocks on axes (block, volume, x, y, z), and the DCT of the rest.

    The mean is taken out first, so that its rounding errors do not spread to faint coefficients.
    """
    means = blocks.mean(axis=(2, 3, 4))
    waves = np.empty((*means.shape, math.prod(blocks.shape[2:])), np.float32)
    for rows in batches(len(blocks), math.prod(blocks.shape[1:])):
        waves[rows] = cosine_transform(blocks[rows] - means[rows, :, None, None, None])
    return means, waves


@cache
def _basis(x: int, y: int, z: int) -> np.ndarray:
    return np.kron(cosine_basis(x), np.kron(cosine_basis(y), cosine_basis(z)))
