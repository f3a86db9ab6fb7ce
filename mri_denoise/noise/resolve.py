"""Completing what a user says about the noise with what the image shows."""

from dataclasses import replace

import numpy as np

from mri_denoise.arrays import as_4d, checked_map
from mri_denoise.errors import UsageError
from mri_denoise.noise.auto import FEWEST_VOXELS
from mri_denoise.noise.estimate import estimate_noise
from mri_denoise.noise.model import NoiseModel, check_coils, distribution_of

Sigma = float | str | np.ndarray | NoiseModel | None

_LEAST_LEVEL = 0.01  # a map's values count as at least this share of their median
_FAR = 1.6  # well beyond auto's own error, under 1.2 on the single volumes with a known sigma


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
    if isinstance(sigma, str) and sigma != "auto":
        raise UsageError(f"sigma must be 'auto', a number, a map or a noise model: {sigma!r}.")
    count = as_4d(image).shape[3]
    if isinstance(sigma, NoiseModel):
        given = _for_volumes(_overridden(sigma, noise_model, coils), count)
        found = estimate_noise(image, spacing, mask=mask) if given.sigma else given
    else:
        found = estimate_noise(image, spacing, mask=mask, noise_model=noise_model, coils=coils)
        if sigma is None or isinstance(sigma, str):
            return found
        given = _completed(sigma, found, image, mask)
    if image.size < FEWEST_VOXELS:  # no estimate to hold the given sigma against
        return given
    return replace(given, warnings=given.warnings + _disagreement(given, found, count))


def _completed(
    sigma: float | np.ndarray, found: NoiseModel, image: np.ndarray, mask: np.ndarray | None
) -> NoiseModel:
    if np.ndim(sigma) == 0:
        uniform = replace(found, level=None, spectra=(), volume_levels=())
        given = replace(uniform, sigma=float(sigma), estimator="given")
    else:
        values = checked_map(sigma, image)
        typical, level = _split_map(values, image if image.ndim < 4 else image[..., 0], mask)
        given = replace(found, sigma=typical, level=level, estimator="map")
    # The air vouches for the noise floor only if it agrees with the sigma that sets that floor.
    too_high = given.air == "noise" and given.sigma > _FAR * found.sigma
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


def _for_volumes(model: NoiseModel, count: int) -> NoiseModel:
    """The sigmas of another series' volumes say nothing of which volume is which in this one."""
    if len(model.volume_levels) in (0, count):
        return model
    warning = (
        f"The given noise lists {len(model.volume_levels)} volumes, but the image has {count}. "
        f"Their median sigma, {model.sigma:.4g}, was used for every volume."
    )
    return replace(model, volume_levels=(), warnings=(*model.warnings, warning))


def _disagreement(given: NoiseModel, found: NoiseModel, count: int) -> tuple[str, ...]:
    """A warning if the given sigma is far from the image's own, in all volumes or in some."""
    if given.sigma == 0:  # asks for no change at all
        return ()
    if _is_far(given.sigma, found.sigma):
        return (_warning(given.sigma, found.sigma, "the image"),)
    used, own = given.volume_sigmas(count), found.volume_sigmas(count)
    far = [t for t in range(count) if _is_far(used[t], own[t])]
    if not far:
        return ()
    others = f" (one of {len(far)} such volumes)" if len(far) > 1 else ""
    return (_warning(used[far[0]], own[far[0]], f"volume {far[0] + 1} of {count}{others}"),)


def _is_far(given: float, found: float) -> bool:
    return not found / _FAR <= given <= found * _FAR


def _warning(given: float, found: float, where: str) -> str:
    side, effect = (
        ("above", "Signal may be lost") if given > found else ("below", "Noise will stay")
    )
    return (
        f"The given sigma, {given:.4g}, is far {side} the noise found in {where}, {found:.4g}. "
        f"{effect}. Check its units, or use --sigma auto."
    )


def _split_map(
    values: np.ndarray, volume: np.ndarray, mask: np.ndarray | None
) -> tuple[float, np.ndarray]:
    """A map's median over tissue, and the map over that. Other tools leave 0 or NaN in the air."""
    known = np.isfinite(values) & (values > 0)
    brightness = np.abs(np.nan_to_num(volume, posinf=0, neginf=0))
    tissue = known & (brightness >= brightness.mean() if mask is None else mask)
    typical = float(np.median(values[tissue if tissue.any() else known]))
    return typical, np.where(known, values / typical, 1).clip(_LEAST_LEVEL).astype(np.float32)
