"""One call of a method: units and gaps on the way in, and bias removal on the way out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mri_denoise.engine.recipe import Recipe
from mri_denoise.errors import InputError
from mri_denoise.methods.contract import Problem, Solution
from mri_denoise.metrics.residual import residual_scores
from mri_denoise.noise.gaps import find_gaps
from mri_denoise.noise.rician import remove_bias
from mri_denoise.numerics.fill import fill_gaps

_MAX_SNR = 1e15  # kernels square their values in float32


@dataclass(frozen=True)
class Block:
    """Volumes that a method sees together."""

    volumes: Sequence[np.ndarray]  # views (z, y, x) of the image, which get the result
    sigmas: Sequence[float]


def denoise_block(
    block: Block, problem: Problem, recipe: Recipe, inside: np.ndarray | None, measure: bool
) -> tuple[Solution | None, dict[str, Any] | None]:
    """Returns the solution without its image, and the residual's scores if they were asked for."""
    noisy, wanted = prepared(block, inside)
    anywhere = _unpacked(np.bitwise_or.reduce(wanted), noisy.shape[1:])
    if not anywhere.any():
        return None, None
    sigma = float(np.median(block.sigmas))
    problem = replace(
        problem, image=noisy, sigma=sigma, wanted=None if anywhere.all() else anywhere
    )
    first = noisy[0].copy() if recipe.method.overwrites else noisy[0]
    solution = recipe.method.run(problem, recipe.parameters)
    result, scores = _checked(solution, problem, recipe), None
    if problem.magnitude and not solution.unbiased:
        remove_bias(result, problem.level, problem.coils, problem.keep)
    for index, (target, values) in enumerate(zip(block.volumes, result, strict=True)):
        replaced = _unpacked(wanted[index], target.shape)
        if measure and index == 0:
            scores = residual_scores(first, values, replaced, block.sigmas[0])
        values *= np.float32(block.sigmas[index])
        np.copyto(target, values, where=True if replaced.all() else replaced)
    return replace(solution, image=np.empty(0)), scores


def prepared(block: Block, inside: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The block in units of sigma with its gaps filled, and the voxels to replace, as bits."""
    noisy, wanted = np.empty((len(block.volumes), *block.volumes[0].shape), np.float32), []
    for source, sigma, volume in zip(block.volumes, block.sigmas, noisy, strict=True):
        with np.errstate(all="ignore"):
            np.divide(source, sigma, out=volume)
            gaps = np.ascontiguousarray(find_gaps(volume))
            gaps |= (volume > _MAX_SNR) | (volume < -_MAX_SNR)  # fill values such as 1e38
        if gaps.any():
            fill_gaps(volume, gaps)
        wanted.append(np.packbits(~gaps if inside is None else ~gaps & inside))
    return noisy, np.array(wanted)


def _unpacked(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.unpackbits(bits, count=int(np.prod(shape))).view(bool).reshape(shape)


def _checked(solution: Solution, problem: Problem, recipe: Recipe) -> np.ndarray:
    result = np.require(solution.image, np.float32, ["C", "W"])
    if result.shape != problem.image.shape or not all(np.isfinite(v).all() for v in result):
        raise InputError(
            f"{recipe.method.name} gave a result of the wrong shape, or one that is not finite."
        )
    shared = np.may_share_memory(result, problem.image) and not recipe.method.overwrites
    return result.copy() if shared else result
