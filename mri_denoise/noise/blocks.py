"""Small blocks sampled across an image, with their cosine transforms: all that `auto` looks at."""

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mri_denoise.noise.gaps import find_gaps
from mri_denoise.noise.noisy_image import NoisyImage
from mri_denoise.noise.repeats import cancel_anatomy

# These bound the time taken. Doubled, no case moves by more than 12%; halved, real scans move by up
# to 18%.
_VOXEL_BUDGET = 2_000_000
_SERIES_BUDGET = 3_000_000
_MAX_BLOCKS = 8000
# Of a block's side. Doubled, the GE fMRI reads 1.65 times higher; halved, one scan moves by 6%.
_FINEST_STRIDE = 0.25
# A guard, not tuned: with fewer inside a mask or between gaps, smaller blocks are tried.
_ENOUGH_BLOCKS = 12
# Fewer cannot cancel motion: at 2, the 3-volume GE fMRI reads three times higher.
_SERIES_VOLUMES = 4
# Relative to the upper quartile of the volumes' brightness. Without it, two diffusion scans move.
_AS_BRIGHT = 0.2
# Doubled, noise is found in a noise-free phantom. Halved, no case moves.
_DRAWN_SHARE = 0.45
# An axis this much coarser than the finest holds no flat runs, and is left out. Halved, four real
# scans read 6 to 95% higher.
_THICK = 2.6
# From this many pixels a side, flat blocks are 16 wide. Doubled, the GE localizer reads 45% higher.
_WIDE_PLANE = 160
_COPIES = 1e-9  # of the energy: what rounding in float32 leaves when copies cancel
_CONSTANT_BELOW = 1e-6  # spread over mean: rounding in float32, not noise
_LARGEST = 1e12  # in `unit`s, so that sums of squares fit in float32


@dataclass(frozen=True)
class Blocks:
    """One row per block. Values are divided by `unit`, so that their squares fit in float32."""

    shape: tuple[int, ...]  # of the image, three axes
    sides: tuple[int, ...]
    unit: float
    overlap: float  # how many blocks share a voxel
    corners: np.ndarray  # (n, 3)
    inside: np.ndarray  # (n,) within the mask
    voxels: np.ndarray  # (n, *sides)
    mean: np.ndarray
    spread: np.ndarray
    # Squared cosine coefficients, (n, *sides): of the voxels, or of what volumes do not share.
    energy: np.ndarray
    cells: np.ndarray  # (n, cells): the mixed volumes' brightness across a block; empty if unmixed
    mixtures: int  # of volumes, whose mean `energy` is; 0 if it is the voxels' own
    volumes: int = 1  # how many were read
    gap_share: float = 0.0  # of their voxels, zeroed or not finite

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def size(self) -> int:
        """Voxels to a block."""
        return math.prod(self.sides)

    @property
    def is_series(self) -> bool:
        """Whether `energy` comes from enough volumes to cancel motion as well as anatomy."""
        return self.mixtures > 0 and self.volumes >= _SERIES_VOLUMES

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
        rows = ("corners", "inside", "voxels", "mean", "spread", "energy", "cells")
        return replace(self, **{name: getattr(self, name)[keep] for name in rows})


def sample_blocks(noisy: NoisyImage, *, small: bool = False) -> Blocks | None:
    """Blocks that vary and are free of gaps, from `noisy.volumes`. None if none holds noise."""
    volumes = [noisy.data[..., t] for t in noisy.volumes]
    gaps = reduce(np.logical_or, (find_gaps(noisy.data[..., t]) for t in noisy.spread_volumes(2)))
    blocks = None
    for shrink in (2, 4) if small else (1, 2, 4):  # until enough blocks fit between the gaps
        sides = _sides(gaps.shape, noisy.spacing, shrink, len(volumes))
        blocks = _cut(volumes, gaps, sides, noisy.mask) or blocks
        if blocks and np.count_nonzero(blocks.inside) >= _ENOUGH_BLOCKS:
            break
    if blocks is None:
        return None
    varied = blocks.spread > _CONSTANT_BELOW * np.abs(blocks.mean)
    if not (varied & blocks.inside).any() or _is_drawn(blocks, varied & blocks.inside):
        return None
    return replace(
        blocks.where(varied), volumes=len(volumes), gap_share=np.count_nonzero(gaps) / gaps.size
    )


def _is_drawn(blocks: Blocks, among: np.ndarray) -> bool:
    """Whether tissue voxels mostly lie exactly in line with their neighbours, as in a drawing."""
    brightness = np.abs(blocks.mean)
    bright = np.flatnonzero(among & (brightness >= np.quantile(brightness[among], 0.6)))
    voxels = blocks.voxels[bright[:: len(bright) // 200 + 1]]
    rounding = _CONSTANT_BELOW * np.abs(voxels).max(axis=(1, 2, 3), keepdims=True)
    bends = (np.diff(voxels, 2, axis) for axis in (1, 2, 3) if voxels.shape[axis] > 2)
    return min((np.mean(np.abs(bend) <= rounding) for bend in bends), default=0) > _DRAWN_SHARE


def _cut(
    volumes: list[np.ndarray], gaps: np.ndarray, sides: tuple[int, ...], mask: np.ndarray | None
) -> Blocks | None:
    if math.prod(sides) < 4:
        return None
    corners, overlap = _grid(gaps.shape, sides, len(volumes))
    if gaps.any():
        corners = corners[~_gather(gaps, corners, sides).any(axis=(1, 2, 3))]
    inside = np.ones(len(corners), bool)
    if mask is not None:
        inside &= _gather(mask, corners, sides).all(axis=(1, 2, 3))
    if not inside.any():
        return None
    stack, unit = _scaled_stack(volumes, corners, sides)
    means = stack.mean(axis=(2, 3, 4))
    whole = _is_whole(stack, means)
    if not (inside & whole).any():
        return None
    if not whole.all():
        corners, inside, stack, means = (rows[whole] for rows in (corners, inside, stack, means))
    return Blocks(gaps.shape, sides, unit, overlap, corners, inside, *_measured(stack, means))


def _is_whole(stack: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Which blocks have no gap in any volume. Only two volumes were searched for gaps."""
    if stack.shape[1] <= 2:
        return np.ones(len(stack), bool)
    zeros = np.count_nonzero(stack.reshape(*means.shape, -1) == 0, axis=2)
    usual = np.median(zeros, axis=1, keepdims=True)
    return np.all(np.isfinite(means) & (zeros <= usual + stack[0, 0].size / 8), axis=1)


def _sides(
    shape: tuple[int, ...], spacing: tuple[float, ...], shrink: int, volumes: int
) -> tuple[int, ...]:
    steps = {axis: spacing[axis] for axis, length in enumerate(shape) if length > 1}
    ordered = sorted(steps.values())
    # Only a single odd axis counts as the slice direction.
    thick = len(steps) == 3 and ordered[2] > _THICK * ordered[0] and ordered[2] > ordered[1]
    axes = [axis for axis, step in steps.items() if not (thick and step == ordered[2])]
    lengths = [shape[axis] for axis in axes]
    side = 32 if len(axes) < 2 else 16 if len(axes) == 2 and min(lengths) >= _WIDE_PLANE else 8
    sides = [min(side // shrink, n) if axis in axes else 1 for axis, n in enumerate(shape)]
    if volumes > 2 and len(axes) == 3:  # the volumes give the samples, so blocks can be more local
        slices = max(reversed(axes), key=lambda axis: (round(steps[axis], 1), -shape[axis]))
        sides[slices] = min(sides[slices], side // 2)
    return tuple(sides)


def _grid(shape: tuple[int, ...], sides: tuple[int, ...], volumes: int) -> tuple[np.ndarray, float]:
    """Corners spread evenly from border to border, as densely as the budget allows."""
    voxels = min(_VOXEL_BUDGET, _SERIES_BUDGET // volumes)
    most = min(voxels // math.prod(sides), _MAX_BLOCKS // min(volumes, 4))
    stride = _FINEST_STRIDE
    while True:
        counts = [
            min(math.ceil((n - side) / (stride * side)), n - side) + 1
            for n, side in zip(shape, sides, strict=True)
        ]
        if math.prod(counts) <= most:
            break
        stride *= 1.05
    starts = [
        np.linspace(0, n - side, count).round().astype(int)
        for n, side, count in zip(shape, sides, counts, strict=True)
    ]
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 3)
    return corners, max(1.0, len(corners) * math.prod(sides) / math.prod(shape))


def _gather(volume: np.ndarray, corners: np.ndarray, sides: tuple[int, ...]) -> np.ndarray:
    return sliding_window_view(volume, sides)[tuple(corners.T)]


def _scaled_stack(
    volumes: list[np.ndarray], corners: np.ndarray, sides: tuple[int, ...]
) -> tuple[np.ndarray, float]:
    """Voxels on axes (block, volume, x, y, z), and the unit that they were divided by."""
    stack = np.empty((len(corners), len(volumes), *sides), np.float32)
    unit = 0.0
    for index, volume in enumerate(volumes):
        voxels = _gather(volume, corners, sides)
        if not unit:
            peaks = np.abs(voxels[:, 0, 0, 0].astype(float))
            unit = float(np.quantile(peaks, 0.9) or np.abs(voxels).max() or 1)
        with np.errstate(over="ignore"):
            np.divide(voxels, unit, out=stack[:, index])
    return np.clip(stack, -_LARGEST, _LARGEST, out=stack), unit


def _measured(
    stack: np.ndarray, means: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, int]:
    """The voxels, mean, spread, energy, cells and mixtures of `Blocks`."""
    count, volumes, *sides = stack.shape
    waves = _cosine_transform((stack - means[..., None, None, None]).reshape(-1, *sides))
    waves = waves.reshape(count, volumes, -1)
    # Blocks take turns among bright volumes, in which tissue stands out from the air.
    brightness = np.abs(means).mean(axis=0)
    middle = np.quantile(brightness, 0.75, method="lower")
    typical = np.flatnonzero(np.abs(brightness - middle) <= _AS_BRIGHT * middle)
    own = (np.arange(count), np.resize(typical, count)) if volumes > 1 else (slice(None), 0)
    energy, cells, mixtures = np.square(waves[own]), np.empty((count, 0)), 0
    spread = np.sqrt(energy.sum(axis=1) / (math.prod(sides) - 1))
    if volumes > 1 and math.prod(sides) >= 4 * volumes:
        unshared = cancel_anatomy(waves, tuple(sides))
        if _keeps_noise(unshared.energy, energy):
            energy, mixtures = unshared.energy, unshared.mixtures
            mixed = unshared.shares[:, None] @ stack.reshape(waves.shape)
            cells = _cell_values(mixed.reshape(count, *sides), np.sqrt(energy.mean(axis=1)))
    return stack[own], means[own], spread, energy.reshape(count, *sides), cells, mixtures


def _cell_values(voxels: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Means of two voxels a side, which have little noise left; across an edge, one voxel."""
    means = single = voxels
    for axis in (1, 2, 3):
        if (length := voxels.shape[axis]) > 1:
            first, second = (np.arange(start, length - 1 + start, 2) for start in (0, 1))
            means = (means.take(first, axis) + means.take(second, axis)) / 2
            single = single.take(first + (first // 2) % 2, axis)
    means, single = (values.reshape(len(voxels), -1) for values in (means, single))
    return np.where(np.abs(single - means) > noise[:, None], single, means)


def _keeps_noise(change: np.ndarray, own: np.ndarray) -> bool:
    """Not so if the volumes are copies, whose noise cancels with their anatomy."""
    after, before = (energy.sum(axis=1) for energy in (change, own))
    ratios = after[before > 0] / before[before > 0]
    return bool(ratios.size and np.quantile(ratios, 0.9) > _COPIES)


def _cosine_transform(voxels: np.ndarray) -> np.ndarray:
    count, x, y, z = voxels.shape
    waves = voxels.reshape(-1, y * z) @ np.kron(cosine_basis(y), cosine_basis(z)).T
    return cosine_basis(x) @ waves.reshape(count, x, y * z)


@cache
def cosine_basis(length: int) -> np.ndarray:
    """The orthonormal DCT-II, one frequency a row."""
    index = np.arange(length)
    basis = np.cos(np.pi * np.outer(index, index + 0.5) / length)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)
