"""The `auto` estimator for any number of volumes: one model, and each volume's level in it."""

from dataclasses import replace

import numpy as np

from mri_denoise.noise.auto import estimate_auto
from mri_denoise.noise.model import NoiseModel, relative_levels
from mri_denoise.noise.noisy_image import NoisyImage, spread
from mri_denoise.noise.tiles import Tiles, sample_tiles
from mri_denoise.noise.volumes import compare_volumes

# Halved, three real series read 4 to 13% higher; doubled, shells with varying noise read 11% low.
_MOST_VOLUMES = 16
# Of the usual contrast. Without it, a run that ends in volumes of pure noise reads 26% low.
_NO_SIGNAL = 0.15
# Of the eighth brightest volume. Without it, shells with varying noise read 7% low.
_AS_BRIGHT = 0.8


def estimate_series(noisy: NoisyImage) -> NoiseModel:
    """The model is read from volumes of one level, since one read from a mixture fits none."""
    tissue, air = sample_tiles(noisy) if len(noisy.volumes) > 1 else (None, None)
    if tissue is None:
        return estimate_auto(replace(noisy, volumes=tuple(noisy.spread_volumes(_MOST_VOLUMES))))
    coils = (noisy.coils or 1.0) if noisy.magnitude else None
    levels = compare_volumes(tissue, air, (), coils)
    chosen = _best_volumes(tissue, levels)
    model = _estimate_from(noisy, chosen)
    if model.sigma == 0:
        return model
    if model.coils > 1 or not all(spectrum.is_white for spectrum in model.spectra):
        levels = compare_volumes(tissue, air, model.spectra, coils and (noisy.coils or model.coils))
        if np.ptp(levels[chosen]):
            chosen = _best_volumes(tissue, levels)
            model = _estimate_from(noisy, chosen)
    known = model.sigma * (levels / levels[chosen[0]])
    sigmas = np.full(noisy.data.shape[3], np.median(known))  # a blank volume has no noise
    sigmas[list(noisy.volumes)] = known
    return replace(model, sigma=float(np.median(sigmas)), volume_levels=relative_levels(sigmas))


def _estimate_from(noisy: NoisyImage, chosen: np.ndarray) -> NoiseModel:
    return estimate_auto(replace(noisy, volumes=tuple(noisy.volumes[index] for index in chosen)))


def _best_volumes(tissue: Tiles, levels: np.ndarray) -> np.ndarray:
    """Bright volumes of the commonest level, where the magnitude distorts the noise least."""
    means = np.where(tissue.usable, tissue.mean, tissue.mean.mean(axis=1, keepdims=True))
    scale = tissue.units / levels
    brightness, contrast = np.abs(means).mean(axis=1) * scale, means.std(axis=1) * scale
    with_signal = contrast >= _NO_SIGNAL * np.quantile(contrast, 0.75, method="higher")
    values, counts = np.unique(levels[with_signal], return_counts=True)
    # Of equally common levels the loudest, which is the easiest to read.
    alike = np.flatnonzero(with_signal & (levels == values[counts == counts.max()][-1]))
    dimmest = np.sort(brightness[alike])[-_MOST_VOLUMES // 2 :][0]
    bright = alike[brightness[alike] >= _AS_BRIGHT * dimmest]
    # Not neighbours if there are enough without: resampling in time mixes their noise.
    apart = bright[::2] if len(bright) >= _MOST_VOLUMES else bright
    return apart[spread(len(apart), _MOST_VOLUMES)]
