"""Turning complex data by its smooth phase, so that the signal lies in the real part.

The real part then has Gaussian noise with no floor, and looks alike from slice to slice and from
volume to volume, whatever phase each had. Values here are in units of the local sigma.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mri_denoise.noise.spectrum import Spectrum

# Blurs to choose from, in voxels. The best for simulated diffusion EPI is near the middle.
_WIDTHS = (1.2, 2.0, 3.5)
_TRIAL_SLICES = 3
# The imaginary part's mean square near a voxel is 1 ± 0.27 under this blur if it is all noise.
_MISFIT_BLUR, _MISFIT = 1.5, 1.8
# Twice the log likelihood ratio of one voxel's own phase. Noise passes 14 once in 3,000 voxels.
_OUTLIER = (14.0, 24.0)
_LIT = (2.0, 3.5)  # pure noise passes these in 14% and 0.2% of voxels
_BRIGHT = 4.0  # where a voxel's phase is known to within 15 degrees
_DIM = (4.0, 40.0)  # mean squares: above the air's 2, and too dark to trust a voxel's own phase
_ROUGH = (
    1.35  # with more than this in the imaginary part, simulated diffusion lost to its magnitude
)


@dataclass(frozen=True)
class Turned:
    values: np.ndarray  # complex
    reference: np.ndarray  # the phase that was taken out, as complex numbers of length one


def slice_axis(volume: np.ndarray) -> int:
    """The axis along which phase agrees least: each slice of a 2-D scan has a phase of its own."""

    def coherence(axis: int) -> float:
        planes = np.moveaxis(volume, axis, 0)
        products = planes[1:] * planes[:-1].conj()
        return float(np.abs(products.sum()) / (np.abs(products).sum() + 1e-30))

    return min((2, 1, 0), key=coherence)


def turn(volume: np.ndarray, axis: int, spectra: list[Spectrum]) -> Turned:
    """Where the phase is too rough to follow, the real part passes over into the magnitude."""
    slices = np.ascontiguousarray(np.moveaxis(volume, axis, 0))
    reference = _smooth_phase(slices, spectra[:axis] + spectra[axis + 1 :])
    values = slices * reference.conj()
    own = _trust_in_own_phase(values)
    rough = np.nonzero(own)
    further = np.exp(1j * own[rough] * np.angle(values[rough]))
    reference[rough] *= further
    # The noise that this turns into the real part lengthens it, by σ²/2A if all of it does.
    length = np.abs(values[rough])
    bias = (1 - (1 - own[rough]) ** 2) * 0.5 * np.minimum(length, 1 / np.maximum(length, 1))
    values[rough] = values[rough] * further.conj() - bias
    return Turned(np.moveaxis(values, 0, axis), np.moveaxis(reference, 0, axis))


def why_unusable(volume: np.ndarray, axis: int, spectra: list[Spectrum]) -> str | None:
    """Why the magnitude would do better than the real part."""
    slices = np.moveaxis(volume, axis, 0)
    values = slices * _smooth_phase(slices, spectra[:axis] + spectra[axis + 1 :]).conj()
    power = ndimage.uniform_filter(np.abs(values) ** 2, (1, 7, 7))
    dim = values[(power > _DIM[0]) & (power < _DIM[1])]
    mostly_dim = dim.size > max(
        np.count_nonzero(power > _DIM[0]) / 2, 0.03 * np.count_nonzero(values)
    )
    if mostly_dim and np.mean(dim.imag**2) > _ROUGH:
        return "it changes too fast to follow at this noise level"
    values = values[values != 0]
    bright = values[np.abs(values) > _BRIGHT]
    if bright.size > 100 and np.mean(np.cos(np.angle(bright))) < 0.7:
        return "it changes at random from voxel to voxel"
    if values.size and np.mean(values.imag**2) < 0.4 and np.mean(values.real < 0) < 0.005:
        return "it was smoothed, and holds too little of the noise"
    return None


def _smooth_phase(slices: np.ndarray, spectra: list[Spectrum]) -> np.ndarray:
    ramp = _linear_phase(slices)
    level = slices * ramp.conj()
    trial = level[np.argsort(np.abs(level).sum(axis=(1, 2)))[-_TRIAL_SLICES:]]

    def fit(width: float) -> float:
        return float(np.sum((trial * _from_neighbours(trial, width, spectra).conj()).real))

    return _from_neighbours(level, max(_WIDTHS, key=fit), spectra) * ramp


def _linear_phase(slices: np.ndarray) -> np.ndarray:
    """Each slice's ramp, from an echo off the centre of k-space. A blur would cancel across it."""
    down, across = (
        np.exp(1j * np.outer(np.angle(products.sum(axis=(1, 2))), np.arange(length))).astype("c8")
        for products, length in (
            (slices[:, 1:] * slices[:, :-1].conj(), slices.shape[1]),
            (slices[:, :, 1:] * slices[:, :, :-1].conj(), slices.shape[2]),
        )
    )
    return down[:, :, None] * across[:, None, :]


def _from_neighbours(slices: np.ndarray, width: float, spectra: list[Spectrum]) -> np.ndarray:
    """The blur's phase, less all that it holds of the voxel's own noise: that brings a floor."""
    lags = np.arange(-round(3 * width), round(3 * width) + 1)
    taps, blurred, own = np.exp(-0.5 * (lags / width) ** 2), slices, np.ones((1, 1, 1), np.float32)
    for axis, spectrum in enumerate(spectra, start=1):
        blurred = ndimage.correlate1d(blurred, taps, axis, mode="constant")
        line = np.ones(slices.shape[axis], np.float32)
        shares = ndimage.correlate1d(line, taps * spectrum.autocorrelation(lags), mode="constant")
        own = own * np.expand_dims(shares, (0, 3 - axis))
    blurred -= own * slices
    length = np.abs(blurred)
    return np.divide(blurred, length, out=np.ones_like(blurred), where=length > 0)


def _trust_in_own_phase(values: np.ndarray) -> np.ndarray:
    """From 0, where the smooth phase fits within the noise, to 1."""
    misfit = ndimage.gaussian_filter(values.imag**2, (0, _MISFIT_BLUR, _MISFIT_BLUR), truncate=2.5)
    lost = values.imag**2 + np.minimum(values.real, 0) ** 2
    alone = np.clip((lost - _OUTLIER[0]) / (_OUTLIER[1] - _OUTLIER[0]), 0, 1)
    lit = np.clip((np.abs(values) - _LIT[0]) / (_LIT[1] - _LIT[0]), 0, 1)  # not the air beside it
    return np.maximum(lit * (1 - _MISFIT / np.maximum(misfit, _MISFIT)), alone)
