"""Running a recipe over an image in place, one volume at a time unless volumes are coupled."""

from dataclasses import replace
from typing import Any

import numpy as np

from mri_denoise.arrays import real_parts
from mri_denoise.engine.layout import Layout
from mri_denoise.engine.recipe import Recipe
from mri_denoise.engine.summary import summarise
from mri_denoise.errors import InputError
from mri_denoise.methods.contract import Problem, Progress, Solution, no_progress, share_of
from mri_denoise.metrics.residual import residual_scores
from mri_denoise.noise.gaps import find_gaps
from mri_denoise.noise.model import NoiseModel
from mri_denoise.noise.rician import remove_bias
from mri_denoise.numerics.fill import fill_gaps

# Without air to confirm the noise floor, bias removal may at most halve a voxel.
CAUTIOUS_KEEP = 0.5
_MAX_SNR = 1e15  # kernels square their values in float32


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
    blocks = _blocks(image, layout, recipe.fourth_axis)
    non_finite = sum(v.size - np.count_nonzero(np.isfinite(v)) for b in blocks for v in b)
    solutions: list[Solution] = []
    metrics = None
    if noise.sigma > 0 and blocks[0][0].size * len(blocks[0]) > 1:
        shared = _shared_problem(image.shape[:3], layout, noise, recipe)
        inside = None if mask is None else layout.spatial(mask)
        for index, block in enumerate(blocks):
            problem = replace(shared, progress=share_of(progress, index, len(blocks)))
            solution, scores = _denoise_block(block, problem, recipe, inside, metrics is None)
            solutions += [solution] if solution else []
            metrics = metrics or scores
    progress(1.0)
    return summarise(image.shape, spacing, noise, recipe, solutions, metrics, int(non_finite))


def _blocks(image: np.ndarray, layout: Layout, fourth_axis: str) -> list[np.ndarray]:
    """Views (t, z, y, x) of the parts that are denoised independently."""
    parts = [layout.view(part) for part in real_parts(image)]
    if fourth_axis != "separate":
        return parts
    return [part[t : t + 1] for part in parts for t in range(len(part))]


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
        sigma=noise.sigma,
        magnitude=noise.distribution == "rician",
        coils=noise.coils,
        keep=0.0 if noise.air == "noise" else CAUTIOUS_KEEP,
        fourth_axis=recipe.fourth_axis,
        strength=recipe.strength,
    )


def _denoise_block(
    block: np.ndarray, problem: Problem, recipe: Recipe, inside: np.ndarray | None, measure: bool
) -> tuple[Solution | None, dict[str, Any] | None]:
    """Returns the solution without its image, and the residual's scores if they were asked for."""
    noisy, wanted = _prepared(block, problem.sigma, inside)
    if not wanted.any():
        return None, None
    anywhere = None if wanted.all() else np.asarray(wanted.any(axis=0))
    problem = replace(problem, image=noisy, wanted=anywhere)
    solution = recipe.method.run(problem, recipe.parameters)
    result = _checked(solution, problem, recipe.method.name)
    if problem.magnitude and not solution.unbiased:
        remove_bias(result, problem.level, problem.coils, problem.keep)
    scores = residual_scores(noisy[0], result[0], wanted[0], problem.sigma) if measure else None
    result *= np.float32(problem.sigma)
    np.copyto(block, result, where=True if wanted.all() else wanted)
    return replace(solution, image=np.empty(0)), scores


def _prepared(
    block: np.ndarray, sigma: float, inside: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """The block in units of sigma with its gaps filled, and which voxels are to be replaced."""
    noisy, wanted = np.empty(block.shape, np.float32), np.empty(block.shape, bool)
    for source, volume, real in zip(block, noisy, wanted, strict=True):
        with np.errstate(all="ignore"):
            np.divide(source, sigma, out=volume)
            gaps = np.ascontiguousarray(find_gaps(volume))
            gaps |= (volume > _MAX_SNR) | (volume < -_MAX_SNR)  # fill values such as 1e38
        if gaps.any():
            fill_gaps(volume, gaps)
        np.logical_not(gaps, out=real)
    if inside is not None:
        wanted &= inside
    return noisy, wanted


def _checked(solution: Solution, problem: Problem, name: str) -> np.ndarray:
    result = np.require(solution.image, np.float32, ["C", "W"])
    if result.shape != problem.image.shape or not np.isfinite(result).all():
        raise InputError(f"{name} gave a result of the wrong shape, or one that is not finite.")
    return result.copy() if np.may_share_memory(result, problem.image) else result
