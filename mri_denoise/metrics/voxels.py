"""Which voxels are scored, and which of their values."""

import numpy as np

from mri_denoise.arrays import as_4d

_FOREGROUND_SHARE = 0.05
_BRIGHT_PERCENTILE = 99.9  # rather than the maximum, which one hot voxel would set


def real_valued(image: np.ndarray) -> np.ndarray:
    """A complex image's magnitude. A real image keeps its sign."""
    return np.abs(image) if np.iscomplexobj(image) else image


def foreground(image: np.ndarray) -> np.ndarray:
    """A spatial mask of the voxels above 5% of the image's bright end; all, if it is empty."""
    volumes = as_4d(image)
    level = np.zeros(volumes.shape[:3], order="F")
    for index in range(volumes.shape[3]):
        level += np.nan_to_num(np.abs(volumes[..., index]), posinf=0)
    lit = level[level > 0]
    cut = _FOREGROUND_SHARE * np.percentile(lit, _BRIGHT_PERCENTILE) if lit.size else -1
    return (level > cut).reshape(image.shape[:3])


def value_range(image: np.ndarray) -> float:
    """The largest finite value less the smallest."""
    values = real_valued(image)
    values = values[np.isfinite(values)]
    return float(values.max()) - float(values.min()) if values.size else 0.0
