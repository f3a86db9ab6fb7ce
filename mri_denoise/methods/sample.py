"""A small stand-in for a large problem, on which trying several settings is cheap."""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from mri_denoise.methods.contract import Problem, no_progress

_WHOLE_UP_TO = 65_536  # voxels
_LARGEST = 160_000
_TILE_VOXELS = 24**3
_MARGIN = 3  # voxels at a tile's edge, which feel the seam

Tile = tuple[slice, ...]


def representative_sample(problem: Problem) -> tuple[Problem, np.ndarray]:
    """Tiles of tissue from dark to bright, side by side, and the voxels of them that count."""
    problem = replace(problem, progress=no_progress, strength=1.0)
    shape = problem.image.shape
    wanted = np.broadcast_to(True if problem.wanted is None else problem.wanted, shape)
    if problem.image.size <= _WHOLE_UP_TO:
        return problem, np.array(wanted)
    sides = _tile_sides(shape)
    budget = min(max(problem.image.size // 10, _WHOLE_UP_TO), _LARGEST)
    tiles = _spread_over_tissue(problem.image, wanted, sides, max(1, budget // math.prod(sides)))
    interior = np.zeros(sides, bool)
    margins = [min(_MARGIN, side // 4) * (side < n) for side, n in zip(sides, shape, strict=True)]
    interior[tuple(slice(m, side - m) for m, side in zip(margins, sides, strict=True))] = True
    image = np.concatenate([problem.image[tile] for tile in tiles], axis=3)
    counted = np.concatenate([wanted[tile] & interior for tile in tiles], axis=3)
    if len(tiles) > 1 and sides[3] == shape[3]:  # whole rows still meet at a seam
        counted &= np.tile(np.pad(np.ones(max(sides[3] - 2, 0), bool), 1), len(tiles))
    if problem.level.shape[:2] == (1, 1):
        levels = [problem.level[:, :, tile[3]] for tile in tiles]
    else:
        levels = [problem.level[tile[1:]] for tile in tiles]
    return replace(problem, image=image, level=np.concatenate(levels, axis=2), wanted=None), counted


def _tile_sides(shape: tuple[int, ...]) -> tuple[int, ...]:
    """As near a cube of _TILE_VOXELS as the image's short axes allow."""
    side = 2
    while math.prod(min(side + 1, n) for n in shape) <= _TILE_VOXELS:
        side += 1
    return tuple(min(side, n) for n in shape)


def _spread_over_tissue(
    image: np.ndarray, wanted: np.ndarray, sides: tuple[int, ...], count: int
) -> list[Tile]:
    spans = [
        [slice(start, start + side) for start in range(n % side // 2, n - side + 1, side)]
        for n, side in zip(image.shape, sides, strict=True)
    ]
    tiles = list(product(*spans))
    sparse = (slice(None, None, 3),) * 4
    brightness = np.array([np.mean(np.abs(image[t][sparse]) * wanted[t][sparse]) for t in tiles])
    bright = max(int(np.count_nonzero(brightness >= brightness.mean())), 1)
    ranked = np.argsort(-brightness, kind="stable")[:bright]
    picks = np.unique(((np.arange(count) + 0.5) * bright / count).astype(int))
    return [tiles[index] for index in ranked[picks]]
