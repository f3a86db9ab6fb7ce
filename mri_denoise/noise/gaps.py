"""Voxels that hold no measurement: NaN, infinite, zeroed, or the air of a ratio image."""

import numpy as np

from mri_denoise.noise.morphology import dilated, eroded
from mri_denoise.noise.ratio import find_salt_and_pepper

# Of a region, left after erosion. Halved, the Siemens T1's rounded air counts as zeroed; doubled,
# the Philips diffusion scan's mask does not.
_SOLID_SHARE = 0.25


def find_gaps(volume: np.ndarray) -> np.ndarray:
    """A mask of the gaps in one spatial volume."""
    gaps = _zeroed(volume) | ~np.isfinite(volume)
    corners = volume[np.ix_(*([0, -1],) * volume.ndim)]
    # Rescaling or standardising a masked image moves its zeros to another value.
    if corners.flat[0] != 0 and (corners == corners.flat[0]).all():
        alike = volume == corners.flat[0]
        if _is_solid(alike, eroded(alike)):
            gaps |= alike
    if (wild := find_salt_and_pepper(volume)) is not None:
        gaps |= wild.reshape(volume.shape)
    return gaps


def _is_solid(region: np.ndarray, interior: np.ndarray) -> bool:
    return bool(np.count_nonzero(interior) > _SOLID_SHARE * np.count_nonzero(region))


def _zeroed(volume: np.ndarray) -> np.ndarray:
    """Zeros that were put there. Rounding noise also makes zeros, but scattered ones."""
    zeros = volume == 0
    if not zeros.any():
        return zeros
    solid = eroded(zeros)
    if _is_solid(zeros, solid):
        return zeros
    regions = dilated(solid)
    long_axes = [axis for axis, length in enumerate(volume.shape) if length > 1]
    for axis in long_axes if len(long_axes) > 1 else []:  # scanners often blank a border plane
        regions |= zeros.all(axis=tuple(a for a in long_axes if a != axis), keepdims=True)
    return regions
