"""Voxels that hold no measurement: NaN, infinite, or zeroed by the scanner or a mask."""

import numpy as np


def find_gaps(volume: np.ndarray) -> np.ndarray:
    """A mask of the gaps in one spatial volume."""
    gaps = _zeroed(volume) | ~np.isfinite(volume)
    corners = volume[np.ix_(*([0, -1],) * volume.ndim)]
    # Rescaling or standardising a masked image moves its zeros to another value.
    if corners.flat[0] != 0 and (corners == corners.flat[0]).all():
        alike = volume == corners.flat[0]
        if _is_solid(alike, eroded(alike)):
            gaps |= alike
    return gaps


def _is_solid(region: np.ndarray, interior: np.ndarray) -> bool:
    return bool(np.count_nonzero(interior) > np.count_nonzero(region) / 4)


def _zeroed(volume: np.ndarray) -> np.ndarray:
    """Zeros that were put there. Rounding noise also makes zeros, but scattered ones."""
    zeros = volume == 0
    if not zeros.any():
        return zeros
    solid = eroded(zeros)
    if _is_solid(zeros, solid):
        return zeros
    regions = _with_neighbours(solid, np.logical_or)
    long_axes = [axis for axis, length in enumerate(volume.shape) if length > 1]
    for axis in long_axes if len(long_axes) > 1 else []:  # scanners often blank a border plane
        regions |= zeros.all(axis=tuple(a for a in long_axes if a != axis), keepdims=True)
    return regions


def eroded(mask: np.ndarray) -> np.ndarray:
    return _with_neighbours(mask, np.logical_and)


def _with_neighbours(mask: np.ndarray, combine: np.ufunc) -> np.ndarray:
    """Erode or dilate by the face neighbours, several times faster than scipy.ndimage does."""
    result = mask.copy(order="K")
    for axis in range(mask.ndim):
        source, target = np.moveaxis(mask, axis, 0), np.moveaxis(result, axis, 0)
        combine(target[1:], source[:-1], out=target[1:])
        combine(target[:-1], source[1:], out=target[:-1])
    return result
