"""The phantoms that are one volume. In each, regions 1 and 2 are the pair for contrast scores."""

import numpy as np

from mri_denoise.phantoms.geometry import PEAK, Drawing, Shape, coordinates, ellipsoid, painted

# Shepp and Logan's ellipses at the usual raised contrast, with a third half-axis for volumes.
# Tenths of the peak added, half-axes, centre, degrees.
_SHEPP_LOGAN = (
    (10, (0.69, 0.92, 0.81), (0, 0, 0), 0),
    (-8, (0.6624, 0.874, 0.78), (0, -0.0184, 0), 0),
    (-2, (0.11, 0.31, 0.22), (0.22, 0, 0), -18),
    (-2, (0.16, 0.41, 0.28), (-0.22, 0, 0), 18),
    (1, (0.21, 0.25, 0.41), (0, 0.35, -0.15), 0),
    (1, (0.046, 0.046, 0.05), (0, 0.1, 0.25), 0),
    (1, (0.046, 0.046, 0.05), (0, -0.1, 0.25), 0),
    (1, (0.046, 0.023, 0.05), (-0.08, -0.605, 0), 0),
    (1, (0.023, 0.023, 0.02), (0, -0.606, 0), 0),
    (1, (0.023, 0.046, 0.02), (0.06, -0.605, 0), 0),
)
_RINGS = ((0.2, 1.0), (0.38, 0.45), (0.66, 0.1), (0.84, 0.6))  # outer radius, share of the peak
_STRAW_RADIUS, _STRAW_PITCH = 0.11, 0.28
_WALL_VOXELS = 1.5


def shepp_logan(shape: Shape) -> Drawing:
    tenths = np.zeros(shape[:3], np.int8)
    for added, half_axes, centre, degrees in _SHEPP_LOGAN:
        tenths[ellipsoid(shape, half_axes, centre, degrees)] += added
    ventricles = [ellipsoid(shape, *row[1:]) & (tenths == 0) for row in _SHEPP_LOGAN[2:4]]
    layers = [(1, tenths == 3), (2, tenths == 2), (3, np.logical_or(*ventricles)), (4, tenths > 7)]
    return tenths * np.float32(PEAK / 10), painted(layers)


def rings(shape: Shape) -> Drawing:
    """Leung's model of a chest, numbered from the centre as his is. Shells, in a volume."""
    layers = [
        (label, ellipsoid(shape, (radius,) * 3, (0, 0, 0)))
        for label, (radius, _) in enumerate(_RINGS, start=1)
    ]
    labels = painted(layers[::-1])
    return PEAK * np.array([0, *(share for _, share in _RINGS)])[labels], labels


def ramps(shape: Shape) -> Drawing:
    """Three bars along x. Total variation turns the sloped and the curved one into steps."""
    x, y, z = coordinates(shape)
    along = x / 0.8
    bars = [(np.abs(along) <= 1) & (np.abs(y - at) <= 0.24) & (np.abs(z) <= 0.8)
            for at in (0.56, 0, -0.56)]  # fmt: skip
    labels = painted([(2, bars[0]), (1, bars[1]), (3, bars[2])])
    shares = np.choose(labels, [0, 0.65 + 0.35 * along, 0.5, 1 - 0.7 * along**2])
    return PEAK * shares, labels


def straws(shape: Shape) -> Drawing:
    """A tube of gel, packed along z with straws whose dark walls are 1.5 voxels thick."""
    x, y, _ = coordinates(shape)
    voxel = 2 / max(*shape[:2], 32)
    nearest = [np.round(grid / _STRAW_PITCH) * _STRAW_PITCH for grid in (x, y)]
    off_wall = np.abs(np.hypot(x - nearest[0], y - nearest[1]) - _STRAW_RADIUS) / voxel
    plastic = np.clip((_WALL_VOXELS + 1) / 2 - off_wall, 0, 1) * (np.hypot(*nearest) < 0.7)
    gel = np.broadcast_to(np.hypot(x, y) <= 0.85, shape[:3])
    labels = painted([(1, gel & (plastic == 0)), (2, gel & (plastic > 0.75))])
    return PEAK * gel * (1 - 0.85 * plastic), labels
