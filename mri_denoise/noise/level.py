"""Smooth maps of the noise level, on a coarse grid whose corners are the image's."""

import math

import numpy as np

from mri_denoise.noise.blocks import Blocks
from mri_denoise.noise.readings import Readings

_GRID_POINTS = 13  # along the longest side of the field of view
_BLUR = 1 / 18  # of that side
_HIGHEST_PEAK = 2.6  # over the lowest level: more than parallel imaging gives, so anatomy
_LEAST_VARIATION = 0.06  # a map that strays less from its middle is not worth having


class Smoother:
    """Gaussian-weighted sums, at each grid point, of a value per block."""

    def __init__(self, blocks: Blocks, spacing: tuple[float, ...], widen: float = 1) -> None:
        steps = (*spacing, 1, 1)[:3]
        longest = max((n - 1) * step for n, step in zip(blocks.shape, steps, strict=True))
        kernels = []
        for centres, n, side, step in zip(
            blocks.centres.T, blocks.shape, blocks.sides, steps, strict=True
        ):
            points = min(n, math.ceil((_GRID_POINTS - 1) * (n - 1) * step / longest - 1e-6) + 1)
            width = max(widen * _BLUR * longest / step, side / 2)
            distance = (centres[:, None] - np.linspace(0, n - 1, points)) / width
            kernels.append(np.exp(-0.5 * distance**2))
        x, y, self._z = kernels
        self._lines = (x[:, :, None] * y[:, None, :]).reshape(len(x), -1)
        self._shape = tuple(kernel.shape[1] for kernel in kernels)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (self._lines.T @ (self._z * values[:, None])).reshape(self._shape)


def fit_map(
    tissue: Blocks, readings: Readings, lowest: float, spacing: tuple[float, ...]
) -> np.ndarray | None:
    """The log of sigma less `lowest`, the readings' envelope. None if it is as good as uniform."""
    near, far = Smoother(tissue, spacing), Smoother(tissue, spacing, widen=3)
    offsets, best = readings.values - lowest, float(readings.weights.max())
    prior = 0.3 * best * tissue.overlap
    weights = readings.weights * (offsets < math.log(_HIGHEST_PEAK))
    for _ in range(8):
        # Where nothing nearby is reliable, the map follows farther blocks, then the envelope.
        broad = far(weights * offsets) / (far(weights) + prior)
        support = near(weights) + prior
        grid = (near(weights * offsets) + prior * broad) / support
        fitted = values_at(grid, tissue)
        weights = readings.trust(lowest + fitted)
    low, high = np.quantile(fitted, [0.02, 0.98], weights=weights, method="inverted_cdf")
    samples = np.average(values_at(support, tissue), weights=weights) / (best * tissue.overlap)
    chance = readings.error / math.sqrt(samples)
    return grid if (high - low) / 2 > _LEAST_VARIATION + 1.5 * chance else None


def extended_into_air(
    grid: np.ndarray | float,
    tissue: Blocks,
    air: Blocks,
    logs: np.ndarray,
    spacing: tuple[float, ...],
) -> np.ndarray:
    """The tissue's map where there is tissue, and the air blocks' `logs` where there is air."""
    in_air = Smoother(air, spacing)
    tissue_say = 2 * Smoother(tissue, spacing)(np.ones(len(tissue))) + 1e-3
    return (tissue_say * grid + in_air(logs)) / (tissue_say + in_air(np.ones(len(air))))


def values_at(grid: np.ndarray, blocks: Blocks) -> np.ndarray:
    """The grid interpolated at the blocks' centres."""
    x, y, z = (
        np.maximum(
            1 - np.abs(centres[:, None] * (points - 1) / max(n - 1, 1) - np.arange(points)), 0
        )
        for centres, n, points in zip(blocks.centres.T, blocks.shape, grid.shape, strict=True)
    )
    planes = (x @ grid.reshape(len(grid), -1)).reshape(len(x), *grid.shape[1:])
    return np.sum((planes @ z[:, :, None])[:, :, 0] * y, axis=1)
