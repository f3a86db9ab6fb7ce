"""Choosing the range of values that a picture shows."""

from collections.abc import Iterable, Sequence

import numpy as np

from mri_denoise.report.sheet import Window


def intensity_window(cuts: Iterable[np.ndarray]) -> Window:
    """From zero, if the image comes near it, to just below the brightest voxels."""
    values = _measured(cuts)
    low, high = np.percentile(values, [0.5, 99.5]).tolist()
    if 0 < low < high / 2 or low == high > 0:
        low = 0.0
    return Window(low, high if high > low else low + (abs(low) or 1.0))


def difference_window(cuts: Sequence[np.ndarray], tissues: Sequence[np.ndarray]) -> Window:
    """Zero is mid-grey, and the noise in tissue just fills the range.

    The air loses its whole noise floor, which may be far more. It is let run towards white.
    """
    in_tissue = _measured(cut[tissue] for cut, tissue in zip(cuts, tissues, strict=True))
    reaches = np.percentile(np.abs(in_tissue), 99.5), np.percentile(np.abs(_measured(cuts)), 75)
    reach = float(max(reaches)) or 1.0
    return Window(-reach, reach)


def _measured(cuts: Iterable[np.ndarray]) -> np.ndarray:
    """Zeros are left out: in a masked image they would outvote the tissue."""
    values = np.concatenate([cut[np.isfinite(cut) & (cut != 0)] for cut in cuts])
    return values if values.size else np.zeros(1)
