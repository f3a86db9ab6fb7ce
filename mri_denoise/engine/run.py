"""Running a recipe over an image in place, one volume at a time unless volumes are coupled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mri_denoise.arrays import real_parts
from mri_denoise.engine.block import Block, denoise_block
from mri_denoise.engine.layout import Layout
from mri_denoise.engine.recipe import Recipe
from mri_denoise.engine.summary import summarise
from mri_denoise.errors import InputError
from mri_denoise.methods.contract import Problem, Progress, Solution, no_progress, share_of
from mri_denoise.noise.model import NoiseModel

# Without air to confirm the noise floor, bias removal may at most halve a voxel.
CAUTIOUS_KEEP = 0.5


def denoise_in_place(
    image: np.ndarray,
    spacing: tuple[float, ...],
    noise: NoiseModel,
    recipe: Recipe,
    mask: np.ndarray | None = None,
    progress: Progress = no_progress,
) -> dict[str, Any]:
    """Overwrite a floating-point image with its denoised self, and return the report's fields."""
    layout = Layout.of(image.shape, spacing)
    parts = [layout.view(part) for part in real_parts(image)]
    non_finite = _count_non_finite(parts)
    solutions: list[Solution] = []
    metrics = None
    if noise.sigma > 0:
        shared = _shared_problem(image.shape[:3], layout, noise, recipe)
        inside = None if mask is None else layout.spatial(mask)
        sigmas = noise.volume_sigmas(len(parts[0]))
        blocks = [block for part in parts for block in _blocks(part, sigmas, recipe.fourth_axis)]
        for index, block in enumerate(blocks):
            problem = replace(shared, progress=share_of(progress, index, len(blocks)))
            solution, scores = denoise_block(block, problem, recipe, inside, metrics is None)
            solutions += [solution] if solution else []
            metrics = metrics or scores
    progress(1.0)
    return summarise(image.shape, spacing, noise, recipe, solutions, metrics, non_finite)


def _count_non_finite(parts: Sequence[np.ndarray]) -> int:
    count = sum(v.size - np.count_nonzero(np.isfinite(v)) for part in parts for v in part)
    if count == sum(part.size for part in parts):
        raise InputError("the image has no finite voxel: all are NaN or infinite.")
    return int(count)


def _blocks(part: np.ndarray, sigmas: np.ndarray, fourth_axis: str) -> list[Block]:
    """A volume with no noise is left as it is."""
    noisy = np.flatnonzero(sigmas > 0).tolist()
    groups = [[t] for t in noisy] if fourth_axis == "separate" else [noisy]
    return [
        Block([part[t] for t in group], sigmas[group].tolist())
        for group in groups
        if part[0].size * len(group) > 1
    ]


def _shared_problem(
    shape: tuple[int, ...], layout: Layout, noise: NoiseModel, recipe: Recipe
) -> Problem:
    """All of a Problem that is the same for every volume."""
    if noise.level is None:
        level = np.ones((1, 1, (*shape, 1, 1)[layout.order[2]]), np.float32)
    else:
        level = layout.spatial(noise.level_on(shape))
    z, y, x = (noise.spectrum(axis) for axis in layout.order)
    return Problem(
        image=np.empty(0),
        spacing=layout.spacing,
        level=level,
        spectra=(z, y, x),
        magnitude=noise.distribution == "rician",
        coils=noise.coils,
        keep=0.0 if noise.air == "noise" else CAUTIOUS_KEEP,
        fourth_axis=recipe.fourth_axis,
        strength=recipe.strength,
    )
