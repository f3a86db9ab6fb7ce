"""What each block says of the noise level, and the level on which those readings rest."""

import math
from dataclasses import dataclass

import numpy as np

from mri_denoise.noise.blocks import Blocks
from mri_denoise.noise.rician import variance_at_mean
from mri_denoise.noise.spectrum_fit import Bands

# In log sigma, beyond chance. Halved, the spine reads 27% lower; doubled, varying noise at high SNR
# reads 11% high.
_SLACK = 0.05
# The least weight of a reading below the level. Halved, varying noise at high SNR reads 8% high.
_LOW_WEIGHT = 0.2
_ABOVE_LOWEST = 3.0  # a guard, not tuned: a cluster this far above the lowest readings is anatomy
# A block's spread over its noise, where it holds an edge. Halved, a masked head at low SNR reads 4%
# higher; without it, the T2* neck's filtered air is called noise.
_MIXED = 2.0
# Without it, the spine reads 4% higher; doubled, the T2* neck's filtered air is called noise.
_TEXTURE_DOUBT = 2.0


@dataclass(frozen=True)
class Readings:
    """The log of sigma, block by block. Anatomy can only raise a reading."""

    values: np.ndarray
    spreads: np.ndarray | None  # the same from all of a block's variance, less what chance may add
    weights: np.ndarray  # 1 for pure noise, and less the more anatomy a block shows
    error: float  # the standard deviation of a reading of pure noise

    @property
    def width(self) -> float:
        """Readings this close to a level agree with it."""
        return 2 * self.error + _SLACK

    def trust(self, level: np.ndarray | float) -> np.ndarray:
        """Weights that pass over readings well above `level`, and stray ones far below it.

        Averaging with them, again and again, slides down a broad spread of anatomy and comes to
        rest on the tight cluster that noise makes beneath it.
        """
        excess = self.values - level
        above, below = np.maximum(excess, 0) / self.width, np.minimum(excess, 0)
        # However much anatomy a block holds, the noise there cannot exceed its reading.
        weights = np.where(
            excess < -self.width, np.maximum(self.weights, _LOW_WEIGHT), self._clean(level)
        )
        return weights * (np.exp(-0.5 * above**2) + 1e-12) / (1 + below**4)

    def _clean(self, level: np.ndarray | float) -> np.ndarray:
        """A sharp edge raises a block's own reading too, so it shows best against the level."""
        if self.spreads is None:
            return self.weights
        surplus = np.expm1(2 * np.clip(self.spreads - level, 0, 5))
        return self.weights / (1 + surplus)

    def envelope(self) -> float:
        """The lowest cluster's level, or with no cluster that of the lowest readings."""
        level = lowest = float(np.quantile(self.values, 0.02))
        for _ in range(20):
            level = float(np.average(self.values, weights=self.trust(level)))
        if self.belief(level) == 1 and level - lowest < math.log(_ABOVE_LOWEST):
            return level
        return min(level, lowest + self.width + _SLACK)

    def belief(self, level: float) -> float:
        """From 0, when `level` may be only the faintest anatomy, to 1 when it is surely noise."""
        return min(max(2 * self._prominence(level) - 1, 0.0), 1.0)

    def _prominence(self, level: float) -> float:
        """How many readings agree with `level` for each one a little above it.

        Noise piles readings up at one level. The lower tail of a spread of anatomy gives under 1.
        """
        excess = (self.values - level) / self.width
        ratio = np.sum(np.abs(excess) <= 1) / (np.sum(np.abs(excess - 2) < 1) + 1)
        return float(ratio)


def _corrected(
    measured: np.ndarray, blocks: Blocks, coils: float, gain: float, beside_air: bool
) -> np.ndarray:
    """For a magnitude's lower variance in the dark, which its mean hides in a block half air."""
    if blocks.mixtures:
        mixed, voxels = np.ones(len(blocks), bool), blocks.cells
    else:  # single voxels are noisy, and worth reading only across an edge
        mixed = beside_air & (blocks.spread > _MIXED * np.exp(measured))
        voxels = blocks.voxels[:, ::2, ::3, ::2].reshape(len(blocks), -1)[mixed]
    values = measured
    for _ in range(6):
        sigmas = np.exp(values)
        variance = variance_at_mean(blocks.mean / sigmas, coils, gain)
        variance[mixed] = variance_at_mean(voxels / sigmas[mixed, None], coils, gain).mean(axis=1)
        values = measured - 0.5 * np.log(variance)
    return values


def read_levels(blocks: Blocks, bands: Bands, coils: float | None, beside_air: bool) -> Readings:
    """`coils` is None for Gaussian noise, whose variance does not fall in the dark.

    Beside usable air, which keeps the level from falling too far, edges are doubted more.
    """
    error = math.sqrt(0.5 / (bands.counts[0] * max(blocks.mixtures, 1)))
    values = measured = 0.5 * np.log(bands.fine) + error**2  # a log's mean is low by that much
    if coils is not None:
        values = _corrected(measured, blocks, coils, bands.squared_gain, beside_air)
    # Anatomy is a systematic error that no number of blocks averages away, hence the steep fall.
    doubt = (1 + (_TEXTURE_DOUBT * bands.texture) ** 2) ** 2 * (1 + bands.structure**2)
    spreads = values + 0.5 * np.log(bands.whole / bands.fine) - 2 / math.sqrt(bands.counts[3])
    return Readings(values, spreads if beside_air else None, np.maximum(1 / doubt, 1e-30), error)
