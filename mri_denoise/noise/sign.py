"""Telling a signed image from a magnitude in which interpolation has left some negative voxels."""

import math

import numpy as np

from mri_denoise.arrays import as_4d
from mri_denoise.noise.morphology import eroded
from mri_denoise.noise.noisy_image import spread

_VOLUMES, _TILES, _TILE_SIZE = 4, 4000, 64  # bound the time taken
# Above the 0.11 by which a cubic spline undershoots a step. The signed Siemens mosaic needs it.
_UNDERSHOOT = 0.15
# Negative voxels over those that Gaussian noise gives, with air and without. At 0.2 for both, a
# spline-shifted magnitude passes for signed; at 0.5, no case moves.
_GAUSSIAN_IN_AIR = 0.75
_GAUSSIAN_IN_TISSUE = 0.2
# Guards, not tuned: the share of dark tiles that counts as air; the share of tiles at zero that a
# gap's rim explains; and the spread, over the tissue's noise, below which a tile is a ripple.
_AIR_SHARE = 0.1
_STRAY_SHARE = 0.03
_QUIETEST_AIR = 0.1
# A plane's spread over its tile's. Without it, a masked and resampled head passes for signed.
_QUIETEST_PLANE = 0.55
# A flat tile's spread over the tissue's noise. Doubled, the same happens.
_NOISE_RANGE = 3.0


def is_signed(image: np.ndarray) -> bool:
    """Whether a real image has no noise floor, as its noise or its signal crosses zero freely."""
    if image.dtype.kind in "bu":
        return False
    volumes = np.moveaxis(as_4d(image), 3, 0)
    lowest = np.array([_lowest(volume) for volume in volumes])
    negative = np.flatnonzero(lowest < 0)
    chosen = {
        *negative[spread(len(negative), _VOLUMES)],
        *negative[lowest[negative] == min(lowest)][:1],
    }
    return any(_has_negative_signal(volumes[t]) or _has_gaussian_tail(volumes[t]) for t in chosen)


def _lowest(volume: np.ndarray) -> float:
    lowest = float(volume.min())
    return lowest if math.isfinite(lowest) else float(volume[np.isfinite(volume)].min(initial=0))


def _has_negative_signal(volume: np.ndarray) -> bool:
    """A kernel's undershoot is a thin, shallow sheet beside an edge. Signal is solid or plenty."""
    finite = np.isfinite(volume)
    values = volume[finite].astype(float)
    positive, negative = values[values > 0], values[values < 0]
    if -negative.sum() > _UNDERSHOOT * positive.sum():
        return True
    bright = positive @ positive / positive.sum()  # the mean by weight, which leaves out the air
    return bool(eroded(finite & (volume < -_UNDERSHOOT * bright)).any())


def _has_gaussian_tail(volume: np.ndarray) -> bool:
    """Whether flat tiles hold about as many negative voxels as their mean and spread imply."""
    tiles = _flat_tiles(volume)
    if not len(tiles):
        return True
    mean, deviation = tiles.mean(axis=1), tiles.std(axis=1)
    expected = sum(map(math.erfc, mean / deviation / math.sqrt(2))) / 2 * tiles.shape[1]
    observed = float(np.count_nonzero(tiles < 0))
    observed += min(np.count_nonzero(tiles == 0) / 2, observed)  # rounded from either side
    # Without air the darkest tiles hold texture, which widens them but adds no negative voxels.
    darkest = np.quantile(mean, 0.02) + np.median(deviation) / 2
    has_air = np.mean(mean < darkest) > _AIR_SHARE
    return bool(observed > (_GAUSSIAN_IN_AIR if has_air else _GAUSSIAN_IN_TISSUE) * expected)


def _flat_tiles(volume: np.ndarray) -> np.ndarray:
    """Tiles of little but noise, one a row: no gaps, edges, or ripples dying away from an edge."""
    tiles = _tiles(volume).astype(float)
    tiles = tiles[np.isfinite(tiles).all(axis=(1, 2, 3))]
    axes = [axis for axis in (1, 2, 3) if tiles.shape[axis] > 1]
    for axis in axes if len(axes) > 1 else ():
        planes = np.moveaxis(tiles, axis, 1).std(axis=(2, 3))
        tiles = tiles[planes.min(axis=1) > _QUIETEST_PLANE * tiles.std(axis=(1, 2, 3))]
    tiles = tiles.reshape(len(tiles), math.prod(tiles.shape[1:]))
    if len(tiles) < 2:
        return tiles
    mean, deviation = tiles.mean(axis=1), tiles.std(axis=1)
    noise = np.quantile(deviation[mean >= min(mean.mean(), mean.max())], 0.1)
    flat = (deviation < _NOISE_RANGE * noise) & (deviation > _QUIETEST_AIR * noise)
    # A few tiles that average to nothing lie beside a gap. Signed air would give many.
    at_zero = flat & (mean < deviation)
    return tiles[flat if at_zero.sum() > _STRAY_SHARE * flat.sum() else flat & ~at_zero]


def _tiles(volume: np.ndarray) -> np.ndarray:
    """Cubes, or squares in a single slice."""
    side = round(_TILE_SIZE ** (1 / max(sum(n >= 4 for n in volume.shape), 1)))
    sides = [min(side, n) for n in volume.shape]
    counts = [n // side for n, side in zip(volume.shape, sides, strict=True)]
    places = np.unravel_index(spread(math.prod(counts), _TILES), counts)
    corners = tuple(place * side for place, side in zip(places, sides, strict=True))
    return np.lib.stride_tricks.sliding_window_view(volume, sides)[corners]
