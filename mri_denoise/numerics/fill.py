"""Filling gaps in a volume from the voxels around them, coarse to fine."""

import numpy as np

from mri_denoise.numerics.jit import kernel
from mri_denoise.numerics.threads import run_split


def fill_gaps(volume: np.ndarray, gaps: np.ndarray) -> None:
    """Give each gap of a (z, y, x) volume, in place, a mean of the real voxels nearest to it."""
    volume[gaps] = 0
    half = tuple((n + 1) // 2 for n in volume.shape)
    total, count = np.zeros(half, np.float32), np.zeros(half, np.float32)
    run_split(_sum_cells, half[0], volume.size, volume, gaps, total, count)
    # Widening each cell keeps a lone noisy voxel from being copied into the gap beside it.
    total, count = _widened(total), _widened(count)
    empty = count == 0
    total /= np.maximum(count, 1)
    if empty.any() and not empty.all():
        fill_gaps(total, empty)
    run_split(_copy_cells, len(volume), volume.size, volume, gaps, total)


def _widened(cells: np.ndarray) -> np.ndarray:
    for axis in range(3):
        wide = 2 * cells
        source, target = np.moveaxis(cells, axis, 0), np.moveaxis(wide, axis, 0)
        target[1:] += source[:-1]
        target[:-1] += source[1:]
        cells = wide
    return cells


@kernel
def _sum_cells(
    volume: np.ndarray,
    gaps: np.ndarray,
    total: np.ndarray,
    count: np.ndarray,
    start: int,
    stop: int,
) -> None:
    for z in range(2 * start, min(2 * stop, volume.shape[0])):
        for y in range(volume.shape[1]):
            for x in range(volume.shape[2]):
                if not gaps[z, y, x]:
                    total[z >> 1, y >> 1, x >> 1] += volume[z, y, x]
                    count[z >> 1, y >> 1, x >> 1] += np.float32(1)


@kernel
def _copy_cells(
    volume: np.ndarray, gaps: np.ndarray, cells: np.ndarray, start: int, stop: int
) -> None:
    for z in range(start, stop):
        for y in range(volume.shape[1]):
            for x in range(volume.shape[2]):
                if gaps[z, y, x]:
                    volume[z, y, x] = cells[z >> 1, y >> 1, x >> 1]
