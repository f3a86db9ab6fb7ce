"""The priors of rician-pde: each solves u_t = (target − u) + weight·prior(u) for a likelihood."""

import math
from collections.abc import Iterator

import numpy as np

from mri_denoise.methods.contract import no_progress
from mri_denoise.methods.diffusion.conductance import Conductance
from mri_denoise.methods.diffusion.perona_malik_operator import Diffusion
from mri_denoise.methods.diffusion.time_steps import catch_up, picard
from mri_denoise.methods.likelihood.complex_diffusion import ComplexDiffusion
from mri_denoise.methods.likelihood.likelihoods import Gaussian
from mri_denoise.methods.variational.dual_projection import Penalty, VariationSolver

Rounds = Iterator[tuple[np.ndarray, float]]  # each image on the way, and its RMS change

# Between two moves of the target, per unit of weight. With fewer, the ripples of an unfinished
# solution feed back through the Rician pull and never die out.
_DUAL_STEPS = 11
# At first the imaginary part is zero and shows no edges, so a whole step would blur them all.
_FIRST_STEPS = (1 / 256, 1 / 64, 1 / 16, 1 / 4)


def total_variation(data: Gaussian, weight: float) -> Rounds:
    """div(∇u / |∇u|), solved on the dual, which needs no ε under the root."""
    problem = data.problem
    penalty = Penalty(1, (0.0, *(1 / side for side in problem.spacing)), isotropic=True)
    solver = VariationSolver(data.target, problem.level, penalty)  # it sees the target move
    last, steps = data.target.copy(), min(max(round(_DUAL_STEPS * weight), 6), 100)
    while True:
        image = solver.solve(weight, 0.0, steps, no_progress)[0]
        yield last, catch_up(last, image)
        data.follow(last)


def anisotropic(data: Gaussian, weight: float, kappa: float) -> Rounds:
    """div(c ∇u), with the rational conductance of the gradient along each link."""
    problem = data.problem
    flow = Diffusion(data.target.shape, problem.spacing, problem.level, Conductance(kappa, 1.0))
    for image, change in picard(flow, data.target, data.target, 1 / weight):
        yield image, change
        data.follow(image)


def complex_diffusion(
    data: Gaussian, weight: float, kappa: float, *, theta: float, decay: float, duration: float
) -> tuple[np.ndarray, int]:
    """The image at time `duration`, and the steps taken.

    The threshold falls towards zero, which would in the end stop all flow and let the noise back.
    So this prior has a stopping time where the others have a steady state.
    """
    problem = data.problem
    state = ComplexDiffusion(data.target, problem.spacing, problem.level, theta)
    shares = [*_FIRST_STEPS, *[1.0] * math.ceil(duration / state.longest_step(weight))]
    unit, time = duration / sum(shares), 0.0
    for share in shares:
        time += share * unit
        state.step(data.target, weight, share * unit, kappa * math.exp(-min(decay * time, 30)))
        data.follow(state.real)
        problem.progress(min(time / duration, 1.0))
    return state.real, len(shares)
