"""Reading the noise's spectrum from flat tissue, one axis at a time.

Anatomy lives at low frequencies on all axes at once. So the profile along one axis is read from
coefficients that are at high frequency on the others, yet still inside the band that was acquired.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np

from mri_denoise.noise.blocks import Blocks, cosine_basis
from mri_denoise.noise.spectrum import WHITE, Spectrum

# Halved, a slice zero-filled by 1.5 reads 14% low. Doubled, no case moves.
_BANDS = 8
# Of the tissue, its flattest part. Halved, the spine reads 17% lower; doubled, 8% higher.
_FLAT_SHARE = 0.03
# Doubled, the Toshiba slice reads twice as high.
_MOST_FLAT_SHARE = 0.3
# The least to read a spectrum from. Halved or doubled, three real scans move, by up to 11%.
_FLAT_VOXELS = 3000
_TINY = 1e-20  # keeps ratios finite
# Of an axis's peak power. Halved, four real scans read 4 to 10% higher; doubled, two read several
# times higher.
_IN_BAND = 0.2
# Correlation between neighbours. Halved, white noise in a coarse head gets a spectrum; doubled,
# five real scans read 6 to 17% lower.
_WHITE_BELOW = 0.1
# Standard errors. Halved, an MP2RAGE reads 3% lower; doubled, the GE localizer 17% higher.
_CHANCE = 1.5
# Halved or doubled, the GE localizer reads 20 to 30% higher.
_SLOPE_WEIGHT = 0.1
# Quantiles of frequency. With the first halved, varying noise at high SNR reads 10% high; with the
# second, the Toshiba slice reads 27% higher.
_FINE_FROM = 0.55
_COARSE_TO = 0.15
# Correlation allowed above the air's. Doubled, white noise in a coarse head gets a spectrum.
_AIR_SLACK = 0.03
# Halved, the signed Siemens mosaic reads 10% higher. Doubled, no case moves.
_DECONVOLUTIONS = 30
_FLOOR = 1e-3  # of an axis's mean power; keeps covariances invertible


@dataclass(frozen=True)
class Bands:
    """Each block's noise variance as three sets of its coefficients tell it.

    All hold the same noise. Anatomy adds most to the coarse set and least to the fine one.
    """

    fine: np.ndarray
    middle: np.ndarray
    coarse: np.ndarray
    whole: np.ndarray  # the block's plain variance, in which the lowest frequencies count most
    counts: tuple[int, ...]  # of coefficients, in that order
    squared_gain: float  # of the fine set; see `variance_at_mean`

    @property
    def texture(self) -> np.ndarray:
        """How far middle exceeds fine, beyond chance: anatomy close to where noise is read."""
        return self._excess(self.middle, self.counts[1])

    @property
    def structure(self) -> np.ndarray:
        """How far the whole exceeds fine, beyond chance. Zero in a block of pure noise."""
        return self._excess(self.whole, self.counts[3])

    def _excess(self, band: np.ndarray, count: int) -> np.ndarray:
        chance = math.sqrt(2 / self.counts[0] + 2 / count)
        return np.maximum(band / self.fine - 1 - _CHANCE * chance, 0)


@dataclass(frozen=True)
class BandFilters:
    """Weights that turn a block's squared coefficients into its noise variance."""

    weights: np.ndarray  # (4, coefficients), for the four bands of `Bands`
    counts: tuple[int, ...]
    squared_gains: tuple[float, ...]  # see `variance_at_mean`


@lru_cache(maxsize=16)
def band_filters(sides: tuple[int, ...], spectra: tuple[Spectrum, ...]) -> BandFilters:
    axes = list(zip(spectra, sides, strict=True))
    profiles = [_profile(spectrum, side) for spectrum, side in axes]
    sets = _coefficient_sets(profiles)
    expected, counts = _outer(profiles).ravel(), sets.sum(axis=1)
    # Shading by the coils gives even flat tissue a slope, so slopes count for little.
    whole = np.array([0, _SLOPE_WEIGHT, 1])[np.minimum(_degree(profiles), 2)].ravel()
    weights = np.vstack([sets / expected / counts[:, None], whole / (whole @ expected)])
    independent = (whole @ expected) ** 2 / np.sum((whole * expected) ** 2)
    squared = _outer([_profile(spectrum, side, power=2) for spectrum, side in axes]).ravel()
    return BandFilters(
        weights.astype(np.float32),
        (*counts.tolist(), math.ceil(independent)),
        # A gain above 1 would squeeze high readings together, into what looks like a cluster.
        tuple(np.minimum(weights @ squared, 1).round(3).tolist()),
    )


def measure_bands(blocks: Blocks, spectra: tuple[Spectrum, ...]) -> Bands:
    filters = band_filters(blocks.sides, spectra)
    variances = blocks.energy.reshape(len(blocks), -1) @ filters.weights.T
    fine, middle, coarse, total = variances.T.astype(float) + _TINY
    return Bands(fine, middle, coarse, total, filters.counts, filters.squared_gains[0])


def _flattest(tissue: Blocks, among: np.ndarray) -> Blocks:
    """The blocks with least coarse energy. Judging by that alone favours no quiet fine band."""
    coarse = measure_bands(tissue, (WHITE,) * 3).coarse
    share = max(_FLAT_SHARE, _FLAT_VOXELS * tissue.overlap / tissue.energy.size)
    share = _MOST_FLAT_SHARE if tissue.is_series else min(share, _MOST_FLAT_SHARE)
    return tissue.where(among & (coarse <= np.quantile(coarse[among], share)))


def fit_spectra(
    tissue: Blocks, among: np.ndarray, limits: tuple[float, ...] | None
) -> tuple[Spectrum, ...]:
    """`limits` are the correlations seen in the air: any more than that in tissue is anatomy."""
    spectra: tuple[Spectrum, ...] = (WHITE,) * 3
    if sum(side > 1 for side in tissue.sides) < 2 or len(tissue) < 3 * tissue.overlap:
        return spectra  # one axis alone cannot tell smooth noise from signal
    flat = _flattest(tissue, among)
    samples = max(len(flat) / tissue.overlap, 1) * tissue.size / 2
    for _ in range(3):
        bands = measure_bands(flat, spectra)
        weights = 1 / (bands.coarse + bands.middle + bands.fine)
        energy = np.tensordot(weights, flat.energy, 1)
        profiles = [_profile(s, side) for s, side in zip(spectra, tissue.sides, strict=True)]
        spectra = tuple(
            _plausible(
                _axis_spectrum(energy, profiles, axis), limits[axis] if limits else 1, samples
            )
            for axis in range(3)
        )
        if all(spectrum.is_white for spectrum in spectra):
            break
    return spectra


def _axis_spectrum(energy: np.ndarray, profiles: list[np.ndarray], axis: int) -> Spectrum:
    if len(profiles[axis]) < 4:
        return WHITE
    others = [profile for index, profile in enumerate(profiles) if index != axis]
    radius, in_band = _radius(others)
    outer = in_band & (radius >= np.quantile(radius[in_band], _FINE_FROM)) & (radius > 0)
    if not outer.any():
        return WHITE
    profile = (np.moveaxis(energy, axis, 0) / _outer(others))[:, outer].mean(axis=1)
    return _deconvolved(profile)


def _deconvolved(profile: np.ndarray) -> Spectrum:
    """Band powers that give this cosine profile, which leaks between bands (Richardson-Lucy)."""
    response = _band_response(len(profile))
    target = np.maximum(profile / max(profile.mean(), 1e-30), _FLOOR)
    power, total = np.ones(response.shape[1]), response.sum(axis=0)
    for _ in range(_DECONVOLUTIONS):
        power *= (target / (response @ power)) @ response / total
    return Spectrum.of(np.maximum(power, _FLOOR))


def _plausible(spectrum: Spectrum, limit: float, samples: float) -> Spectrum:
    """Flattened until the air agrees, and white if it is nearly so."""
    while _correlation(spectrum) > limit + _AIR_SLACK:
        spectrum = Spectrum.of(np.array(spectrum.power) ** 0.9)
    return WHITE if _correlation(spectrum) < _WHITE_BELOW + 2 / math.sqrt(samples) else spectrum


def _correlation(spectrum: Spectrum) -> float:
    return float(spectrum.autocorrelation(np.array([1]))[0])


@cache
def _band_response(length: int) -> np.ndarray:
    """The variance of each cosine coefficient (rows) for unit power in each band (columns)."""
    bands = np.eye(min(_BANDS, length))
    return np.column_stack([_profile(Spectrum(tuple(band)), length) for band in bands])


def _profile(spectrum: Spectrum, length: int, power: int = 1) -> np.ndarray:
    """The variance of each cosine coefficient of the noise, or of its square."""
    basis = cosine_basis(length)
    return np.sum(basis @ spectrum.covariance(length) ** power * basis, axis=1)


def _outer(profiles: list[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, profiles)


def _degree(profiles: list[np.ndarray]) -> np.ndarray:
    return reduce(np.add.outer, [np.arange(len(profile)) for profile in profiles])


def _radius(profiles: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each coefficient's squared frequency, over the acquired band's, and whether it is inside."""
    acquired = [profile >= _IN_BAND * profile.max() for profile in profiles]
    squares = [(np.arange(len(band)) / (np.flatnonzero(band)[-1] + 1)) ** 2 for band in acquired]
    # Rounded so that equal frequencies tie, in whatever order the axes are summed.
    return reduce(np.add.outer, squares).round(9), _outer(acquired)


def _coefficient_sets(profiles: list[np.ndarray]) -> np.ndarray:
    """Masks of the fine, middle and coarse coefficients."""
    radius, in_band = _radius(profiles)
    degree = _degree(profiles)
    usable = in_band & (degree > 1)  # a block's mean and slopes are shading, not texture
    if np.count_nonzero(usable) < 4:
        usable = degree > 0
    low, high = np.quantile(radius[usable], [_COARSE_TO, _FINE_FROM], method="nearest")
    sets = [radius >= high, (radius >= low) & (radius <= high), radius <= low]
    return np.array([(usable & chosen).ravel() for chosen in sets])
