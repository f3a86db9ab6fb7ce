"""Completing what a user says about the noise with what the image shows."""

from dataclasses import replace

import numpy as np

from mri_denoise.arrays import checked_map
from mri_denoise.errors import UsageError
from mri_denoise.noise.estimate import estimate_noise
from mri_denoise.noise.model import NoiseModel, check_coils, distribution_of

Sigma = float | str | np.ndarray | NoiseModel | None

_LEAST_LEVEL = 0.01  # a map's values count as at least this share of their median
_DISAGREEMENT = 1.5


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
        return _overridden(sigma, noise_model, coils)
    if isinstance(sigma, str) and sigma != "auto":
        raise UsageError(f"sigma must be 'auto', a number, a map or a noise model: {sigma!r}.")
    found = estimate_noise(image, spacing, mask=mask, noise_model=noise_model, coils=coils)
    if sigma is None or isinstance(sigma, str):
        return found
    if np.ndim(sigma) == 0:
        given = replace(found, sigma=float(sigma), level=None, spectra=(), estimator="given")
    else:
        values = checked_map(sigma, image)
        typical, level = _split_map(values, image if image.ndim < 4 else image[..., 0], mask)
        given = replace(found, sigma=typical, level=level, estimator="map")
    # The air vouches for the noise floor only if it agrees with the sigma that sets that floor.
    too_high = given.air == "noise" and given.sigma > _DISAGREEMENT * found.sigma
    return replace(
        given,
        air="suppressed" if too_high else given.air,
        evidence={"source": "given", "estimated_sigma": found.sigma},
        warnings=tuple(w for w in found.warnings if "--noise-model" in w),
    )


def _overridden(model: NoiseModel, noise_model: str, coils: float | None) -> NoiseModel:
    check_coils(coils, noise_model)
    distribution = distribution_of(noise_model, model.distribution == "rician")
    return replace(model, distribution=distribution, coils=coils or model.coils)


def _split_map(
    values: np.ndarray, volume: np.ndarray, mask: np.ndarray | None
) -> tuple[float, np.ndarray]:
    """A map's median over tissue, and the map over that. Other tools leave 0 or NaN in the air."""
    known = np.isfinite(values) & (values > 0)
    brightness = np.abs(np.nan_to_num(volume, posinf=0, neginf=0))
    tissue = known & (brightness >= brightness.mean() if mask is None else mask)
    typical = float(np.median(values[tissue if tissue.any() else known]))
    return typical, np.where(known, values / typical, 1).clip(_LEAST_LEVEL).astype(np.float32)
