"""Small blocks sampled across an image, with their cosine transforms: all that `auto` looks at."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mri_denoise.noise.gaps import find_gaps
from mri_denoise.noise.noisy_image import NoisyImage

_VOXEL_BUDGET = 2_000_000
_MAX_BLOCKS = 8000
_ENOUGH_BLOCKS = 12
_CONSTANT_BELOW = 1e-6  # spread over mean: rounding in float32, not noise
_DRAWN_SHARE = 0.45
_THICK = 2.6  # an axis this much coarser than the finest holds no flat runs, and is left out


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
    # Squared cosine coefficients, (n, *sides): of the voxels, or of the change between volumes.
    energy: np.ndarray
    paired: bool
    volumes: int = 1  # how many were read
    gap_share: float = 0.0  # of their voxels, zeroed or not finite

    def __len__(self) -> int:
        return len(self.mean)

    @property
    def size(self) -> int:
        """Voxels to a block."""
        return math.prod(self.sides)

    @property
    def centres(self) -> np.ndarray:
        return self.corners + (np.array(self.sides) - 1) / 2

    def where(self, keep: np.ndarray) -> "Blocks":
        if keep.all():
            return self
        rows = ("corners", "inside", "voxels", "mean", "spread", "energy")
        return replace(self, **{name: getattr(self, name)[keep] for name in rows})


def sample_blocks(noisy: NoisyImage, *, small: bool = False) -> Blocks | None:
    """Blocks that vary and are free of gaps, from a few volumes. None if none holds noise."""
    chosen = noisy.pairs()
    pairs = [
        _Pair.of(part[..., first], None if second is None else part[..., second])
        for part in noisy.parts
        for first, second in chosen
    ]
    blocks = None
    for shrink in (2, 4) if small else (1, 2, 4):  # until enough blocks fit between the gaps
        sides = _sides(pairs[0].gaps.shape, noisy.spacing, shrink)
        blocks = _cut(pairs, sides, noisy.mask) or blocks
        if blocks and np.count_nonzero(blocks.inside) >= _ENOUGH_BLOCKS * len(pairs):
            break
    if blocks is None:
        return None
    varied = blocks.spread > _CONSTANT_BELOW * np.abs(blocks.mean)
    if not (varied & blocks.inside).any() or _is_drawn(blocks, varied & blocks.inside):
        return None
    return replace(
        blocks.where(varied),
        volumes=len({t for pair in chosen for t in pair} - {None}),
        gap_share=np.count_nonzero(pairs[0].gaps) / pairs[0].gaps.size,
    )


def _is_drawn(blocks: Blocks, among: np.ndarray) -> bool:
    """Whether tissue voxels mostly lie exactly in line with their neighbours, as in a drawing."""
    brightness = np.abs(blocks.mean)
    bright = np.flatnonzero(among & (brightness >= np.quantile(brightness[among], 0.6)))
    voxels = blocks.voxels[bright[:: len(bright) // 200 + 1]]
    rounding = _CONSTANT_BELOW * np.abs(voxels).max(axis=(1, 2, 3), keepdims=True)
    bends = (np.diff(voxels, 2, axis) for axis in (1, 2, 3) if voxels.shape[axis] > 2)
    return min((np.mean(np.abs(bend) <= rounding) for bend in bends), default=0) > _DRAWN_SHARE


@dataclass(frozen=True)
class _Pair:
    """A volume, a later one of its series if there is any, and the gaps in either."""

    first: np.ndarray
    second: np.ndarray | None
    gaps: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray | None) -> "_Pair":
        gaps = find_gaps(first)
        return cls(first, second, gaps if second is None else gaps | find_gaps(second))


def _cut(pairs: list[_Pair], sides: tuple[int, ...], mask: np.ndarray | None) -> Blocks | None:
    if math.prod(sides) < 4:
        return None
    shape = pairs[0].gaps.shape
    grid, overlap = _grid(shape, sides, len(pairs))
    places = [grid[~_gather(pair.gaps, grid, sides).any(axis=(1, 2, 3))] for pair in pairs]
    corners = np.concatenate(places)
    inside = np.ones(len(corners), bool)
    if mask is not None:
        inside &= _gather(mask, corners, sides).all(axis=(1, 2, 3))
    if not inside.any():
        return None
    cuts = list(zip(pairs, places, strict=True))
    first = np.concatenate([_gather(pair.first, at, sides) for pair, at in cuts])
    later = [_gather(pair.second, at, sides) for pair, at in cuts if pair.second is not None]
    partner = np.concatenate(later) if later else None
    return _measured(shape, sides, overlap, corners, inside, first, partner)


def _sides(shape: tuple[int, ...], spacing: tuple[float, ...], shrink: int) -> tuple[int, ...]:
    steps = {axis: spacing[axis] for axis, length in enumerate(shape) if length > 1}
    ordered = sorted(steps.values())
    # Only a single odd axis counts as the slice direction.
    thick = len(steps) == 3 and ordered[2] > _THICK * ordered[0] and ordered[2] > ordered[1]
    axes = [axis for axis, step in steps.items() if not (thick and step == ordered[2])]
    lengths = [shape[axis] for axis in axes]
    side = 32 if len(axes) < 2 else 16 if len(axes) == 2 and min(lengths) >= 160 else 8
    return tuple(min(side // shrink, n) if axis in axes else 1 for axis, n in enumerate(shape))


def _grid(shape: tuple[int, ...], sides: tuple[int, ...], volumes: int) -> tuple[np.ndarray, float]:
    """Corners spread evenly from border to border, as densely as the budget allows."""
    most = min(_VOXEL_BUDGET // math.prod(sides), _MAX_BLOCKS) // volumes
    stride = 0.25  # in block sides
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


def _measured(
    shape: tuple[int, ...],
    sides: tuple[int, ...],
    overlap: float,
    corners: np.ndarray,
    inside: np.ndarray,
    voxels: np.ndarray,
    partner: np.ndarray | None,
) -> Blocks:
    peaks = np.abs(voxels[:, 0, 0, 0].astype(float))
    unit = float(np.quantile(peaks, 0.9) or np.abs(voxels).max() or 1)
    voxels = _scaled(voxels, unit)
    mean = voxels.mean(axis=(1, 2, 3))
    energy = _cosine_energy(voxels - mean[:, None, None, None])
    spread = np.sqrt(energy.sum(axis=(1, 2, 3)) / (math.prod(sides) - 1))
    paired = False
    if partner is not None:
        change = _cosine_energy(_change(voxels, _scaled(partner, unit)))
        paired = _shows_noise_better(change, energy)
        energy = change if paired else energy
    return Blocks(
        shape, sides, unit, overlap, corners, inside, voxels, mean, spread, energy, paired
    )


def _scaled(voxels: np.ndarray, unit: float) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.clip(voxels / unit, -1e12, 1e12).astype(np.float32, order="C", copy=False)


def _change(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The unit-variance mixture of two blocks in which shared anatomy cancels, at any contrast."""
    a, b = (np.sqrt(np.square(v).mean(axis=(1, 2, 3), keepdims=True)) for v in (first, second))
    change = (b * first - a * second) / np.maximum(np.hypot(a, b), np.float32(1e-20))
    return change - change.mean(axis=(1, 2, 3), keepdims=True)


def _shows_noise_better(change: np.ndarray, own: np.ndarray) -> bool:
    """Not so if the volumes show different things, or are copies that share their noise."""
    after, before = (energy.sum(axis=(1, 2, 3)) for energy in (change, own))
    ratios = after[before > 0] / before[before > 0]
    return bool(ratios.size and np.quantile(ratios, 0.25) < 0.9 and np.quantile(ratios, 0.9) > 3e-3)


def _cosine_energy(voxels: np.ndarray) -> np.ndarray:
    count, x, y, z = voxels.shape
    waves = voxels.reshape(-1, y * z) @ np.kron(cosine_basis(y), cosine_basis(z)).T
    waves = cosine_basis(x) @ waves.reshape(count, x, y * z)
    return np.square(waves, out=waves).reshape(voxels.shape)


@cache
def cosine_basis(length: int) -> np.ndarray:
    """The orthonormal DCT-II, one frequency a row."""
    index = np.arange(length)
    basis = np.cos(np.pi * np.outer(index, index + 0.5) / length)
    return (basis / np.linalg.norm(basis, axis=1, keepdims=True)).astype(np.float32)
