"""Denoising the component images, and holding what they lost for the stages that give some back."""

from dataclasses import replace

import numpy as np

from mri_denoise.methods.contract import Problem, Progress, no_progress
from mri_denoise.methods.patches import nl_bayes
from mri_denoise.methods.patches.guard import restore_spots
from mri_denoise.methods.patches.pilot import cosine_estimate
from mri_denoise.methods.patches.series.basis import chunks_of
from mri_denoise.methods.patches.setting import local_noise
from mri_denoise.numerics.threads import map_tasks

RESIDUAL_STEP = 1 / 32  # of the local sigma: the residual is held as int8, to save memory
# A voxel's residual ramps back in between these sigmas. On simulated fMRI, half a sigma lower keeps
# 0.68 of a one-voxel activation for 0.60, but costs 3 dB and quadruples the false positives.
_OUTLIER = (3.0, 4.5)
_SMALL_VOLUME = 1 << 20  # voxels; below this, threads do better with a component each
_LEAST_ENERGY = 100.0  # in σ²: a fainter pattern cannot fix its weights to a tenth, and is damped


def denoise_components(
    problem: Problem, params: nl_bayes.Parameters, strong: int, kept: int, progress: Progress
) -> np.ndarray:
    """Overwrite the component images, and return what they lost, in steps of RESIDUAL_STEP.

    The `strong` first get all of nl-bayes, the others of the `kept` its pilot, and the rest go.
    """
    components, residual = problem.image, np.empty(problem.image.shape, np.int8)
    unit = np.broadcast_to(problem.level * np.float32(problem.strength), components.shape[1:])

    def denoise(index: int) -> None:
        one = replace(problem, image=components[index : index + 1], fourth_axis="separate")
        if index < strong:
            estimate = nl_bayes.run(one, replace(params, guard=False)).image[0]
        elif index < kept:
            estimate = cosine_estimate(one, local_noise(one), params.threshold, no_progress)
        else:
            estimate = np.zeros_like(components[index])
        lost = _give_back(one, estimate, unit, params.guard and index < kept)
        components[index] = estimate
        residual[index] = np.rint(lost / np.float32(RESIDUAL_STEP), out=lost)

    wide = 0 if components[0].size < _SMALL_VOLUME else kept  # these use every thread themselves
    for index in range(wide):
        denoise(index)
        progress(0.9 * (index + 1) / kept)
    for done, _ in enumerate(map_tasks(denoise, range(wide, len(components))), start=wide + 1):
        progress(0.9 * min(done / kept, 1) + 0.1 * done / len(components))
    return residual


def _give_back(problem: Problem, estimate: np.ndarray, unit: np.ndarray, guard: bool) -> np.ndarray:
    """Restore outliers and small spots, and return the residual that is left, in `unit`s.

    Each voxel gets the larger of the two, since one after the other would hide from it.
    """
    noisy, (low, high) = problem.image[0], _OUTLIER
    lost = (noisy - estimate) / unit
    at = np.unravel_index(np.flatnonzero(np.abs(lost) > low), lost.shape)
    left = lost[at] * np.maximum((high - np.abs(lost[at])) / (high - low), 0)
    if guard:
        restore_spots(problem, estimate)
        lost = (noisy - estimate) / unit
    lost[at] = np.where(np.abs(left) < np.abs(lost[at]), left, lost[at])
    estimate[at] = noisy[at] - lost[at] * unit[at]
    return lost


def refit_dropped(problem: Problem, residual: np.ndarray, kept: int) -> None:
    """Give the dropped components their least-squares share of the denoised ones.

    Noise tilts a weak component's direction, so part of its signal lies in those that were dropped.
    On simulated fMRI this keeps 0.93 of a four-voxel activation for 0.90.
    """
    shape, count = problem.image.shape[1:], len(problem.image)
    components, lost = problem.image.reshape(count, -1), residual.reshape(count, -1)
    unit = np.broadcast_to(problem.level * np.float32(problem.strength), shape).ravel()

    def products(voxels: slice) -> np.ndarray:
        patterns = components[:kept, voxels] / unit[voxels]
        exact = patterns.astype(float)  # a baseline may dwarf the other patterns
        return np.vstack([exact @ exact.T, lost[kept:, voxels] @ patterns.T * RESIDUAL_STEP])

    def move(voxels: slice) -> None:
        share = weights @ components[:kept, voxels]
        components[kept:, voxels] += share
        left = lost[kept:, voxels] - share / (unit[voxels] * np.float32(RESIDUAL_STEP))
        lost[kept:, voxels] = np.rint(left, out=left).clip(-127, 127, out=left)

    sums = sum(map_tasks(products, chunks_of(components)), np.zeros((count, kept)))
    gram = sums[:kept] + np.diag(_LEAST_ENERGY + 1e-9 * np.diag(sums))
    weights = np.linalg.solve(gram, sums[kept:].T).T.astype(np.float32)
    for _ in map_tasks(move, chunks_of(components)):
        pass
