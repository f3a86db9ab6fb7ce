"""Maps that compare the local structure of two spatial volumes. NaN marks a missing voxel."""

import numpy as np
from scipy import ndimage

# Wang, Bovik, Sheikh and Simoncelli's constants: an 11-voxel window, and K1 and K2 squared.
_WINDOW_SIGMA, _TRUNCATE = 1.5, 3.5
_C1, _C2 = 0.01**2, 0.03**2


def ssim_map(image: np.ndarray, reference: np.ndarray, data_range: float) -> np.ndarray:
    """Structural similarity at each voxel, over the voxels of its window that both images have."""
    known = np.isfinite(image) & np.isfinite(reference)
    # Centred and scaled, so that single precision does not lose the variances.
    centre = float(np.mean(reference, where=known, dtype=np.float64))
    x, y = (
        np.where(known, (v - centre) / data_range, 0).astype(np.float32) for v in (image, reference)
    )
    weight = 1.0 if known.all() else _windowed(known.astype(np.float32))
    mean_x, mean_y, squares, products = (
        _windowed(v) / weight for v in (x, y, x * x + y * y, x * y)
    )
    variances = squares - mean_x**2 - mean_y**2
    covariance = products - mean_x * mean_y
    mean_x, mean_y = mean_x + centre / data_range, mean_y + centre / data_range
    luminance = (2 * mean_x * mean_y + _C1) / (mean_x**2 + mean_y**2 + _C1)
    return np.where(known, luminance * (2 * covariance + _C2) / (variances + _C2), np.nan)


def laplacian(volume: np.ndarray) -> np.ndarray:
    """Second differences between face neighbours, mirrored at the borders."""
    return ndimage.laplace(volume, mode="reflect")


def _windowed(volume: np.ndarray) -> np.ndarray:
    sigmas = [_WINDOW_SIGMA if length > 1 else 0 for length in volume.shape]
    return ndimage.gaussian_filter(volume, sigmas, truncate=_TRUNCATE, mode="reflect")
