"""What a scanner does to a clean image: blur, a limited k-space, and noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mri_denoise.arrays import as_4d, real_parts
from mri_denoise.errors import UsageError, unknown_name
from mri_denoise.noise.model import MAX_COILS
from mri_denoise.phantoms.geometry import coordinates

NOISE_KINDS = ("rician", "gaussian", "rayleigh", "none")
_TISSUE_ABOVE = 0.05  # of the brightest voxel
_SPECKLE_SIGMA = math.sqrt(2 / math.pi)  # of a Rayleigh variable whose mean is 1
_LARGEST = 1e30  # for sigma: the noisy image must fit in float32


@dataclass(frozen=True)
class Acquisition:
    noise: str = "rician"
    sigma: float = 0.0  # per channel, in the finished image; where it varies, the tissue's median
    coils: int = 1
    varying: float = 1.0  # the noise level at the centre over that far from it
    zero_fill: tuple[float, ...] = (1.0, 1.0, 1.0)  # the matrix over the part of it acquired
    blur: float = 0.0  # a Gaussian's standard deviation, in the spacing's unit
    seed: int = 0

    def __post_init__(self) -> None:
        if self.noise not in NOISE_KINDS:
            raise unknown_name("noise", self.noise, NOISE_KINDS)
        ranges = [
            ("sigma", self.sigma, 0, _LARGEST),
            ("coils", self.coils, 1, MAX_COILS),
            ("varying", self.varying, 0.01, 100),
            ("blur", self.blur, 0, 1000),
            *(("zero-fill", factor, 1, 100) for factor in self.zero_fill),
        ]
        for name, value, least, most in ranges:
            if not least <= value <= most:
                raise UsageError(f"--{name} must be from {least:g} to {most:g}, not {value:g}.")
        if self.seed < 0:
            raise UsageError(f"--seed must not be negative: {self.seed}.")
        if self.coils > 1 and self.noise != "rician":
            raise UsageError(f"--coils needs --noise rician, not {self.noise}.")
        if self.varying != 1 and self.noise not in ("rician", "gaussian"):
            raise UsageError(f"--varying needs --noise rician or gaussian, not {self.noise}.")


@dataclass(frozen=True, eq=False)
class Acquired:
    noisy: np.ndarray
    truth: np.ndarray  # what the same acquisition gives without noise: a denoiser's aim
    sigma: float
    sigma_map: np.ndarray  # one spatial volume


def peak_of(image: np.ndarray) -> float:
    """The largest finite magnitude."""
    return float(np.max(np.abs(image), where=np.isfinite(image), initial=0))


def acquire(clean: np.ndarray, spacing: Sequence[float], how: Acquisition) -> Acquired:
    """Each volume gets its own noise. Voxels that are NaN or infinite stay as they are."""
    truth = np.array(
        as_4d(clean), np.complex64 if np.iscomplexobj(clean) else np.float32, order="F"
    )
    for volume in truth.T:
        _resolve(volume.T, (*spacing, 1.0, 1.0)[:3], how)
    if how.noise in ("rician", "rayleigh"):
        truth = np.abs(truth)
    sigma, sigma_map = _noise_level(truth[..., 0], how)
    noisy = truth.copy(order="F")
    generator = np.random.default_rng(how.seed)
    for volume in noisy.T if sigma_map.any() or how.noise == "rayleigh" else ():
        with np.errstate(invalid="ignore"):
            corrupted = _corrupted(volume.T, sigma_map, how, generator)
        np.copyto(volume.T, corrupted, where=np.isfinite(volume.T))
    noisy, truth = (image.reshape(clean.shape, order="F") for image in (noisy, truth))
    return Acquired(noisy, truth, sigma, sigma_map.reshape(clean.shape[:3]))


def _resolve(volume: np.ndarray, spacing: Sequence[float], how: Acquisition) -> None:
    """Lower one volume's resolution, in place."""
    if not how.blur and max(how.zero_fill) == 1:
        return
    finite = np.isfinite(volume)
    result = volume if finite.all() else _filled(volume, ~finite)
    if how.blur:
        from scipy.ndimage import gaussian_filter

        widths = [min(how.blur / step, n) for step, n in zip(spacing, volume.shape, strict=True)]
        result = gaussian_filter(result, widths)
    np.copyto(volume, _band_limited(result, how.zero_fill)[0], where=finite)


def _filled(volume: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """A gap is not a dark voxel: left at zero, it would blur and ring into its neighbours."""
    from mri_denoise.numerics.fill import fill_gaps

    result = volume.copy()
    for part in real_parts(result):
        contiguous = np.ascontiguousarray(part[..., 0])
        fill_gaps(contiguous, np.ascontiguousarray(gaps))
        part[..., 0] = contiguous
    return result


def _band_limited(volume: np.ndarray, factors: Sequence[float]) -> tuple[np.ndarray, float]:
    """The volume with the outer part of k-space zeroed, and the share of k-space kept."""
    result, share = volume, 1.0
    for axis, factor in enumerate(factors):
        if factor > 1:
            kept = np.abs(np.fft.fftfreq(volume.shape[axis])) <= 0.5 / factor
            waves = np.fft.fft(np.moveaxis(result, axis, -1)) * kept
            result, share = np.moveaxis(np.fft.ifft(waves), -1, axis), share * float(kept.mean())
    return result if np.iscomplexobj(volume) else result.real, share


def _noise_level(volume: np.ndarray, how: Acquisition) -> tuple[float, np.ndarray]:
    """The median sigma in tissue, and sigma at every voxel."""
    brightness = np.abs(np.where(np.isfinite(volume), volume, 0))
    tissue = brightness >= _TISSUE_ABOVE * brightness.max()
    if how.noise == "rayleigh":
        speckle = brightness * np.float32(_SPECKLE_SIGMA)
        return float(np.median(speckle[tissue])), speckle
    sigma = 0.0 if how.noise == "none" else how.sigma
    level = np.ones(volume.shape, np.float32, order="F")
    if how.varying != 1:  # parallel imaging is noisiest far from the coils
        level += (how.varying - 1) * np.exp(-sum(g**2 for g in coordinates(volume.shape)) / 0.25)
        level /= np.median(level[tissue])
    return sigma, level * np.float32(sigma)


def _corrupted(
    volume: np.ndarray, sigma: np.ndarray, how: Acquisition, generator: np.random.Generator
) -> np.ndarray:
    def channel() -> np.ndarray:
        white = generator.standard_normal(volume.shape[::-1], np.float32).T
        noise, share = _band_limited(white, how.zero_fill)
        return noise / np.float32(math.sqrt(share))

    if how.noise == "rayleigh":
        return volume * _SPECKLE_SIGMA * np.hypot(channel(), channel())
    result = volume + sigma * channel()
    if how.noise == "gaussian":
        return result + 1j * sigma * channel() if np.iscomplexobj(volume) else result
    others = sum(channel() ** 2 for _ in range(2 * how.coils - 1))
    return np.hypot(result, sigma * np.sqrt(others))
