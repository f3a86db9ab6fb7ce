"""The same few flat tiles of tissue and of air, followed through every volume of a series."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mri_denoise.noise.auto.bands import COARSE, bands_of
from mri_denoise.noise.auto.blocks import TISSUE_ABOVE, tile_sides
from mri_denoise.noise.auto.cosines import cosine_transform, gather_blocks
from mri_denoise.noise.auto.spectrum import ALL_WHITE
from mri_denoise.noise.noisy_image import NoisyImage, spread

_SIDE = 8  # of a tile
_FEWEST_USABLE = 4  # with fewer tiles than this, volumes are not compared
_FLAT_SHARE = 0.35  # of the tiles, the flattest ones, are read
_AIR_WITHIN = 1.5  # a tile is background if it is within this factor of the darkest ones
# These bound the time taken. 64 tiles read a volume's sigma to 1.7%, and 400 to 0.7%.
_SURVEYED_TILES, _SURVEYED_VOLUMES = 2000, 6
_FEWEST_TILES, _MOST_TILES, _TILE_BUDGET = 64, 400, 8000


@dataclass(frozen=True)
class SeriesTiles:
    """Axes are (volume, tile, coefficient). A tile with a gap is all zeros in that volume."""

    sides: tuple[int, ...]
    waves: np.ndarray  # cosine coefficients, each volume in its own `unit`
    units: np.ndarray  # (volume,), which keep the squares within float32
    weights: np.ndarray  # (tile,), lower where the anatomy or the noise is stronger

    @property
    def mean(self) -> np.ndarray:
        return self.waves[..., 0] / math.sqrt(self.waves.shape[2])

    @property
    def usable(self) -> np.ndarray:
        return self.waves[..., 0] != 0


def sample_tiles(noisy: NoisyImage) -> tuple[SeriesTiles | None, SeriesTiles | None]:
    """The flattest tiles of tissue, and of the darkest region, in each of `noisy.volumes`."""
    shape = noisy.data.shape[:3]
    sides = tile_sides(noisy, _SIDE)
    if math.prod(sides) < 2 * _SIDE:
        return None, None
    corners = _corners(shape, sides)
    waves, _ = _transformed(noisy, corners, sides, noisy.spread_volumes(_SURVEYED_VOLUMES))
    usable = waves[..., 0] != 0
    common = usable.sum(axis=0) > usable.any(axis=1).sum() / 2
    if np.count_nonzero(common) < _FEWEST_USABLE:
        return None, None
    # Only the coarse band chooses, so that the finer ones, which are read, are not biased.
    coarse = np.square(waves) @ bands_of(sides, ALL_WHITE).weights[COARSE]
    roughness, brightness = (_typical(v, usable) for v in (coarse, np.abs(waves[..., 0])))
    darkest, brightest = np.quantile(brightness[common], [0.05, 0.95])
    dark = common & (brightness < min(_AIR_WITHIN * darkest, brightest / 2))
    if not noisy.magnitude:  # the air averages to nothing, so its brightness is all chance
        dark = common & (brightness < brightest * TISSUE_ABOVE / 2)
    tissue = common & ~dark & (brightness > TISSUE_ABOVE * brightest)
    if noisy.mask is not None:
        tissue &= sliding_window_view(noisy.mask, sides)[tuple(corners.T)].all(axis=(1, 2, 3))
    return (
        _flattest(noisy, sides, corners[tissue], roughness[tissue]),
        _flattest(noisy, sides, corners[dark], roughness[dark]),
    )


def _flattest(
    noisy: NoisyImage, sides: tuple[int, ...], corners: np.ndarray, roughness: np.ndarray
) -> SeriesTiles | None:
    if len(corners) < _FEWEST_USABLE:
        return None
    affordable = min(max(_TILE_BUDGET // len(noisy.volumes), _FEWEST_TILES), _MOST_TILES)
    count = min(max(round(_FLAT_SHARE * len(corners)), 2 * _FEWEST_TILES), affordable)
    order = np.argsort(roughness, kind="stable")[:count]
    waves, units = _transformed(noisy, corners[order], sides, list(noisy.volumes))
    return SeriesTiles(sides, waves, units, 1 / roughness[order])


def _typical(values: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Each tile's mean over the volumes, every volume on the scale of its own median tile."""
    total = np.full(values.shape[1], 1e-20)
    for row, known in zip(values, usable, strict=True):
        if known.any():
            total += row / max(float(np.median(row[known])), 1e-20)
    return total / np.maximum(usable.sum(axis=0), 1)


def _corners(shape: tuple[int, ...], sides: tuple[int, ...]) -> np.ndarray:
    counts = tuple(n // side for n, side in zip(shape, sides, strict=True))
    places = np.unravel_index(spread(math.prod(counts), _SURVEYED_TILES), counts)
    return np.transpose(places) * sides + np.remainder(shape, sides) // 2


def _transformed(
    noisy: NoisyImage, corners: np.ndarray, sides: tuple[int, ...], volumes: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The tiles' coefficients, and each volume's unit."""
    waves = np.empty((len(volumes), len(corners), math.prod(sides)), np.float32)
    units = np.ones(len(volumes))
    for row, t in enumerate(volumes):
        tiles = gather_blocks(noisy.data, sides, corners, np.full((len(corners), 1), t))
        voxels = tiles.reshape(len(corners), -1)
        sample = np.abs(voxels[:, 0].astype(float))
        sample = np.sort(sample[(sample > 0) & (sample < np.inf)])
        units[row] = sample[len(sample) // 2] if len(sample) else 1
        with np.errstate(all="ignore"):
            scaled = (voxels / float(units[row])).astype(np.float32, copy=False)
            waves[row] = cosine_transform(scaled.reshape(-1, *sides))
            waves[row, _has_gap(scaled, waves[row])] = 0
    return waves, units


def _has_gap(voxels: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Tiles that are constant, not finite or huge, or have more zeros than rounding leaves."""
    energy = np.einsum("ij,ij->i", waves[:, 1:], waves[:, 1:])
    varied = (energy > 1e-12 * np.square(waves[:, 0])) & (energy < 1e20)
    return ~varied | (np.count_nonzero(voxels == 0, axis=1) >= voxels.shape[1] / 4)
