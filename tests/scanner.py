"""Noisy images with a known sigma, made with SciPy and not with the package's own phantoms."""

import numpy as np
from scipy import ndimage, signal


def anatomy(shape=(72, 72, 40)):
    """Three folded tissues with soft edges, 40 to 120 bright, in empty air."""
    field = ndimage.gaussian_filter(np.random.default_rng(5).standard_normal(shape), 5)
    tissues = np.array([40.0, 85, 120])[np.digitize(field / field.std(), [-1.1, -0.1])]
    grid = np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")
    inside = grid[0] ** 2 + grid[1] ** 2 + (grid[2] / 2) ** 2 < 0.65
    return ndimage.gaussian_filter(tissues * inside, 0.6, truncate=2).astype(np.float32)


def acquire(truth, sigma, *, zero_fill=(1, 1, 1), coils=1, peak=1.0, masked=False):
    """The magnitude image, the truth on its grid, and the median sigma in tissue."""
    rng = np.random.default_rng(0)

    def padded(volume):
        for axis, factor in enumerate(zero_fill):
            volume = signal.resample(volume, round(factor * volume.shape[axis]), axis=axis)
        return volume

    clean = np.abs(padded(truth))
    x, y, _ = np.meshgrid(*(np.linspace(-1, 1, n) for n in clean.shape), indexing="ij")
    level = sigma * (1 + (peak - 1) * np.exp(-(x**2 + y**2) / 0.3))
    channels = [level * padded(rng.standard_normal(truth.shape)) for _ in range(2 * coils)]
    channels[0] += clean
    noisy = np.sqrt(sum(channel**2 for channel in channels)).astype(np.float32)
    if masked:
        noisy[clean < 5] = 0
    return noisy, clean, float(np.median(level[clean > 10]))
