"""Erosion, dilation and sums over face neighbours, without the time that importing SciPy takes."""

import numpy as np


def eroded(mask: np.ndarray) -> np.ndarray:
    return with_neighbours(mask, np.logical_and)


def dilated(mask: np.ndarray) -> np.ndarray:
    return with_neighbours(mask, np.logical_or)


def with_neighbours(array: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Each voxel combined with those that share a face with it."""
    result = array.copy(order="K")
    for axis in range(array.ndim):
        source, target = array.swapaxes(0, axis), result.swapaxes(0, axis)
        combine(target[1:], source[:-1], out=target[1:])
        combine(target[:-1], source[1:], out=target[:-1])
    return result
