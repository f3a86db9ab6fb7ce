"""`mri_denoise.denoise`."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mri_denoise.arrays import checked_image, checked_mask, checked_spacing
from mri_denoise.engine.recipe import Recipe
from mri_denoise.engine.run import denoise_in_place
from mri_denoise.noise.model import NoiseModel
from mri_denoise.noise.resolve import Sigma, resolve_noise
from mri_denoise.numerics.threads import using_threads


@dataclass(frozen=True, eq=False)
class Result:
    array: np.ndarray  # float32 (or complex64), in the input's shape and units
    noise: NoiseModel
    report: dict[str, Any]  # the fields of a `denoise` report that do not concern files


def denoise(
    array: ArrayLike,
    method: str = "llt",
    spacing: Sequence[float] | float | None = None,
    sigma: Sigma = None,
    *,
    noise_model: str = "auto",
    coils: float | None = None,
    strength: float = 1.0,
    mask: ArrayLike | None = None,
    fourth_axis: str = "separate",
    threads: int | None = None,
    **params: Any,
) -> Result:
    """Denoise an image with one to four axes, (x, y, z, volume). The input is not changed.

    `spacing` is the voxel size along each spatial axis, in any one unit. `sigma` is None to find
    the noise, a number, a map, or what `estimate_noise` returned. `params` are the method's own.
    The other options are those of the command line. Raises ValueError for a wrong request.
    """
    started = time.perf_counter()
    recipe = Recipe.of(method, params, strength, fourth_axis)
    source = checked_image(array)
    steps, inside = checked_spacing(spacing, source), checked_mask(mask, source)
    image = np.array(source, np.complex64 if np.iscomplexobj(source) else np.float32, order="F")
    with using_threads(threads):
        noise = resolve_noise(
            image, steps, sigma, noise_model=noise_model, coils=coils, mask=inside
        )
        report = denoise_in_place(image, steps, noise, recipe, inside)
    return Result(image, noise, report | {"seconds": time.perf_counter() - started})
