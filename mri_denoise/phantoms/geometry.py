"""Coordinates in which every phantom fills its field of view, whatever the matrix."""

from collections.abc import Sequence

import numpy as np

Shape = tuple[int, ...]
Drawing = tuple[np.ndarray, np.ndarray]  # intensities (x, y, z) or (x, y, z, volume), and labels

PEAK = 1000.0  # the brightest tissue: large enough that storing whole numbers loses nothing


def coordinates(shape: Shape) -> tuple[np.ndarray, ...]:
    """Open grids from -1 to 1 along x, y and z. An axis of length one sits at the centre.

    In the plane the end voxels lie on -1 and 1, as in published Shepp-Logan images. Slices lie at
    the middles of equal slabs instead, so that a stack of two or three is not mostly air.
    """
    x, y = (np.linspace(-1, 1, n) if n > 1 else np.zeros(1) for n in shape[:2])
    return np.ix_(x, y, (2 * np.arange(shape[2]) + 1) / shape[2] - 1)


def ellipsoid(
    shape: Shape, half_axes: Sequence[float], centre: Sequence[float], degrees: float = 0
) -> np.ndarray:
    """The voxels inside. A single slice cuts every ellipsoid at its widest."""
    x, y, z = (grid - offset for grid, offset in zip(coordinates(shape), centre, strict=True))
    turned = (x + 1j * y) * np.exp(-1j * np.radians(degrees))
    room = 1 - (z / half_axes[2]) ** 2 if shape[2] > 1 else np.ones_like(z)
    return (turned.real / half_axes[0]) ** 2 + (turned.imag / half_axes[1]) ** 2 <= room


def painted(layers: Sequence[tuple[int, np.ndarray]]) -> np.ndarray:
    """Labels from (label, mask) pairs, each laid over those before. The rest is 0."""
    labels = np.zeros(np.broadcast_shapes(*(mask.shape for _, mask in layers)), np.uint8)
    for label, mask in layers:
        np.copyto(labels, label, where=mask)
    return labels
