"""The part of a scan in which spots are planted: a slab of tissue, in some or all volumes.

A slab has no seams, and it crosses every kind of tissue, so a method that tunes itself chooses
for it much as it does for the whole scan.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from mri_denoise.arrays import as_4d
from mri_denoise.engine.recipe import Recipe
from mri_denoise.noise.gaps import find_gaps
from mri_denoise.noise.model import NoiseModel
from mri_denoise.noise.rician import noise_floor

_SHARE = 0.2  # of the voxels. The sample is denoised twice, and the method tunes itself twice.
_FEWEST_VOXELS = 120_000  # below this, a command's time is its start-up
_MOST_VOXELS = 600_000  # of the volumes that are denoised separately, or of one coupled volume
_MOST_ROUNDS = 6
_SEPARATE_VOLUMES = 4
_THINNEST = 20  # voxels: room for the patches and search windows around a spot
_MOST_SNR = 1e6  # above it, float32 would round a spot away
_MARGIN = 6  # voxels around the tissue

Box = tuple[slice, ...]


@dataclass(frozen=True, eq=False)
class Sample:
    source: np.ndarray  # a view (x, y, z, volume) of the slab in all of the scan's volumes
    volumes: np.ndarray  # those that are used
    spacing: tuple[float, ...]  # of three axes
    noise: NoiseModel
    mask: np.ndarray | None
    tissue: np.ndarray  # its smoothed brightness, and zero where no spot may lie
    rounds: int  # how often it is cheap to plant spots anew

    def copy(self) -> np.ndarray:
        return self.source.T[self.volumes].T


def noise_of_volumes(noise: NoiseModel, count: int, volumes: np.ndarray) -> NoiseModel:
    """The noise model for some of a series' `count` volumes."""
    own = len(noise.volume_levels) == count
    return replace(noise, volume_levels=tuple(noise.volume_levels[i] for i in volumes if own))


def take_sample(
    image: np.ndarray,
    spacing: tuple[float, ...],
    noise: NoiseModel,
    recipe: Recipe,
    mask: np.ndarray | None,
) -> Sample:
    image, steps = as_4d(image), (*spacing, 1.0, 1.0)[:3]
    shape, count = image.shape[:3], image.shape[3]
    mask = None if mask is None else mask.reshape(shape)
    volumes = spread_volumes(count) if recipe.fourth_axis == "separate" else np.arange(count)
    rough = _rough_tissue(image, noise, mask)
    box = _around(rough)
    affordable = max(_SHARE * rough[box].size * count, _FEWEST_VOXELS) / len(volumes)
    most = _MOST_VOXELS / (len(volumes) if recipe.fourth_axis == "separate" else 1)
    box = _slab(rough, box, steps, min(affordable, most))
    if noise.level is not None:
        noise = replace(noise, level=noise.level_on(shape)[box].copy(order="F"), estimator="map")
    inside = None if mask is None else mask[box]
    tissue = _tissue(image[box], noise, inside)
    rounds = min(max(int(affordable / tissue.size), 1), _MOST_ROUNDS)
    noise = noise_of_volumes(noise, count, volumes)
    return Sample(image[box], volumes, steps, noise, inside, tissue, rounds)


def spread_volumes(count: int) -> np.ndarray:
    """A few that stand for a series. The first is often unlike the rest, as a b=0 image is."""
    return np.unique(((np.arange(_SEPARATE_VOLUMES) + 0.5) * count / _SEPARATE_VOLUMES).astype(int))


def _rough_tissue(image: np.ndarray, noise: NoiseModel, mask: np.ndarray | None) -> np.ndarray:
    """A mask that is good enough to place the slab by: long axes are read at every other voxel."""
    strides = [1 + (length > 2 * _THINNEST) for length in image.shape[:3]]
    sparse = tuple(slice(None, None, stride) for stride in strides)
    found = _tissue(image[sparse], noise, None if mask is None else mask[sparse]) > 0
    for axis, stride in enumerate(strides):
        found = found.repeat(stride, axis)
    return found[tuple(map(slice, image.shape[:3]))]


def _tissue(image: np.ndarray, noise: NoiseModel, mask: np.ndarray | None) -> np.ndarray:
    """Smoothed brightness in sigmas; zero in gaps, near the noise floor and below half of most."""
    shape, count = image.shape[:3], image.shape[3]
    brightness = np.zeros(shape, np.float32, order="F")
    sigmas = noise.volume_sigmas(count)
    for index in {0, *spread_volumes(count)}:  # the first may be the only bright one
        with np.errstate(all="ignore"):
            snr = np.abs(image[..., index]) / np.float32(sigmas[index])
        measured = ~find_gaps(image[..., index]) & (snr < _MOST_SNR)
        smooth = ndimage.uniform_filter(np.where(measured, snr, 0).T, 3).T
        np.maximum(brightness, smooth * measured, out=brightness)
    lit = brightness > (noise_floor(noise.coils) + 0.75) * noise.level_on(shape)
    if mask is not None:
        lit &= mask
    if lit.any():
        lit &= brightness > np.median(brightness.T[lit.T]) / 2
    return brightness * lit


def _profile(tissue: np.ndarray, axis: int) -> np.ndarray:
    return np.count_nonzero(tissue, axis=tuple(other for other in range(3) if other != axis))


def _around(tissue: np.ndarray) -> Box:
    """The tissue's bounding box, with a margin. Without tissue, the whole image."""
    sides = []
    for axis, length in enumerate(tissue.shape):
        held = _profile(tissue, axis) > 0
        before, after = (max(int(ends.argmax()) - _MARGIN, 0) for ends in (held, held[::-1]))
        sides.append(slice(before, length - after))
    return tuple(sides)


def _slab(tissue: np.ndarray, box: Box, steps: tuple[float, ...], voxels: float) -> Box:
    """Narrow one axis after another, the coarsest first, to where most of the tissue is."""
    sides = list(box)
    for axis in sorted((2, 1, 0), key=lambda axis: -steps[axis]):
        part = tissue[tuple(sides)]
        length = max(math.floor(part.shape[axis] * voxels / part.size), _THINNEST)
        if length < part.shape[axis]:
            held = np.convolve(_profile(part, axis), np.ones(length), "valid")
            start = sides[axis].start + int(held.argmax())
            sides[axis] = slice(start, start + length)
    return tuple(sides)
