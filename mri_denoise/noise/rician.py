"""Moments of a magnitude image's voxels, in units of sigma.

One coil gives the Rician distribution; a root sum of squares of N coils gives non-central chi
with 2N degrees of freedom. N need not be whole: correlated coils act like fewer.
"""

import math
from functools import lru_cache

import numpy as np

from mri_denoise.numerics.threads import run_split

_TABLE_SIZE = 1024
_FAR = 150  # a mean square, in sigmas, beyond which the short series holds


def noise_floor(coils: float) -> float:
    """The mean magnitude where there is no signal."""
    return math.sqrt(2) * math.exp(math.lgamma(coils + 0.5) - math.lgamma(coils))


def mean_magnitude(signal: np.ndarray, coils: float) -> np.ndarray:
    power = np.square(np.asarray(signal, float))
    total = power + 2 * coils
    variance = 2 * (power + coils)
    third = 8 * (3 * power + 2 * coils)
    # The square root's Taylor series about the mean square, exact to 1e-6 far above the floor.
    mean = np.asarray(np.sqrt(total) * (
        1 - 2 * variance / (8 * total**2) + third / (16 * total**3)
        - 15 * (2 * variance) ** 2 / (128 * total**4)
    ))  # fmt: skip
    near = total <= _FAR
    mean[near] = noise_floor(coils) * _kummer(coils, power[near] / 2)
    return mean


def _kummer(coils: float, x: np.ndarray) -> np.ndarray:
    """1F1(-1/2; N; -x), as exp(-x) 1F1(N + 1/2; N; x), whose terms are all positive.

    SciPy has it too, but takes longer to import than a small scan takes to denoise.
    """
    total = np.ones_like(x)
    for k in reversed(range(_FAR)):  # the terms follow a Poisson law whose mean is under _FAR / 2
        total *= x * ((coils + 0.5 + k) / ((coils + k) * (k + 1)))
        total += 1
    return total * np.exp(-x)


@lru_cache(maxsize=64)
def _curve(coils: float) -> tuple[np.ndarray, np.ndarray]:
    """Signals from far above the floor down to zero, and their mean magnitudes."""
    signal = noise_floor(coils) * np.concatenate([np.geomspace(30, 0.01, 600), [0]])
    return signal, mean_magnitude(signal, coils)


def _tabulated(coils: float, values: np.ndarray, bright: float) -> np.ndarray:
    """Values along `_curve` and their limit, at even steps of (floor / mean)² from 0 to 1.

    In these coordinates the whole curve is smooth and bounded, so a short table is exact.
    """
    ratio = (noise_floor(coils) / _curve(coils)[1]) ** 2
    return np.interp(np.linspace(0, 1, _TABLE_SIZE), np.r_[0, ratio], np.r_[bright, values])


@lru_cache(maxsize=64)
def excess_table(coils: float) -> np.ndarray:
    """mean² − signal², at even steps of (floor / mean)² from 0 to 1."""
    signal, mean = _curve(coils)
    return _tabulated(coils, mean**2 - signal**2, 2 * coils - 1)


@lru_cache(maxsize=64)
def _variance_table(coils: float, squared_gain: float) -> np.ndarray:
    signal, mean = _curve(coils)
    linear = _tabulated(coils, np.gradient(mean, signal) ** 2, 1)
    return linear * (1 - squared_gain) + (2 * coils - excess_table(coils)) * squared_gain


def variance_at_mean(mean: np.ndarray, coils: float, squared_gain: float = 1.0) -> np.ndarray:
    """The variance of voxels with this mean: the Koay-Basser factor, from 0.43 in air up to 1.

    Only the part that is linear in the complex noise keeps that noise's spectrum. The rest has the
    spectrum of its square, which has `squared_gain` times the power in the band of interest.
    """
    floor, table = noise_floor(coils), _variance_table(coils, squared_gain)
    place = (floor / np.maximum(mean, floor)) ** 2 * (_TABLE_SIZE - 1)
    index = np.fmin(place, _TABLE_SIZE - 2).astype(np.intp)
    return table[index] + (place - index) * np.diff(table)[index]


def remove_bias(image: np.ndarray, level: np.ndarray, coils: float, keep: float) -> None:
    """Replace, in place, each smoothed magnitude by the signal that has it as its mean.

    `image` is (t, z, y, x) and `level` is as in a method's Problem. No voxel falls below `keep`
    times its value.
    """
    from mri_denoise.numerics.magnitude import invert_mean_rows  # loads LLVM

    rows, levels = image.reshape(-1, image.shape[-1]), level.reshape(-1, image.shape[-1])
    table = excess_table(coils).astype(np.float32)
    run_split(invert_mean_rows, len(rows), rows.size, rows, levels, table, np.float32(keep))
