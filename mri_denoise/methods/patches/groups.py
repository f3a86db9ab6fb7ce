"""One round of the Bayesian filter over groups of similar patches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from mri_denoise.methods.contract import Problem, Progress
from mri_denoise.methods.patches.aggregation import (
    Sweep,
    Tile,
    average,
    box_offsets,
    corner_grid,
    flat_indices,
    over_box,
)
from mri_denoise.methods.patches.group_kernels import Patch, filter_groups, working_space
from mri_denoise.methods.patches.local_noise import LocalNoise
from mri_denoise.methods.patches.search import Search, empty_group
from mri_denoise.methods.patches.setting import box_sides, tapers
from mri_denoise.numerics.lanes import RUN, padded


@dataclass(frozen=True)
class Grouping:
    patch: int  # the most voxels in one
    members: int
    candidates: int  # the most that the members are chosen from
    stride: float  # from one group's own patch to the next, in patch sides


def group_estimate(
    problem: Problem, guide: np.ndarray, noise: LocalNoise, grouping: Grouping, progress: Progress
) -> np.ndarray:
    """The average of every group's filtered patches, and the guide where no patch lay."""
    image = problem.image[0]
    shape = np.array(image.shape)
    sides = np.array(box_sides(problem.spacing, grouping.patch, np.minimum(shape, RUN)))
    room = shape - sides + 1  # how many places a patch can take
    spans = np.array(box_sides(problem.spacing, grouping.candidates, room, odd=True))
    search, patch = _search(shape, sides, spans, grouping.members), _patch(problem, sides)
    sums, weights = np.zeros((image.size,), np.float32), np.zeros((image.size,), np.float32)
    voxels, guiding = image.reshape(-1), guide.reshape(-1)

    def visit(tile: Tile) -> None:
        # At a border the search region moves inwards, and keeps its size.
        starts = [np.clip(tile[a] - spans[a] // 2, 0, room[a] - spans[a]) for a in range(3)]
        regions = flat_indices(starts, image.shape).ravel()
        own = flat_indices([tile[a] - starts[a] for a in range(3)], spans.tolist()).ravel()
        group, space = empty_group(search), working_space(search, patch)
        filter_groups(
            voxels, guiding, noise, search, patch, regions, own, group, space, sums, weights
        )

    steps = np.rint(sides * grouping.stride).astype(int)
    grid = [corner_grid(shape[a], sides[a], steps[a]) for a in range(3)]
    region = spans + sides - 1
    Sweep(grid, (region + spans).tolist(), problem.wanted, region.tolist()).run(visit, progress)
    return average(sums, weights, tapers(sides.tolist()), guide)


def _search(shape: np.ndarray, sides: np.ndarray, spans: np.ndarray, members: int) -> Search:
    image, region = shape.tolist(), (spans + sides - 1).tolist()
    return Search(
        rows=box_offsets((*region[:2], 1), image),
        width=region[2],
        offsets=box_offsets(sides.tolist(), region),
        candidates=box_offsets(spans.tolist(), region),
        places=box_offsets(spans.tolist(), image),
        members=min(members, int(spans.prod()) - 1),
    )


def _patch(problem: Problem, sides: Sequence[int] | np.ndarray) -> Patch:
    size, width = math.prod(sides), int(sides[2])
    along = (s.covariance(side) for s, side in zip(problem.spectra, sides, strict=True))
    correlation = np.eye(padded(size), dtype=np.float32)
    correlation[:size, :size] = reduce(np.kron, along)
    window = np.zeros((size // width, RUN), np.float32)
    window[:, :width] = over_box(tapers(list(sides))).reshape(-1, width)
    return Patch(width, window, correlation)
