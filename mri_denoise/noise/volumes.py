"""How the noise of each volume of a series compares with that of the others.

Contrast, motion and ghosts all change what a volume's finest detail holds. So volumes are taken
to agree unless every way of reading them says that they do not.
"""

import math
from dataclasses import dataclass

import numpy as np

from mri_denoise.noise.model import NoiseModel
from mri_denoise.noise.rician import variance_at_mean
from mri_denoise.noise.spectrum_fit import BandFilters, band_filters
from mri_denoise.noise.tiles import Tiles

_FINE, _MIDDLE = 0, 1
_CHANCE = 3.5  # standard errors: one volume in 2,000 strays farther
_NEGLIGIBLE = 0.03
_ANATOMY_SLOPE = 1.5
_REGRESSORS = 12


@dataclass(frozen=True)
class _Comparison:
    """The log of each volume's sigma over the typical volume's, and the bounds on it."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    error: np.ndarray  # the standard error of `value`

    def allows(self, value: np.ndarray | float) -> np.ndarray:
        margin = _CHANCE * self.error + _NEGLIGIBLE
        return ~((value < self.low - margin) | (value > self.high + margin))


def compare_volumes(tissue: Tiles, air: Tiles | None, model: NoiseModel) -> np.ndarray:
    """Each volume's sigma on a common scale. Volumes that agree get the very same number."""
    filters = band_filters(tissue.sides, tuple(model.spectrum(axis) for axis in range(3)))
    coils = model.coils if model.distribution == "rician" else None
    fine, middle = (_log_sigmas(tissue, filters, band, coils) for band in (_FINE, _MIDDLE))
    if np.count_nonzero(np.isfinite(fine)) < 2:
        return np.ones(len(fine))
    # The louder of two middle volumes, as the louder noise is the easier to read.
    typical = np.abs(fine - np.nanquantile(fine, 0.5, method="higher")) < _NEGLIGIBLE
    in_tissue = _bounded(fine, middle, typical, _standard_error(tissue, filters))
    unshared = _relative(fine + 0.5 * np.log(_unshared_share(tissue, filters)), typical)
    in_tissue = _Comparison(
        np.where(np.abs(unshared) < np.abs(in_tissue.value), unshared, in_tissue.value),
        np.minimum(in_tissue.low, unshared),
        np.maximum(in_tissue.high, unshared),
        in_tissue.error,
    )
    value, error = np.where(in_tissue.allows(0), 0, in_tissue.value), in_tissue.error
    if air is not None and (air.usable.any(axis=1) & typical).any():
        # All air is equally far below the floor, so its variance needs no correction.
        fine, middle = (_log_sigmas(air, filters, band, None) for band in (_FINE, _MIDDLE))
        in_air = _bounded(fine, middle, typical, _standard_error(air, filters))
        sharper = in_air.high - in_air.low + in_air.error < 2 * (
            in_tissue.high - in_tissue.low + in_tissue.error
        )
        by_air = np.where(in_air.allows(0), 0, in_air.value)
        believed = sharper & in_tissue.allows(by_air)
        value, error = np.where(believed, by_air, value), np.where(believed, in_air.error, error)
    return np.exp(_pooled(value, error))


def _log_sigmas(tiles: Tiles, filters: BandFilters, band: int, coils: float | None) -> np.ndarray:
    """Each volume's reading from one band of coefficients. NaN where it has only gaps."""
    energy = np.einsum("vtc,vtc,c->vt", tiles.waves, tiles.waves, filters.weights[band])
    with np.errstate(invalid="ignore", divide="ignore"):
        weights = tiles.usable * tiles.weights
        weights /= weights.sum(axis=1, keepdims=True)
        variance = measured = np.sum(energy * weights, axis=1)
        for _ in range(6 if coils else 0):
            snr = tiles.mean / np.sqrt(variance)[:, None]
            share = variance_at_mean(snr, coils or 1, filters.squared_gains[band])
            variance = measured / np.sum(share * weights, axis=1)
        return 0.5 * np.log(np.maximum(variance, 1e-30)) + np.log(tiles.units)


def _standard_error(tiles: Tiles, filters: BandFilters) -> np.ndarray:
    return 1 / np.sqrt(2 * filters.counts[_FINE] * np.maximum(tiles.usable.sum(axis=1), 1e-3))


def _relative(logs: np.ndarray, typical: np.ndarray) -> np.ndarray:
    return logs - np.nanmedian(logs[typical])


def _bounded(
    fine: np.ndarray, middle: np.ndarray, typical: np.ndarray, error: np.ndarray
) -> _Comparison:
    """Noise changes both bands alike. Anatomy changes the middle one more, which betrays it."""
    value = _relative(fine, typical)
    error = error * math.sqrt(1 + 1 / np.count_nonzero(typical))
    tilt = _relative(middle, typical) - value
    excess = np.expm1(2 * np.maximum(np.abs(tilt) - 1.5 * error, 0))
    noise_share = np.maximum(1 - excess / (_ANATOMY_SLOPE - 1), 1e-30)
    other = value + 0.5 * np.sign(tilt) * np.log(noise_share)
    return _Comparison(value, np.minimum(value, other), np.maximum(value, other), error)


def _unshared_share(tiles: Tiles, filters: BandFilters) -> np.ndarray:
    """The share of each volume's fine band that its neighbours in the series cannot predict."""
    fine = filters.weights[_FINE] > 0
    scale = np.sqrt(np.outer(tiles.weights, filters.weights[_FINE, fine])).astype(np.float32)
    shares = []
    for run in np.array_split(tiles.waves, math.ceil(len(tiles.waves) / _REGRESSORS)):
        rows = (run[..., fine] * scale).reshape(len(run), -1).astype(float)
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
        precision = np.linalg.inv(rows @ rows.T + 1e-9 * np.eye(len(run)))
        share = residual = 1 / precision.diagonal()
        # A residual also holds the noise of the volumes that predict it, by their squared slopes.
        leaks = np.square(precision * residual[:, None])
        for _ in range(4):
            share = share * residual / (leaks @ share)
        shares.append(share)
    return np.concatenate(shares)


def _pooled(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Values replaced by the median of their group. Groups are split until each agrees."""
    centre = np.median(values)
    if (np.abs(values - centre) <= np.maximum(_CHANCE * errors, _NEGLIGIBLE)).all():
        return np.full(len(values), centre)
    ordered = np.sort(values)
    below = np.arange(1, len(values))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * below[::-1])  # Otsu's
    lower = values <= ordered[np.argmax(np.where(np.diff(ordered) > 0, between, -1))]
    pooled = np.empty(len(values))
    for side in (lower, ~lower):
        pooled[side] = _pooled(values[side], errors[side])
    return pooled
