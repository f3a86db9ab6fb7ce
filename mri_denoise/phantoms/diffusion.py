"""A diffusion-weighted head: one tensor in each voxel, and Stejskal and Tanner's signal."""

import numpy as np

from mri_denoise.errors import UsageError
from mri_denoise.phantoms.geometry import PEAK, Drawing, Shape, coordinates, ellipsoid
from mri_denoise.phantoms.series import HEAD_REGIONS, head

REGIONS = (*HEAD_REGIONS, "left-right tract", "vertical tract")

_WHITE_MATTER, _ACROSS, _VERTICAL = 2, 5, 6
_B_VALUE = 1000.0  # s/mm²
_B0_EVERY = 11  # volumes
_FEWEST_VOLUMES = 7  # a b=0 image and six directions determine a tensor
_CLIMB = np.radians(30)  # oblique to every axis, so that any flip in a gradient table shows
# One row for the air, then one for each of REGIONS: the b=0 signal as a share of the peak, and
# the diffusivity along and across the fibre, in µm²/ms. The lesion is restricted, as a stroke is.
_TISSUES = (
    (0, 0, 0),
    (0.7, 0.8, 0.8),
    (0.55, 1.4, 0.45),
    (0.7, 0.45, 0.45),
    (1.0, 3.0, 3.0),
    (0.55, 1.7, 0.3),
    (0.55, 1.7, 0.3),
)


def gradients(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each volume's b-value, and its unit direction along the voxel axes (zero where b is)."""
    if count < _FEWEST_VOLUMES:
        raise UsageError(f"diffusion needs at least {_FEWEST_VOLUMES} volumes, not {count}.")
    weighted = np.arange(count) % _B0_EVERY > 0
    # A Fibonacci spiral covers the hemisphere evenly for any number of directions.
    index = np.arange(np.count_nonzero(weighted))
    z, angle = (index + 0.5) / len(index), index * np.pi * (3 - np.sqrt(5))
    directions = np.zeros((count, 3))
    directions[weighted] = np.transpose([*np.sqrt(1 - z**2) * [np.cos(angle), np.sin(angle)], z])
    return _B_VALUE * weighted, directions


def diffusion(shape: Shape) -> Drawing:
    b_values, directions = gradients(shape[3])
    labels = _labels(shape)
    baseline, along, across = np.moveaxis(np.array(_TISSUES)[labels], -1, 0)
    fibres = _fibres(shape, labels)
    image = np.empty(shape, np.float32, order="F")
    for index, (b_value, direction) in enumerate(zip(b_values, directions, strict=True)):
        diffusivity = across + (along - across) * (fibres @ direction) ** 2
        image[..., index] = PEAK * baseline * np.exp(-b_value * diffusivity / 1000)
    return image, labels


def _labels(shape: Shape) -> np.ndarray:
    labels = head(shape)
    white = labels == _WHITE_MATTER
    labels[white & ellipsoid(shape, (2, 0.07, 0.4), (0, 0.53, 0))] = _ACROSS
    labels[white & ellipsoid(shape, (0.12, 0.12, 2), (-0.25, -0.3, 0))] = _VERTICAL
    return labels


def _fibres(shape: Shape, labels: np.ndarray) -> np.ndarray:
    """Unit vectors (x, y, z, 3). Outside the tracts they wind about z, as a right-hand screw."""
    x, y, _ = coordinates(shape)
    angle = np.broadcast_to(np.arctan2(y, x), labels.shape)
    around = np.cos(_CLIMB) * np.array([-np.sin(angle), np.cos(angle)])
    fibres = np.stack([*around, np.full(labels.shape, np.sin(_CLIMB))], axis=-1)
    fibres[labels == _ACROSS], fibres[labels == _VERTICAL] = (1, 0, 0), (0, 0, 1)
    return fibres
