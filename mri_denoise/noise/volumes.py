"""How the noise of each volume of a series compares with that of the others.

Contrast, motion and ghosts all change what a volume's finest detail holds. So volumes are taken
to agree unless every way of reading them says that they do not.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from mri_denoise.noise.rician import variance_at_mean
from mri_denoise.noise.spectrum import WHITE, Spectrum
from mri_denoise.noise.spectrum_fit import BandFilters, band_filters
from mri_denoise.noise.tiles import Tiles

_FINE, _MIDDLE = 0, 1
_CHANCE = 4.0  # standard errors: one volume in 16,000 strays farther
_NEGLIGIBLE = 0.03
_ANATOMY_SLOPE = 2.5
_ANATOMY_UNEVENNESS = 0.18
_LEAST_UNSHARED = 0.25
_REGRESSORS = 12
_AIR_MISMATCH = 0.05
_WIDEST_GROUP = 0.15
_FEWEST_TO_SCATTER = 8


@dataclass(frozen=True)
class _Comparison:
    """The log of each volume's sigma over the typical volume's, and the bounds anatomy leaves."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    error: np.ndarray  # the standard error of `value`

    @property
    def margin(self) -> np.ndarray:
        return np.hypot(_CHANCE * self.error, _NEGLIGIBLE)

    @property
    def width(self) -> np.ndarray:
        return self.high - self.low + self.margin

    def allows(self, value: np.ndarray | float) -> np.ndarray:
        """True also where a volume gave no reading."""
        return ~((value < self.low - self.margin) | (value > self.high + self.margin))

    @property
    def verdict(self) -> np.ndarray:
        return np.where(self.allows(0), 0, self.value)


def compare_volumes(
    tissue: Tiles, air: Tiles | None, spectra: tuple[Spectrum, ...], coils: float | None
) -> np.ndarray:
    """Each volume's sigma on a common scale. Volumes that agree get the very same number.

    `coils` is None for Gaussian noise.
    """
    filters = band_filters(tissue.sides, (*spectra, WHITE, WHITE, WHITE)[:3])
    energies = _energies(tissue, filters)
    fine = _log_sigmas(tissue, energies, filters, _FINE, coils)
    if np.count_nonzero(np.isfinite(fine)) < 2:
        return np.ones(len(fine))
    # Of two middle volumes the louder, as the louder noise is the easier to read.
    typical = np.abs(fine - np.nanquantile(fine, 0.5, method="higher")) < _NEGLIGIBLE
    found = _compared(tissue, energies, filters, coils, typical)
    found = _without_shared(found, _unshared_share(tissue, filters), typical)
    if air is not None and (air.usable.any(axis=1) & typical).any():
        # All air is equally far below the floor, so its variance needs no correction.
        in_air = _compared(air, _energies(air, filters), filters, None, typical)
        found = _with_air(found, in_air, _is_empty(air, typical) | (coils is None))
    return np.exp(_levels(found))


def _energies(tiles: Tiles, filters: BandFilters) -> np.ndarray:
    """On axes (band, volume, tile)."""
    return np.moveaxis(np.square(tiles.waves) @ filters.weights[:2].T, 2, 0)


def _log_sigmas(
    tiles: Tiles,
    energies: np.ndarray,
    filters: BandFilters,
    band: int,
    coils: float | None,
    bound: int = 0,
) -> np.ndarray:
    """Each volume's reading from one band of coefficients. NaN where it has only gaps.

    At the noise floor Koay and Basser's iteration barely moves, and chance in a tile's mean sways
    it. A `bound` of 1 or -1 gives the highest or lowest reading that this leaves open.
    """
    weights, mean, gain = _weights(tiles), tiles.mean, filters.squared_gains[band]
    variance = measured = np.maximum(np.sum(energies[band] * weights, axis=1), 1e-30)
    if coils is not None:
        variance = measured / (1 if bound < 0 else variance_at_mean(np.zeros(1), coils, gain))
        chance = bound / math.sqrt(math.prod(tiles.sides))
        for _ in range(1 if bound else 3):
            share = variance_at_mean(mean / np.sqrt(variance)[:, None] - chance, coils, gain)
            variance = measured / np.sum(share * weights, axis=1)
    return 0.5 * np.log(variance) + np.log(tiles.units)


def _weights(tiles: Tiles) -> np.ndarray:
    weights = tiles.usable * tiles.weights
    with np.errstate(invalid="ignore"):
        return weights / weights.sum(axis=1, keepdims=True)


def _relative(values: np.ndarray, typical: np.ndarray) -> np.ndarray:
    return values - np.nanmedian(values[typical])


def _compared(
    tiles: Tiles,
    energies: np.ndarray,
    filters: BandFilters,
    coils: float | None,
    typical: np.ndarray,
) -> _Comparison:
    """More noise raises every band of every tile alike. More anatomy does not, which betrays it."""
    fine, middle = (
        _relative(_log_sigmas(tiles, energies, filters, band, coils), typical)
        for band in (_FINE, _MIDDLE)
    )
    weights = _weights(tiles)
    count = 1 / np.sum(weights**2, axis=1)
    error = 1 / np.sqrt(2 * filters.counts[_FINE] * count)
    tilt = _beyond(middle - fine, 2 * error)
    unevenness = _unevenness(tiles, energies[_FINE], fine, typical, filters.counts[_FINE])
    # Either sign of anatomy is in this volume if positive, and in the typical one if negative.
    bounds = [
        fine + 0.5 * np.sign(sign) * np.log(np.maximum(1 - anatomy, 1e-30))
        for sign, anatomy in (
            (tilt, np.expm1(2 * np.abs(tilt)) / (_ANATOMY_SLOPE - 1)),
            (unevenness, np.sqrt(np.abs(unevenness)) / _ANATOMY_UNEVENNESS),
        )
    ]
    for bound in (1, -1) if coils else ():
        bounds += [_relative(_log_sigmas(tiles, energies, filters, _FINE, coils, bound), typical)]
    error = np.maximum(error, _scatter_of_volumes(fine))
    return _Comparison(fine, np.min([fine, *bounds], 0), np.max([fine, *bounds], 0), error)


def _unevenness(
    tiles: Tiles, energies: np.ndarray, fine: np.ndarray, typical: np.ndarray, coefficients: int
) -> np.ndarray:
    """How much a volume's log ratio to the typical ones varies over the tiles, beyond chance."""
    weights = _weights(tiles)
    spreads, shades = (_log_pattern(v, weights) for v in (np.sqrt(energies), np.abs(tiles.mean)))
    (mismatch, usual), (contrast, alike) = (_mismatch(v, weights, typical) for v in (spreads, shades))
    # A rescaled run may vary as much as the typical one does. Another contrast has no such excuse.
    chance = (1 + 1 / np.count_nonzero(typical)) / (2 * coefficients)
    allowed = np.where(contrast < 2 * alike, max(usual, chance), chance)
    excess = np.maximum(mismatch - allowed * (1 + 3 * np.sqrt(2 * np.sum(weights**2, axis=1))), 0)
    # The anatomy is in the volume whose reading rose with its brightness, or else the less even.
    brightness = np.sum(np.abs(tiles.mean) * weights, axis=1) * tiles.units
    follows = np.abs(_relative(np.log(brightness), typical) - fine) < np.abs(fine) / 2
    scatter = _relative(np.sum(spreads**2 * weights, axis=1), typical)
    return excess * np.sign(np.where(follows, fine, scatter))


def _log_pattern(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    logs = np.log(np.maximum(values, 1e-30))
    return (logs - np.sum(logs * weights, axis=1, keepdims=True)) * (weights > 0)


def _mismatch(
    patterns: np.ndarray, weights: np.ndarray, typical: np.ndarray
) -> tuple[np.ndarray, float]:
    """Each volume's mean square from the typical pattern, and that of one more typical volume."""
    count = np.count_nonzero(typical)
    squares = np.sum((patterns - np.nanmean(patterns[typical], axis=0)) ** 2 * weights, axis=1)
    return squares, float(np.nanmedian(squares[typical])) * (count + 1) / max(count - 1, 1)


def _scatter_of_volumes(values: np.ndarray) -> float:
    """The standard deviation among volumes near the typical one: real scans exceed chance."""
    near = np.sort(values[np.abs(values) < _WIDEST_GROUP])
    if len(near) < _FEWEST_TO_SCATTER:
        return 0.0
    half = (
        len(near) - 1
    ) // 2  # the shortest half ignores a second group, and spans 1.35 deviations
    return float(np.min(near[half:] - near[: len(near) - half])) / 1.35


def _beyond(values: np.ndarray, chance: np.ndarray) -> np.ndarray:
    return values - np.clip(values, -chance, chance)


def _unshared_share(tiles: Tiles, filters: BandFilters) -> np.ndarray:
    """The share of each volume's fine band that its neighbours in the series cannot predict."""
    fine = filters.weights[_FINE] > 0
    scale = np.sqrt(np.outer(tiles.weights, filters.weights[_FINE, fine])).astype(np.float32)
    shares = []
    for run in np.array_split(tiles.waves, math.ceil(len(tiles.waves) / _REGRESSORS)):
        rows = (run.compress(fine, axis=2) * scale).reshape(len(run), -1).astype(float)
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
        precision = np.linalg.inv(rows @ rows.T + 1e-9 * np.eye(len(run)))
        share = residual = 1 / precision.diagonal()
        # A residual also holds the noise of the volumes that predict it, by their squared slopes.
        leaks = np.square(precision * residual[:, None])
        for _ in range(4):
            share = share * residual / (leaks @ share)
        shares.append(share)
    return np.concatenate(shares)


def _without_shared(found: _Comparison, share: np.ndarray, typical: np.ndarray) -> _Comparison:
    """What volumes share is anatomy, unless one was computed from others and shares their noise."""
    unshared = found.value + _relative(0.5 * np.log(share), typical)
    independent = np.minimum(share, np.median(share[typical])) > _LEAST_UNSHARED
    better = independent | (np.abs(unshared) < np.abs(found.value))
    value = np.where(better, unshared, found.value)
    low, high = np.minimum(found.low, unshared), np.maximum(found.high, unshared)
    return replace(found, value=value, low=low, high=high)


def _is_empty(air: Tiles, typical: np.ndarray) -> np.ndarray:
    """In which volumes the dark tiles hold no ghost, scalp or neck that the typical ones lack."""
    weights = _weights(air)
    return _mismatch(_log_pattern(np.abs(air.mean), weights), weights, typical)[0] < _AIR_MISMATCH


def _with_air(tissue: _Comparison, air: _Comparison, empty: np.ndarray) -> _Comparison:
    """The air's reading where the tissue allows it, unless it is much the vaguer of the two."""
    believed = empty & (air.width < 2 * tissue.width) & tissue.allows(air.verdict)
    fields = zip(vars(air).values(), vars(tissue).values(), strict=True)
    return _Comparison(*(np.where(believed, *pair) for pair in fields))


def _levels(found: _Comparison) -> np.ndarray:
    """A volume whose reading is vague takes the level of the next clear one, if it may."""
    levels = _pooled(found.verdict, np.fmin(found.width, 1))
    vague = found.allows(0) & ~(found.width < 2 * found.margin)
    clear = np.flatnonzero(~vague)
    if not len(clear):
        return np.zeros(len(levels))
    following = levels[
        clear[np.searchsorted(clear, np.arange(len(levels))).clip(0, len(clear) - 1)]
    ]
    return np.where(vague & found.allows(following), following, levels)


def _pooled(values: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Values replaced by the median of their group. Groups are split until each agrees."""
    centre = np.median(values)
    if (np.abs(values - centre) <= np.minimum(margins, _WIDEST_GROUP)).all():
        return np.full(len(values), centre)
    ordered = np.sort(values)
    below = np.arange(1, len(values))
    between = np.cumsum(ordered - ordered.mean())[:-1] ** 2 / (below * below[::-1])  # Otsu's
    lower = values <= ordered[np.argmax(np.where(np.diff(ordered) > 0, between, -1))]
    pooled = np.empty(len(values))
    for side in (lower, ~lower):
        pooled[side] = _pooled(values[side], margins[side])
    return pooled
