"""The `auto` estimator for any number of volumes: one model, and each volume's level in it."""

from dataclasses import replace

import numpy as np

from mri_denoise.noise.auto import estimate_auto
from mri_denoise.noise.model import NoiseModel, relative_levels
from mri_denoise.noise.noisy_image import NoisyImage
from mri_denoise.noise.tiles import sample_tiles
from mri_denoise.noise.volumes import compare_volumes


def estimate_series(noisy: NoisyImage) -> NoiseModel:
    model = estimate_auto(noisy)
    if len(noisy.volumes) < 2 or model.sigma == 0:
        return model
    tissue, air = sample_tiles(noisy)
    if tissue is None:
        return model
    levels = compare_volumes(tissue, air, _as_known(model, noisy))
    if not np.ptp(levels):
        return model
    # A model read from volumes that differ fits none of them.
    alike = _largest_group(levels)
    again = estimate_auto(replace(noisy, volumes=tuple(np.compress(alike, noisy.volumes).tolist())))
    if again.sigma == 0:
        return model
    if (again.coils, again.spectra) != (model.coils, model.spectra):
        levels = compare_volumes(tissue, air, _as_known(again, noisy))
    known = again.sigma * levels / np.median(levels[alike])
    sigmas = np.full(noisy.parts[0].shape[3], np.median(known))  # a blank volume has no noise
    sigmas[list(noisy.volumes)] = known
    return replace(again, sigma=float(np.median(sigmas)), volume_levels=relative_levels(sigmas))


def _as_known(model: NoiseModel, noisy: NoisyImage) -> NoiseModel:
    distribution = "rician" if noisy.magnitude else "gaussian"
    return replace(model, distribution=distribution, coils=noisy.coils or model.coils)


def _largest_group(levels: np.ndarray) -> np.ndarray:
    """Which volumes have the commonest level; of equally common ones, the loudest."""
    values, counts = np.unique(levels, return_counts=True)
    return levels == values[counts == counts.max()][-1]
