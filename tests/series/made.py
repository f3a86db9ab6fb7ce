"""Small series with a known truth."""

import numpy as np
from scipy import ndimage
from support import head, rmse

SIGMA = 10.0


def texture(shape, seed, blur=1.2):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal(shape), blur)
    return field / field.std()


def anatomy(shape=(36, 34, 16), seed=0):
    return head(shape) * (1 + 0.2 * texture(shape, seed)).clip(0.2)


def diffusion(shape=(36, 34, 16), count=20, tissue=None):
    """A b=0 volume, then one direction after another through fibres that wind."""
    fibres = np.stack([texture(shape, seed, 2.5) for seed in (1, 2, 3)], axis=-1)
    fibres /= np.linalg.norm(fibres, axis=-1, keepdims=True)
    directions = np.random.default_rng(4).standard_normal((3, count))
    directions /= np.linalg.norm(directions, axis=0)
    weighting = np.exp(-(np.arange(count) > 0).astype(float) * (0.4 + (fibres @ directions) ** 2))
    return (anatomy(shape) if tissue is None else tissue)[..., None] * weighting


def complex_noise(shape, sigma=SIGMA, seed=0):
    real, imaginary = np.random.default_rng(seed).standard_normal((2, *shape))
    return sigma * (real + 1j * imaginary)


def gain(noisy, result, truth, where=None):
    """In dB, over the tissue."""
    where = truth > 0 if where is None else where
    before, after = (rmse(image[where], truth[where]) for image in (noisy, result))
    return 20 * np.log10(before / after)
