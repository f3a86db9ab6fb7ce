"""Choosing the range of values that a picture shows."""

from collections.abc import Iterable

import numpy as np

from mri_denoise.report.sheet import Window


def intensity_window(cuts: Iterable[np.ndarray]) -> Window:
    """From zero, if the image comes near it, to just below the brightest voxels."""
    values = _measured(cuts)
    low, high = np.percentile(values, [0.5, 99.5]).tolist()
    if 0 < low < high / 2 or low == high > 0:
        low = 0.0
    return Window(low, high if high > low else low + (abs(low) or 1.0))


def difference_window(cuts: Iterable[np.ndarray]) -> Window:
    """Zero is mid-grey, and pure noise just fills the range."""
    reach = float(np.percentile(np.abs(_measured(cuts)), 99.5)) or 1.0
    return Window(-reach, reach)


def _measured(cuts: Iterable[np.ndarray]) -> np.ndarray:
    """Zeros are left out: in a masked image they would outvote the tissue."""
    values = np.concatenate([cut[np.isfinite(cut) & (cut != 0)] for cut in cuts])
    return values if values.size else np.zeros(1)
