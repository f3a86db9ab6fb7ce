"""One head, followed over time or seen at two echoes."""

import numpy as np

from mri_denoise.errors import UsageError
from mri_denoise.phantoms.geometry import PEAK, Drawing, Shape, ellipsoid, painted

HEAD_REGIONS = ("grey matter", "white matter", "lesion", "ventricles")

# One row for the air, then one for each of HEAD_REGIONS. Signals are shares of the peak.
# Grey against white is faint in the first echo, and the lesion is faint in the second.
_ECHOES = ((0, 0), (0.76, 0.6), (0.7, 0.35), (0.95, 0.41), (0.85, 1.0))
# Baseline, share of it lost at the bolus's peak, and the peak's delay as a share of the series.
_PERFUSION = ((0, 0, 0), (0.8, 0.4, 0), (0.6, 0.2, 0), (0.7, 0.12, 0.1), (1.0, 0, 0))
_ARRIVAL, _RISE = 0.18, 0.08  # of 50 frames: the signal falls after frame 9, and is least at 13


def dual_echo(shape: Shape) -> Drawing:
    if shape[3] != 2:
        raise UsageError(f"dual-echo has 2 volumes, not {shape[3]}. Leave the fourth length out.")
    labels = head(shape)
    return (PEAK * np.array(_ECHOES, np.float32))[labels], labels


def perfusion(shape: Shape) -> Drawing:
    """A gamma-variate bolus that lowers the signal exponentially, as in susceptibility contrast."""
    baseline, loss, delay = np.array(_PERFUSION).T[..., None]
    elapsed = np.maximum(np.arange(shape[3]) / shape[3] - _ARRIVAL - delay, 0) / _RISE
    concentration = (elapsed * np.exp(1 - elapsed)) ** 3
    labels = head(shape)
    return (PEAK * baseline * (1 - loss) ** concentration).astype(np.float32)[labels], labels


def head(shape: Shape) -> np.ndarray:
    """Labels of HEAD_REGIONS."""
    return painted(
        [
            (1, ellipsoid(shape, (0.72, 0.86, 0.95), (0, 0, 0))),
            (2, ellipsoid(shape, (0.54, 0.68, 0.75), (0, 0, 0))),
            (3, ellipsoid(shape, (0.17, 0.15, 0.35), (0.16, -0.4, 0))),
            (4, ellipsoid(shape, (0.08, 0.26, 0.4), (0.15, 0.18, 0), -12)),
            (4, ellipsoid(shape, (0.08, 0.26, 0.4), (-0.15, 0.18, 0), 12)),
        ]
    )
