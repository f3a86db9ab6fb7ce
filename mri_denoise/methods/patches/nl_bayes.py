"""Non-local Bayes in 3-D, after Lebrun, Buades and Morel.

A sliding cosine transform makes a first estimate, the guide. Each patch is then grouped with the
nearby patches that look most like it in the guide. With C their covariance in the guide, m their
noisy mean and N the noise's covariance, each noisy patch y becomes m + C(C + N)⁻¹(y − m). Too much
strength wipes out faint texture while edges stay sharp, which looks waxy.
"""

from dataclasses import dataclass

from mri_denoise.methods.contract import Method, Problem, Solution, share_of
from mri_denoise.methods.parameters import parameter
from mri_denoise.methods.patches.groups import Grouping, group_estimate, worth_grouping
from mri_denoise.methods.patches.guard import restore_spots
from mri_denoise.methods.patches.pilot import cosine_estimate
from mri_denoise.methods.patches.setting import local_noise


@dataclass(frozen=True)
class Parameters:
    patch: int = parameter(
        80, "The most voxels in a patch. Its shape follows the voxel's.", least=4, most=256
    )
    group: int = parameter(
        112, "Patches in a group. More is smoother and slower.", least=8, most=1024
    )
    search: int = parameter(
        1331, "The most nearby patches that a group is chosen from.", least=16, most=10_000
    )
    passes: int = parameter(
        2, "Rounds of grouping, each guided by the one before. More is slower.", least=1, most=10
    )
    threshold: float = parameter(
        2.7, "The first guide drops cosines weaker than this many sigmas.", above=0, most=100
    )
    guard: bool = parameter(
        True, "Give back small spots, such as lesions, that stand out from the noise."
    )


def run(problem: Problem, params: Parameters) -> Solution:
    final = Grouping(params.patch, params.group, params.search, stride=1.0)
    # A round that only sharpens the guide does as well with small, sparse groups, at a third
    # of the cost.
    early = Grouping(
        max(2 * params.patch // 5, 4), 4 * params.group // 7, max(params.search // 3, 16), 1.5
    )
    noise, stages = local_noise(problem), params.passes + 1
    guide = cosine_estimate(problem, noise, params.threshold, share_of(problem.progress, 0, stages))
    signal = worth_grouping(problem, guide)
    for stage, grouping in enumerate([*[early] * (params.passes - 1), final], start=1):
        progress = share_of(problem.progress, stage, stages)
        guide = group_estimate(problem, guide, noise, grouping, progress, signal)
    if params.guard:
        restore_spots(problem, guide)
    return Solution(guide[None], iterations=params.passes)


METHOD = Method(
    name="nl-bayes",
    summary="Non-local Bayes: the best image of anatomy, in a few times the time.",
    parameters=Parameters,
    run=run,
)
