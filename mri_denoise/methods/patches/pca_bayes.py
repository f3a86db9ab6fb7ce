"""A series as a whole: non-local Bayes on the principal components of its volumes.

One basis gathers what the volumes share into a few component images, and each of those is denoised
as an anatomy. The others are dropped. What the residual then holds above the known noise, in one
voxel or in a small block, is given back.
"""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from mri_denoise.methods.contract import Method, Problem, Progress, Solution, no_progress, share_of
from mri_denoise.methods.patches import nl_bayes
from mri_denoise.methods.patches.guard import restore_spots
from mri_denoise.methods.patches.pilot import cosine_estimate
from mri_denoise.methods.patches.series.basis import Basis, mix_in_place, principal_components
from mri_denoise.methods.patches.series.low_rank import RESIDUAL_STEP, add_local_signal
from mri_denoise.methods.patches.series.samples import blurred_samples, dark_noise, level_with
from mri_denoise.methods.patches.setting import local_noise
from mri_denoise.numerics.threads import map_tasks

_ABOVE_CHANCE = 1.2
_STRONG = 4.0
_MOST_STRONG = 8
_OUTLIER = (3.0, 4.5)
_SMALL_VOLUME = 1 << 20  # voxels; below this, threads do better with a component each


def run(problem: Problem, params: nl_bayes.Parameters) -> Solution:
    if len(problem.image) == 1:
        return nl_bayes.run(problem, params)
    with threadpool_limits(1):  # BLAS's own threads would change the order of its sums
        basis, scales, level = _basis(problem)
        components = problem.image
        mix_in_place(components, basis.vectors / scales)
        gaussian = replace(problem, level=level, magnitude=False, progress=no_progress)
        kept = max(int(np.sum(basis.powers > _ABOVE_CHANCE * basis.chance)), 1)
        strong = min(max(int(np.sum(basis.powers > _STRONG * basis.chance)), 1), _MOST_STRONG)
        first, second = (share_of(problem.progress, stage, 2) for stage in range(2))
        residual = _denoise_components(gaussian, params, strong, kept, first)
        add_local_signal(components, residual, gaussian, second)
        mix_in_place(components, basis.vectors.T * scales[:, None])
    details = {"components": kept, "strong_components": strong}
    return Solution(components, iterations=params.passes, details=details)


def _basis(problem: Problem) -> tuple[Basis, np.ndarray, np.ndarray]:
    """With the noise's deviation as a factor for each volume, and a level for each voxel."""
    samples = blurred_samples(problem)
    scales, places = dark_noise(samples, problem)
    return principal_components(samples, scales, places), scales, level_with(places, problem)


def _denoise_components(
    problem: Problem, params: nl_bayes.Parameters, strong: int, kept: int, progress: Progress
) -> np.ndarray:
    """Overwrite the component images, and return what they lost, in steps of RESIDUAL_STEP."""
    components, residual = problem.image, np.empty(problem.image.shape, np.int8)
    unit = problem.level * np.float32(problem.strength)

    def denoise(index: int) -> None:
        one = replace(problem, image=components[index : index + 1], fourth_axis="separate")
        if index < strong:
            estimate = nl_bayes.run(one, params).image[0]
        elif index < kept:
            estimate = cosine_estimate(one, local_noise(one), params.threshold, no_progress)
            if params.guard:
                restore_spots(one, estimate)
        else:
            estimate = np.zeros_like(components[index])
        lost = (components[index] - estimate) / unit
        _give_back_outliers(lost, estimate, unit)
        components[index] = estimate
        residual[index] = np.rint(lost / np.float32(RESIDUAL_STEP))

    wide = 0 if components[0].size < _SMALL_VOLUME else kept  # these use every thread themselves
    for index in range(wide):
        denoise(index)
        progress(0.9 * (index + 1) / kept)
    for index, _ in enumerate(map_tasks(denoise, range(wide, len(components))), start=wide + 1):
        progress(0.9 * min(index / kept, 1) + 0.1 * index / len(components))
    return residual


def _give_back_outliers(lost: np.ndarray, estimate: np.ndarray, unit: np.ndarray) -> None:
    """Move what is too large to be noise from the one to the other."""
    low, high = _OUTLIER
    at = np.unravel_index(np.flatnonzero(np.abs(lost) > low), lost.shape)
    back = lost[at] * np.minimum((np.abs(lost[at]) - low) / (high - low), 1)
    estimate[at] += back * np.broadcast_to(unit, lost.shape)[at]
    lost[at] -= back


METHOD = Method(
    name="pca-bayes",
    summary="Non-local Bayes on a series' principal components: for diffusion, fMRI and echoes.",
    parameters=nl_bayes.Parameters,
    run=run,
    fourth_axes=("separate", "series"),
    overwrites=True,
)
