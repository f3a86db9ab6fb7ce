"""Choosing a diffusion's edge threshold and its amount of smoothing together.

The two trade against each other: half the threshold for twice the time removes about as much
noise, and which of those keeps more of the image depends on how sharp its edges are. So the search
finds the amount first, and then moves along that trade.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mri_denoise.methods.contract import Problem
from mri_denoise.methods.least_error import least_error

Trial = Callable[[Problem, float, float], np.ndarray]  # a sample, kappa and amount → its result


class Typical(NamedTuple):
    """What suits anatomy under this problem's noise, and where searches start."""

    kappa: float
    amount: float


def tune(
    problem: Problem, trial: Trial, typical: Typical, kappa: float | None, amount: float | None
) -> tuple[float, float]:
    """Kappa and the amount: as given, or where None, those of the least estimated error."""
    if amount is not None:
        guess = typical.kappa * _within(typical.amount / amount, 0.3, 2)
        return kappa or tune_kappa(problem, trial, guess, amount, (-3, 3)), amount
    run, start = _per_channel(problem, trial), kappa or typical.kappa
    guess = typical.amount * _within(typical.kappa / start, 0.5, 8)
    first = least_error(problem, lambda sample, value: run(sample, start, value), guess, (-3, 3))
    if kappa is not None:
        return kappa, first
    kappa = least_error(
        problem, lambda sample, k: run(sample, k, first * start / k), start, (-3, 1)
    )
    return kappa, first * start / kappa


def tune_kappa(
    problem: Problem, trial: Trial, guess: float, amount: float, steps: tuple[int, int]
) -> float:
    run = _per_channel(problem, trial)
    return least_error(problem, lambda sample, kappa: run(sample, kappa, amount), guess, steps)


def _per_channel(problem: Problem, trial: Trial) -> Trial:
    """A sample may hold only some channels, and the norm over them is then smaller."""

    def run(sample: Problem, kappa: float, amount: float) -> np.ndarray:
        return trial(sample, kappa * math.sqrt(len(sample.image) / len(problem.image)), amount)

    return run


def _within(value: float, least: float, most: float) -> float:
    return min(max(value, least), most)


def noise_variances(problem: Problem, taps: tuple[float, ...], order: int = 1) -> list[float]:
    """The variance that noise gives a derivative with these taps, along each axis in use."""
    return [
        problem.spectra[axis].gain(taps) / problem.spacing[axis] ** (2 * order)
        for axis in problem.axes
    ]


def grain(problem: Problem) -> float:
    """The squared width of the noise's grains, and so of the smoothing they need. 1 if white."""
    white = sum(2 / problem.spacing[axis] ** 2 for axis in problem.axes)
    return min(white / sum(noise_variances(problem, (1, -1))), 16.0)
