"""Small blocks sampled across an image, with their cosine transforms: all that `auto` looks at."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mri_denoise.noise.auto.cosines import batches, means_and_cosines
from mri_denoise.noise.auto.series.mixtures import Unshared, cancel_anatomy
from mri_denoise.noise.noisy_image import NoisyImage

Sides = tuple[int, ...]

# The side and the least voxels of a large block. A smaller one does not resolve the spectrum.
LARGE_BLOCK = (8, 256)
# The most voxels that are read from one volume, and from a whole series. They bound the time taken.
_VOLUME_BUDGET, _SERIES_BUDGET = 1_500_000, 3_000_000
# The most blocks that are read, which bounds the time where blocks are small.
_MOST_BLOCKS = 60_000
# A block needs this many cosine coefficients for each volume that is mixed in it.
_FEWEST_COEFFICIENTS = 4
# How many mixtures of the volumes are read. Motion cancels best in the quietest few.
_MIXTURES = 2
# Fewer volumes than this can cancel anatomy that is still, but not anatomy that moves.
_VOLUMES_FOR_MOTION = 4
# Blocks start at least this share of their side apart. Closer ones add little that is new.
_FINEST_STRIDE = 0.25
# For the same reason, no more blocks than this share a voxel.
_MOST_OVERLAP = 12
# Slices that are this many times as thick as their pixels are wide have no flat runs across them.
_THICK = 2.6
# A side grows beyond 8 voxels only while this many blocks fit across the image.
_FEWEST_ACROSS = 10
# A difference below this share of a voxel's value is rounding in float32, and not noise.
_ROUNDING = 1e-6
# An image is a drawing if this share of its voxels lie exactly in line with their neighbours.
_DRAWN_SHARE = 0.45
# Voxels are clipped at this many times the typical one, so that their squares fit in float32.
_LARGEST = 1e12
_TINY = 1e-30  # the least energy that float32 holds with its full precision
# A block of this many voxels is split into parts, whose means are then nearly free of noise.
_LEAST_TO_SPLIT = 64
# A block is tissue if it has this share of the brightness of the brightest blocks.
TISSUE_ABOVE = 0.2


@dataclass(frozen=True)
class Blocks:
    """One row for each block. Values are in `unit`s, so that their squares fit in float32."""

    shape: tuple[int, ...]  # of the image, on three axes
    steps: tuple[float, ...]  # the voxel's size
    sides: Sides
    density: float  # how many blocks share a voxel; under 1 if there is room between them
    corners: np.ndarray  # (block, axis)
    mean: np.ndarray
    darkest: np.ndarray  # the brightness of the block's darkest part
    energy: np.ndarray  # (block, coefficient): the squared cosine coefficients, with 0 for the mean
    signals: np.ndarray  # (block, part): the brightness of each part of the block, in each volume
    shares: np.ndarray  # (block, part): how much of `energy` comes from that part
    mixtures: int = 0  # how many mixtures of volumes `energy` is the mean of; 0 for plain voxels
    cancels_motion: bool = False  # so many volumes were mixed that little but noise is left

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def size(self) -> int:
        """The number of voxels in one block."""
        return math.prod(self.sides)

    @property
    def overlap(self) -> float:
        return max(self.density, 1.0)

    @property
    def voxels(self) -> float:
        """The number of different voxels in all the blocks together."""
        return len(self) * self.size / self.overlap

    @property
    def samples(self) -> float:
        """How many samples of the noise the blocks hold, as each mixture gives its own."""
        return self.voxels * max(self.mixtures, 1)

    @cached_property
    def deviation(self) -> np.ndarray:
        """The standard deviation within each block."""
        return np.sqrt(self.energy.sum(axis=1) / (self.size - 1))

    @cached_property
    def lattice(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The centres that occur on each axis, and each block's flat index in their product."""
        starts, places = zip(
            *(np.unique(c, return_inverse=True) for c in self.corners.T), strict=True
        )
        centres = [start + (side - 1) / 2 for start, side in zip(starts, self.sides, strict=True)]
        return centres, np.asarray(np.ravel_multi_index(places, [len(s) for s in starts]))

    def where(self, keep: np.ndarray) -> "Blocks":
        if keep.all():
            return self
        rows = ("corners", "mean", "darkest", "energy", "signals", "shares")
        return replace(self, **{name: getattr(self, name)[keep] for name in rows})


def block_sides(noisy: NoisyImage, side: int, voxels: int = 0, *, mixed: bool = False) -> Sides:
    """A block `side` voxels wide in the plane of the slices, and less deep if those are thick.

    Where volumes are `mixed`, they supply the samples, so the block can be thinner too. Its sides
    in the plane are then doubled until it holds `voxels`, as far as the image allows.
    """
    lengths, steps = np.array(noisy.data.shape[:3]), np.array(noisy.steps)
    sides = np.minimum(side, lengths)
    axis = noisy.slice_axis
    thickness = steps[axis] / np.delete(steps, axis).max()
    if thickness > _THICK:
        sides[axis] = 1
    elif mixed or thickness > _THICK / 2:
        sides[axis] = min(sides[axis], side // 2)
    longest = np.minimum(lengths, np.maximum(lengths / _FEWEST_ACROSS, 8))
    longest[axis] = 0
    while sides.prod() < voxels and (room := (sides > 1) & (2 * sides <= longest)).any():
        sides[np.argmin(np.where(room, sides * steps, np.inf))] *= 2
    return tuple(sides.tolist())


def tile_sides(noisy: NoisyImage, side: int) -> Sides:
    """A square in the plane of the slices."""
    lengths = enumerate(noisy.data.shape[:3])
    return tuple(1 if axis == noisy.slice_axis else min(side, n) for axis, n in lengths)


def sample_blocks(
    noisy: NoisyImage, sides: Sides, *, masked: bool = False, mixed: bool = False
) -> Blocks | None:
    """The blocks that are free of gaps and not constant, and if `masked` lie inside the mask.

    The blocks take turns among `noisy.volumes`. If they are `mixed`, each holds instead what the
    volumes do not share.
    """
    key = (sides, masked and noisy.mask is not None, mixed)
    if key not in noisy.samples:
        noisy.samples[key] = _sampled(noisy, sides, noisy.mask if masked else None, mixed)
    return noisy.samples[key]


def _sampled(
    noisy: NoisyImage, sides: Sides, mask: np.ndarray | None, mixed: bool
) -> Blocks | None:
    size = math.prod(sides)
    if size < _FEWEST_COEFFICIENTS * (2 if mixed else 1):
        return None
    chosen = noisy.spread_volumes(size // _FEWEST_COEFFICIENTS) if mixed else noisy.volumes
    corners, density = _grid(noisy.gaps.shape, sides, len(chosen) if mixed else 1)
    excluded = noisy.gaps if mask is None else noisy.gaps | ~mask
    if excluded.any():
        corners = corners[~_gather(excluded, corners, sides).any(axis=(1, 2, 3))]
    voxels = read_blocks([noisy.data[..., t] for t in chosen], corners, sides, noisy.unit, mixed)
    means, waves = means_and_cosines(voxels)
    usable = is_measured(voxels, means, waves)
    if not usable.any() or _is_drawn(voxels[:, 0], np.where(usable, np.abs(means[:, 0]), -1)):
        return None
    if not usable.all():
        corners, voxels, means, waves = (rows[usable] for rows in (corners, voxels, means, waves))
    read = (
        cancel_anatomy(waves, sides, _MIXTURES)
        if mixed
        else Unshared(np.square(waves, out=waves)[:, 0], np.ones_like(means), 0)
    )
    if read is None:
        return None
    parts = _part_means(voxels) if size >= _LEAST_TO_SPLIT else means[..., None]
    return Blocks(
        shape=excluded.shape,
        steps=noisy.steps,
        sides=sides,
        density=density,
        corners=corners,
        mean=means.mean(axis=1),
        darkest=np.abs(np.median(parts, axis=1) if mixed else parts[:, 0]).min(axis=1),
        energy=read.energy,
        signals=parts.reshape(len(parts), -1),
        shares=np.repeat(read.shares / parts.shape[2], parts.shape[2], axis=1),
        mixtures=read.mixtures,
        cancels_motion=read.mixtures > 0 and len(chosen) >= _VOLUMES_FOR_MOTION,
    )


def _part_means(voxels: np.ndarray) -> np.ndarray:
    """The means of each block's halves on every axis, as a block may be half tissue, half air."""
    halves = [np.arange(n) * 2 // n == np.c_[: min(n, 2)] for n in voxels.shape[2:]]
    parts = reduce(np.kron, halves).astype(np.float32)
    return voxels.reshape(*voxels.shape[:2], -1) @ (parts.T / parts.sum(axis=1))


def read_blocks(
    volumes: list[np.ndarray], corners: np.ndarray, sides: Sides, unit: float, mixed: bool
) -> np.ndarray:
    """The blocks on axes (block, volume, x, y, z). Unless they are `mixed`, each has one volume."""
    stack = np.empty((len(corners), len(volumes) if mixed else 1, *sides), np.float32)
    for t, volume in enumerate(volumes):
        rows = slice(None) if mixed else slice(t, None, len(volumes))
        own, blocks = corners[rows], stack[rows, t * mixed]
        for batch in batches(len(own), math.prod(sides)):
            with np.errstate(over="ignore"):
                np.divide(_gather(volume, own[batch], sides), unit, out=blocks[batch])
    return stack.clip(-_LARGEST, _LARGEST, out=stack)


def is_measured(voxels: np.ndarray, means: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """Which blocks vary in every volume, and have no gap that only some of the volumes have."""
    size = waves.shape[2]
    varied = np.einsum("bvc,bvc->bv", waves, waves) > size * (_ROUNDING * means) ** 2 + _TINY
    if means.shape[1] > 1:
        zeros = np.count_nonzero(voxels.reshape(waves.shape) == 0, axis=2)
        varied &= zeros <= np.median(zeros, axis=1, keepdims=True) + size / 8
    return varied.all(axis=1)


def _is_drawn(voxels: np.ndarray, brightness: np.ndarray) -> bool:
    """Whether the brighter blocks are made of straight lines, as in a phantom with no noise."""
    bright = np.flatnonzero(brightness >= np.quantile(brightness[brightness >= 0], 0.6))
    voxels = voxels[bright[:: len(bright) // 500 + 1]]
    rounding = _ROUNDING * np.abs(voxels).max(axis=(1, 2, 3), keepdims=True)
    bends = (np.diff(voxels, 2, axis) for axis in (1, 2, 3) if voxels.shape[axis] > 2)
    return min((np.mean(np.abs(bend) <= rounding) for bend in bends), default=0) > _DRAWN_SHARE


def _grid(shape: tuple[int, ...], sides: Sides, volumes: int) -> tuple[np.ndarray, float]:
    """Corners spread evenly from border to border, as densely as the budget allows."""
    voxels = min(_VOLUME_BUDGET, _SERIES_BUDGET // volumes, _MOST_OVERLAP * math.prod(shape))
    most = min(voxels // math.prod(sides), _MOST_BLOCKS)
    room, stride = np.subtract(shape, sides), _FINEST_STRIDE * np.array(sides)
    while (counts := np.minimum(np.ceil(room / stride), room).astype(int) + 1).prod() > most:
        stride *= 1.05
    starts = [np.linspace(0, n, k).round().astype(int) for n, k in zip(room, counts, strict=True)]
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 3)
    return corners, len(corners) * math.prod(sides) / math.prod(shape)


def _gather(volume: np.ndarray, corners: np.ndarray, sides: Sides) -> np.ndarray:
    return sliding_window_view(volume, sides)[tuple(corners.T)]
