"""`mri_denoise.estimate_noise`."""

from collections.abc import Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from mri_denoise.arrays import checked_image, checked_mask, checked_spacing
from mri_denoise.errors import unknown_name
from mri_denoise.noise.model import NoiseModel, check_coils, distribution_of
from mri_denoise.noise.noisy_image import NoisyImage
from mri_denoise.noise.series import estimate_series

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
    """The noise of an image with one to four axes, (x, y, z, volume).

    Only `auto` finds the spectrum, a map and each volume's own sigma. With a `mask`, tissue is
    read inside it only; the air is still looked for everywhere. Raises ValueError if a named
    estimator cannot apply.
    """
    if estimator not in ESTIMATORS:
        raise unknown_name("estimator", estimator, ESTIMATORS)
    image = checked_image(array)
    noisy = NoisyImage.of(image, checked_spacing(spacing, image), checked_mask(mask, image), coils)
    distribution = distribution_of(noise_model, noisy.magnitude)
    check_coils(coils, noise_model)
    if estimator == "auto":
        found = estimate_series(noisy)
    else:
        from mri_denoise.noise.named import NAMED  # loads PyWavelets, which `auto` does without

        found = NAMED[estimator](noisy)
    count = (coils or found.coils) if distribution == "rician" else 1.0
    warnings = found.warnings + noisy.contradictions(noise_model)
    return replace(
        found, distribution=distribution, coils=count, estimator=estimator, warnings=warnings
    )
