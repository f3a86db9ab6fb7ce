"""What the tissue of an image says of its noise, and how far that can be believed."""

import math
from dataclasses import dataclass

import numpy as np

from mri_denoise.noise.air import TISSUE_ABOVE, Air
from mri_denoise.noise.blocks import Blocks
from mri_denoise.noise.readings import Readings, read_levels
from mri_denoise.noise.rician import noise_floor
from mri_denoise.noise.spectrum import Spectrum
from mri_denoise.noise.spectrum_fit import fit_spectra, measure_bands

# Halved, the straws read half their noise; doubled, the signed Siemens mosaic reads 26% higher.
_AMPLE_BLOCKS = 100
# Left out of the spectrum. Halved, four real scans read 4 to 9% lower; doubled, the Toshiba slice
# reads twice as high.
_DARK_SHARE = 0.25
# In sigmas. Without it, llt removes 3% of the error in a Shepp-Logan phantom with 15% noise, not
# over 10%. Doubled, noise that is twice as high in the middle gets another map.
_ABOVE_FLOOR = 0.3
# The share of flat blocks that gives full belief. Doubled, the T2* neck's filtered air is called
# noise.
_FLAT_ENOUGH = 0.03
# A reading's error, below which flatness can be judged. Halved, an MP2RAGE reads 9% lower.
_PRECISE = 0.08
# A guard, not tuned: with fewer flat blocks, what the volumes leave may be anatomy.
_CANCELLED_SHARE = 0.2


@dataclass(frozen=True)
class Tissue:
    blocks: Blocks
    is_air: bool  # there is nothing brighter than the air, which stands in
    spectra: tuple[Spectrum, ...]
    readings: Readings
    sigma: float  # where it is lowest
    flat_blocks: int
    belief: float  # see Readings.belief

    @property
    def is_ample(self) -> bool:
        """Whether there is enough to judge by. In a small image, most blocks hold an edge."""
        blocks = self.blocks
        return blocks.mixtures > 0 or len(blocks) / blocks.overlap >= _AMPLE_BLOCKS

    @property
    def is_cancelled(self) -> bool:
        """Whether other volumes have cancelled the anatomy, and left mostly pure noise."""
        mostly_flat = self.flat_blocks >= _CANCELLED_SHARE * len(self.blocks)
        return self.blocks.is_series and mostly_flat and not self.is_air


def read_tissue(blocks: Blocks, coils: float | None, air: Air | None) -> Tissue:
    """`coils` is None for Gaussian noise."""
    members = _members(blocks, air)
    tissue = blocks.where(members if members.any() else blocks.inside)
    # The magnitude distorts the spectrum in the dark, so the brighter part is read.
    brightness = np.abs(tissue.mean)
    spectra = fit_spectra(
        tissue, brightness >= np.quantile(brightness, _DARK_SHARE), air.correlation if air else None
    )
    bands = measure_bands(tissue, spectra)
    readings = read_levels(tissue, bands, coils, air is not None)
    level = readings.envelope()
    flat = int(np.count_nonzero(bands.structure == 0))
    belief = readings.belief(level)
    if flat < tissue.overlap:  # blocks that all hold anatomy may agree by chance
        belief *= belief * min(len(tissue) / tissue.overlap / _AMPLE_BLOCKS, 1)
    # A level that varies makes no one cluster. But anatomy is never white: such blocks are noise.
    if all(s.is_white for s in spectra) and readings.error < _PRECISE:
        belief = max(belief, min(math.sqrt(flat / len(tissue) / _FLAT_ENOUGH), 1.0))
    is_air = air is not None and not members.any()
    return Tissue(tissue, is_air, spectra, readings, math.exp(level), flat, belief)


def _members(blocks: Blocks, air: Air | None) -> np.ndarray:
    brightness = np.abs(blocks.mean)
    members = blocks.inside & (
        brightness > TISSUE_ABOVE * np.quantile(brightness[blocks.inside], 0.95)
    )
    if air is not None:
        members &= ~air.members & (brightness > air.sigma * (noise_floor(air.coils) + _ABOVE_FLOOR))
    return members
