"""Moments of a magnitude image's voxels, in units of sigma.

One coil gives the Rician distribution; a root sum of squares of N coils gives non-central chi
with 2N degrees of freedom. N need not be whole: correlated coils act like fewer.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import hyp1f1

from mri_denoise.numerics.magnitude import invert_mean_rows
from mri_denoise.numerics.threads import run_split

_TABLE_SIZE = 1024


def noise_floor(coils: float) -> float:
    """The mean magnitude where there is no signal."""
    return math.sqrt(2) * math.exp(math.lgamma(coils + 0.5) - math.lgamma(coils))


def mean_magnitude(signal: np.ndarray, coils: float) -> np.ndarray:
    power = np.square(np.asarray(signal, float))
    # Far above the floor the series is exact to rounding, while 1F1 loses digits.
    far = power + 2 * coils > 150
    total = power + 2 * coils
    variance = 2 * (power + coils)
    third = 8 * (3 * power + 2 * coils)
    series = np.sqrt(total) * (
        1 - 2 * variance / (8 * total**2) + third / (16 * total**3)
        - 15 * (2 * variance) ** 2 / (128 * total**4)
    )  # fmt: skip
    exact = noise_floor(coils) * hyp1f1(-0.5, coils, -np.where(far, 0, power) / 2)
    return np.where(far, series, exact)


@lru_cache(maxsize=64)
def excess_table(coils: float) -> np.ndarray:
    """mean² − signal², at even steps of (floor / mean)² from 0 to 1.

    In these coordinates the whole curve is smooth and bounded, so a short table is exact.
    """
    floor = noise_floor(coils)
    signal = floor * np.concatenate([np.geomspace(30, 0.01, 600), [0]])
    mean = mean_magnitude(signal, coils)
    ratio = np.concatenate([[0], (floor / mean) ** 2])
    excess = np.concatenate([[2 * coils - 1], mean**2 - signal**2])
    return np.interp(np.linspace(0, 1, _TABLE_SIZE), ratio, excess)


def variance_at_mean(mean: np.ndarray, coils: float) -> np.ndarray:
    """The variance of voxels with this mean: the Koay-Basser factor, from 0.43 in air up to 1."""
    floor = noise_floor(coils)
    ratio = (floor / np.maximum(mean, floor)) ** 2
    return 2 * coils - np.interp(ratio, np.linspace(0, 1, _TABLE_SIZE), excess_table(coils))


def remove_bias(image: np.ndarray, level: np.ndarray, coils: float, keep: float) -> None:
    """Replace, in place, each smoothed magnitude by the signal that has it as its mean.

    `image` is (t, z, y, x) and `level` is as in a method's Problem. No voxel falls below `keep`
    times its value.
    """
    rows, levels = image.reshape(-1, image.shape[-1]), level.reshape(-1, image.shape[-1])
    table = excess_table(coils).astype(np.float32)
    run_split(invert_mean_rows, len(rows), rows.size, rows, levels, table, np.float32(keep))
