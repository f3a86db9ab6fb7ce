"""Completing what a user says about the noise with what the image shows."""

from dataclasses import replace

import numpy as np

from mri_denoise.errors import UsageError
from mri_denoise.noise.estimate import estimate_noise
from mri_denoise.noise.model import NoiseModel

Sigma = float | str | np.ndarray | NoiseModel | None


def resolve_noise(
    image: np.ndarray,
    spacing: tuple[float, ...],
    sigma: Sigma,
    *,
    noise_model: str = "auto",
    coils: float | None = None,
    mask: np.ndarray | None = None,
) -> NoiseModel:
    """`sigma` is None or "auto", a number (white and uniform), a map, or a whole model."""
    if isinstance(sigma, NoiseModel):
        return sigma
    found = estimate_noise(image, spacing, mask=mask, noise_model=noise_model, coils=coils)
    if sigma is None or (isinstance(sigma, str) and sigma == "auto"):
        return found
    if isinstance(sigma, str):
        raise UsageError(f"sigma must be 'auto', a number, a map or a noise model: {sigma!r}.")
    return replace(found, sigma=float(sigma), level=None, spectra=(), estimator="given")
