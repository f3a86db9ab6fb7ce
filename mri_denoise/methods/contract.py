"""What a method is given, and what it gives back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mri_denoise.noise.spectrum import Spectrum

FOURTH_AXES = ("separate", "time", "channels", "series")

Progress = Callable[[float], None]  # takes the fraction done


def no_progress(fraction: float) -> None:
    """The default for a progress callback."""


def share_of(progress: Progress, index: int, count: int) -> Progress:
    """The callback for one of `count` equal parts of the work."""
    return lambda fraction: progress((index + min(fraction, 1.0)) / count)


@dataclass(frozen=True)
class Problem:
    """One image to denoise, in units that make every image look alike.

    Intensities are in units of sigma and lengths in units of the finest voxel side. Spatial axes
    of length one come first and take no part. Every voxel is finite: gaps such as NaN and zeroed
    regions were filled from their neighbours, and are restored afterwards.
    """

    # float32, C order, shape (t, z, y, x); t is 1 when the fourth axis is "separate". Read only.
    image: np.ndarray
    spacing: tuple[float, float, float]  # (z, y, x)
    # The local noise level, float32, about 1: shape (z, y, x), or (1, 1, x) of ones if uniform.
    level: np.ndarray
    spectra: tuple[Spectrum, Spectrum, Spectrum]  # (z, y, x)
    sigma: float = 1.0  # in the image's own units, to convert a parameter that is given in those
    magnitude: bool = False  # whether the noise is Rician or non-central chi, not Gaussian
    coils: float = 1.0
    # Bias removal must leave at least this share of a smoothed voxel: 0 if the air is trusted.
    keep: float = 0.0
    fourth_axis: str = "separate"
    strength: float = 1.0  # multiplies the amount of smoothing
    # bool (z, y, x): real voxels that will be kept. None is all. The rest need not be denoised.
    wanted: np.ndarray | None = None
    progress: Progress = no_progress

    @property
    def axes(self) -> list[int]:
        """The spatial axes that take part, as indices into `spacing` and `spectra`."""
        return [axis for axis in range(3) if self.image.shape[axis + 1] > 1]


@dataclass(frozen=True)
class Solution:
    image: np.ndarray  # a new array, of the problem's shape and in its units
    iterations: int = 1
    stopped: str = "completed"  # or "converged", or "iteration limit" (which is warned of)
    resolved: Mapping[str, Any] = field(default_factory=dict)  # values chosen for "auto"
    details: Mapping[str, Any] = field(default_factory=dict)  # more facts for the report
    unbiased: bool = False  # True if the method has removed the magnitude bias itself


@dataclass(frozen=True)
class Method:
    name: str
    summary: str
    parameters: type  # a dataclass whose fields are declared with `parameter`
    run: Callable[[Problem, Any], Solution]  # takes an instance of `parameters`
    fourth_axes: tuple[str, ...] = ("separate",)
    overwrites: bool = False  # it may write to `problem.image` and return that, to save memory

    @property
    def default_fourth_axis(self) -> str:
        """A method that can take a series as a whole is meant to."""
        return "series" if "series" in self.fourth_axes else "separate"
