"""A magnitude image's noise variance, by place and by local intensity, for kernels to look up."""

from typing import Any, NamedTuple

import numpy as np

from mri_denoise.numerics.lanes import item
from mri_denoise.numerics.parts import inline


class LocalNoise(NamedTuple):
    level: np.ndarray  # flat: the standard deviation at each voxel, or one for all
    floor_squared: Any  # float32: the squared mean of pure noise at level 1; 0 if Gaussian
    variance: np.ndarray  # at level 1, at even steps of darkness from 0 to 1


@inline
def level_at(noise: LocalNoise, voxel: int) -> float:
    return item(noise.level, min(voxel, noise.level.size - 1))


@inline
def darkness(noise: LocalNoise, level: float, mean: float) -> float:
    """(floor / mean)², which is 1 in air and 0 in bright tissue."""
    floor = noise.floor_squared * level * level
    return floor / max(mean * mean, floor + np.float32(1e-30))


@inline
def variance_at(noise: LocalNoise, level: float, dark: float) -> float:
    place = dark * np.float32(noise.variance.size - 1)
    index = min(int(place), noise.variance.size - 2)
    below, above = item(noise.variance, index), item(noise.variance, index + 1)
    return level * level * (below + (place - np.float32(index)) * (above - below))
