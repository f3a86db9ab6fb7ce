"""Finding an image's noise model."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mri_denoise.noise.image import checked_image, real_parts
from mri_denoise.noise.model import NoiseModel

ESTIMATORS = ("auto", "background", "homogeneous", "mad", "rician-mad")


def estimate_noise(
    array: ArrayLike,
    spacing: Sequence[float] | float | None = None,
    *,
    estimator: str = "auto",
    mask: ArrayLike | None = None,
    noise_model: str = "auto",
    coils: float | None = None,
) -> NoiseModel:
    """The noise of an image with axes (x, y, z, volume), from its finest details in tissue."""
    image = checked_image(array)
    detail = real_parts(image)[0][..., 0].astype(np.float32)
    signed = bool((detail < 0).any())
    bright = detail > np.nanmean(detail)
    for axis in range(3):
        if detail.shape[axis] > 1:
            detail, bright = np.diff(detail, axis=axis) / 2**0.5, np.delete(bright, 0, axis)
    sigma = float(np.nanmedian(np.abs(detail[bright]))) / 0.6745 if bright.any() else 0.0
    found = "gaussian" if signed else "rician"
    distribution = found if noise_model == "auto" else noise_model
    return NoiseModel(sigma, distribution=distribution, coils=coils or 1.0, estimator=estimator)
