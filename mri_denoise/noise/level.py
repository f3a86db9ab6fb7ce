"""Smooth maps of the noise level, on a coarse grid whose corners are the image's."""

import math

import numpy as np

from mri_denoise.noise.blocks import Blocks
from mri_denoise.noise.readings import Readings

# Along the longest side of the field of view. Halved, eleven maps change; doubled, one.
_GRID_POINTS = 13
# Of that side. Doubled, it flattens noise that is twice as high in the middle; halved, seven real
# scans move.
_BLUR = 1 / 18
# In blocks, a series' pull towards the broad map. Doubled, only the EPI repeats' map changes.
_FREE_PRIOR = 0.05
# The same for one volume. Doubled, it flattens noise that is twice as high in the middle.
_PRIOR = 0.3
# The broad map is this much smoother. At 1 or 6, four real scans move, by up to 7%.
_BROAD = 3
# A map must stray from its middle by this much, plus that many standard errors. With either
# doubled, noise that is twice as high in the middle loses its map.
_LEAST_VARIATION = 0.06
_CHANCE = 1.5


class Smoother:
    """Gaussian-weighted sums, at each grid point, of a value per block."""

    def __init__(self, blocks: Blocks, spacing: tuple[float, ...], widen: float = 1) -> None:
        steps = (*spacing, 1, 1)[:3]
        longest = max((n - 1) * step for n, step in zip(blocks.shape, steps, strict=True))
        rows, self._cells = blocks.lattice
        self._kernels = []
        for centres, n, side, step in zip(rows, blocks.shape, blocks.sides, steps, strict=True):
            points = min(n, math.ceil((_GRID_POINTS - 1) * (n - 1) * step / longest - 1e-6) + 1)
            width = max(widen * _BLUR * longest / step, side / 2)
            distance = (centres[:, None] - np.linspace(0, n - 1, points)) / width
            self._kernels.append(np.exp(-0.5 * distance**2))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        shape = [len(kernel) for kernel in self._kernels]
        sums = np.bincount(self._cells, values, math.prod(shape)).reshape(shape)
        return _along_axes(sums, self._kernels)


def _along_axes(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """The product with one matrix on each axis."""
    for matrix in matrices:
        array = (array.reshape(len(array), -1).T @ matrix).reshape(*array.shape[1:], -1)
    return array


def fit_map(
    tissue: Blocks, readings: Readings, lowest: float, spacing: tuple[float, ...]
) -> np.ndarray | None:
    """The log of sigma less `lowest`, the readings' envelope. None if it is as good as uniform."""
    near, far = Smoother(tissue, spacing), Smoother(tissue, spacing, widen=_BROAD)
    offsets, best = readings.values - lowest, float(readings.weights.max())
    prior = _PRIOR * best * tissue.overlap
    weights = readings.weights
    for _ in range(8):
        # Where nothing nearby is reliable, the map follows farther blocks, then the envelope.
        broad = far(weights * offsets) / (far(weights) + prior)
        support = near(weights) + prior
        grid = (near(weights * offsets) + prior * broad) / support
        fitted = values_at(grid, tissue)
        weights = readings.trust(lowest + fitted)
    varies = _varies(fitted, weights, values_at(support, tissue) / tissue.overlap, readings)
    return grid if varies else None


def fit_free_map(
    tissue: Blocks, readings: Readings, spacing: tuple[float, ...]
) -> np.ndarray | float:
    """The log of sigma where most readings are pure noise, to be followed up as well as down."""
    near, far = Smoother(tissue, spacing), Smoother(tissue, spacing, widen=_BROAD)
    values, weights = readings.values, readings.weights
    middle = float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
    prior = _FREE_PRIOR * float(weights.max()) * tissue.overlap
    for _ in range(3):
        broad = (far(weights * values) + prior * middle) / (far(weights) + prior)
        support = near(weights) + prior
        grid = (near(weights * values) + prior * broad) / support
        # Smoothing what is left over restores the peaks that smoothing flattened (Tukey's twicing).
        grid += near(weights * (values - values_at(grid, tissue))) / support
        fitted = values_at(grid, tissue)
        weights = readings.weights / (1 + ((values - fitted) / readings.width) ** 4)
    if _varies(fitted, weights, values_at(support, tissue) / tissue.overlap, readings):
        return grid
    return float(np.average(values, weights=weights))


def _varies(
    fitted: np.ndarray, weights: np.ndarray, support: np.ndarray, readings: Readings
) -> bool:
    low, high = np.quantile(fitted, [0.02, 0.98], weights=weights, method="inverted_cdf")
    samples = np.average(support, weights=weights) / readings.weights.max()
    return bool((high - low) / 2 > _LEAST_VARIATION + _CHANCE * readings.error / math.sqrt(samples))


def extended_into_air(
    grid: np.ndarray | float,
    tissue: Blocks,
    air: Blocks,
    logs: np.ndarray,
    spacing: tuple[float, ...],
) -> np.ndarray:
    """The tissue's map where there is tissue, and the air blocks' `logs` where there is air."""
    in_air = Smoother(air, spacing)
    tissue_say = Smoother(tissue, spacing)(np.ones(len(tissue))) + 1e-3
    return (tissue_say * grid + in_air(logs)) / (tissue_say + in_air(np.ones(len(air))))


def values_at(grid: np.ndarray, blocks: Blocks) -> np.ndarray:
    """The grid interpolated at the blocks' centres."""
    rows, cells = blocks.lattice
    hats = [
        np.maximum(1 - np.abs(centres * (points - 1) / max(n - 1, 1) - np.c_[:points]), 0)
        for centres, n, points in zip(rows, blocks.shape, grid.shape, strict=True)
    ]
    return _along_axes(grid, hats).take(cells)
