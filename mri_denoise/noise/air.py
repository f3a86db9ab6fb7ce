"""Finding the air around the body, where a magnitude image holds nothing but noise."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from mri_denoise.noise.blocks import Blocks
from mri_denoise.noise.rician import noise_floor

# Of the blocks, to start the search for air. Doubled, the 3-volume GE fMRI reads 1.7 times higher.
_DARKEST_SHARE = 0.03
# Those within this factor of them join. At 1.2, the same happens.
_NEAR_DARKEST = 1.1
# Halved, the Toshiba slice, which shows no air, reads 22% higher.
_MIN_VOXELS = 250
# Above the 64 channels of the largest common head coils. Flat tissue reads as more.
_MAX_COILS = 80.0
# Fewer than one means uneven air: ghosts, or a threshold or filter. Halved, no case moves.
_FEWEST_COILS = 0.7
# Of mean over spread among air blocks, over 1/√voxels; chance gives 0.7. Halved, five real scans
# move; doubled, the GE fMRI reads 1.7 times higher.
_MOST_SCATTER = 2.0
# How far one coil's air may exceed its darkest part. At 0.6 the GE fMRI reads 1.7 times higher.
_UNEVEN_AIR = 0.8
# A Rayleigh magnitude's correlation over the square of the complex noise's: from π/(16 − 4π) =
# 0.915 when weak, and 0.93 at 0.5.
_SQUARED_CORRELATION = 0.93
# Of the brightest blocks. Halved, the T2* neck reads 29% lower; doubled, the Toshiba slice reads
# ten times higher.
TISSUE_ABOVE = 0.2
# Of the air, to start its lowest cluster. Halved or doubled, one real scan moves, by 4%.
_PURE_SHARE = 0.2
# A coil count's relative error, in a part that stays and a part over √voxels. Without the first, or
# with half the second, the GE fMRI's two coils are not rounded and it reads 1.7 times higher.
_COILS_SLACK = 0.02
_COILS_CHANCE = 5.0
# A count this far above 1 is 1. Halved, the dark rim of a masked head at low SNR stops being air.
_ONE_COIL_SLACK = 0.1
# A guard, not tuned: the share of the image's side within which air must come to its border.
_BORDER = 0.08
# Voxels, 4³. Needed by the test with air in the corners only, beside dim tissue.
_SMALL_BLOCK = 64
SIGNED = 0.5  # as a coil count: one real channel


@dataclass(frozen=True)
class Air:
    members: np.ndarray  # which blocks
    coils: float
    sigma: float  # from the second moment, in the blocks' unit
    sigma_from_mean: float
    correlation: tuple[float, ...]  # of the complex noise between neighbours, along each axis


def find_air(blocks: Blocks, coils: float | None) -> Air | str:
    """The darkest blocks if they behave as pure noise does, or else a word for why not.

    In pure noise the mean over the spread depends on the coil count alone, whatever the level.
    """
    members = _darkest_alike(blocks)
    air = _as_air(blocks, members, coils)
    if isinstance(air, str) and members.any() and blocks.size <= _SMALL_BLOCK:
        # In so few voxels, chance hides a graze of dim tissue from the mean over the spread.
        sigmas = air_sigmas(blocks.where(members), 1)
        members[members] = _purest(sigmas, 0.5 / math.sqrt(blocks.size))
        air = _as_air(blocks, members, coils)
    return air


def _darkest_alike(blocks: Blocks) -> np.ndarray:
    """The darkest blocks that share one mean over spread."""
    size = blocks.size
    ratio = np.maximum(blocks.mean / blocks.spread, 1e-6)  # ripples may average below zero
    members = blocks.mean <= np.quantile(blocks.mean, _DARKEST_SHARE) * _NEAR_DARKEST
    for _ in range(3):
        typical = float(np.median(ratio[members]))
        found = _coils_for(typical)
        scatter = max(_robust_spread(np.log(ratio[members])), 1 / math.sqrt(2 * size))
        alike = np.abs(np.log(ratio / typical)) <= 3 * min(scatter, _MOST_SCATTER / math.sqrt(size))
        # The more coils, the closer faint tissue is to the floor, and the narrower the net.
        darkest = np.quantile(blocks.mean[members], 0.25)
        ceiling = darkest * (1 + _UNEVEN_AIR / max(found, 1) + 3 / (typical * math.sqrt(size)))
        members = alike & (blocks.mean <= ceiling)
        if not members.any():
            break
    return members


def _as_air(blocks: Blocks, members: np.ndarray, coils: float | None) -> Air | str:
    air, size = blocks.where(members), blocks.size
    if not _is_enough(air):
        return "absent"
    voxels = air.voxels / air.mean[:, None, None, None]
    variance = float(np.mean(np.square(air.spread / air.mean)))
    # Taking the magnitude roughly squares a correlation.
    correlation = tuple(
        math.sqrt(min(_neighbour_correlation(voxels - 1, axis) / _SQUARED_CORRELATION, 1))
        for axis in (1, 2, 3)
    )
    # A block's own mean hides some of the variance, the more so when its voxels are correlated.
    hidden = math.prod(1 + 2 * rho**2 for rho in correlation) - 1
    found = _coils_for(1 / math.sqrt(variance * (1 + hidden / size)))
    if found >= _MAX_COILS:
        return "absent"
    if found < _FEWEST_COILS:
        return (
            "ghosted"
            if np.median(air.mean) < TISSUE_ABOVE * np.quantile(blocks.mean, 0.95)
            else "absent"
        )
    count = coils or _rounded(found, len(air) * size / blocks.overlap)
    sigmas = air_sigmas(air, count)
    pure = _purest(sigmas, 0.5 * math.sqrt((hidden + 1) / (size * count)))
    from_mean = float(np.median(air.mean[pure])) / noise_floor(count)
    return Air(members, count, float(np.median(sigmas[pure])), from_mean, correlation)


def find_signed_air(blocks: Blocks) -> Air | None:
    """In a real or complex image, the blocks that average to nothing."""
    members = np.abs(blocks.mean) < 4 / math.sqrt(blocks.size) * blocks.spread
    air = blocks.where(members)
    if not _is_enough(air):
        return None
    sigmas = air_sigmas(air, SIGNED)
    pure = _purest(sigmas, 1 / math.sqrt(blocks.size))
    centred = air.voxels[pure] - air.mean[pure, None, None, None]
    correlation = tuple(_neighbour_correlation(centred, axis) for axis in (1, 2, 3))
    sigma = float(np.median(sigmas[pure]))
    return Air(members, SIGNED, sigma, sigma, correlation)


def _is_enough(air: Blocks) -> bool:
    return len(air) * air.size / air.overlap >= _MIN_VOXELS and _reaches_border(air)


def _purest(sigmas: np.ndarray, error: float) -> np.ndarray:
    """The lowest cluster. Faint tissue and ghosts pass for air, but read higher."""
    pure = sigmas <= np.quantile(sigmas, _PURE_SHARE)
    for _ in range(4):
        pure = sigmas <= np.median(sigmas[pure]) * (1 + 2.5 * error)
    return pure


def air_sigmas(blocks: Blocks, coils: float) -> np.ndarray:
    """Each block's sigma if it is air, whose mean square is 2Nσ² whatever its spectrum."""
    size = blocks.size
    return np.sqrt((blocks.mean**2 + blocks.spread**2 * (size - 1) / size) / (2 * coils))


def _coils_for(ratio: float) -> float:
    """The coil count at which pure noise has this mean over spread."""
    return float(np.interp(ratio, *_ratio_table()))


@cache
def _ratio_table() -> tuple[np.ndarray, np.ndarray]:
    counts = np.geomspace(0.2, _MAX_COILS, 120)
    floors = np.array([noise_floor(count) for count in counts])
    return floors / np.sqrt(2 * counts - floors**2), counts


def _rounded(coils: float, voxels: float) -> float:
    """A whole number where the data cannot tell the difference."""
    error = _COILS_SLACK + _COILS_CHANCE / math.sqrt(voxels)
    if coils < 1 + _ONE_COIL_SLACK + error:
        return 1.0
    return float(round(coils)) if abs(round(coils) / coils - 1) < error else round(coils, 2)


def _robust_spread(values: np.ndarray) -> float:
    return 1.4826 * float(np.median(np.abs(values - np.median(values))))


def _reaches_border(air: Blocks) -> bool:
    """A dark cavity, such as a ventricle, is enclosed. Air is not."""
    room = np.array(air.shape) - air.sides
    axes = (np.array(air.sides) > 1) & (room >= room.max() / 3)
    distance = np.minimum(air.corners, room - air.corners)
    return bool((distance <= _BORDER * np.array(air.shape))[:, axes].any())


def _neighbour_correlation(centred: np.ndarray, axis: int) -> float:
    if centred.shape[axis] == 1:
        return 0.0
    size = centred[0].size
    variance = float(np.mean(np.square(centred))) * size / (size - 1)
    steps = float(np.mean(np.square(np.diff(centred, axis=axis))))
    return max(1 - steps / (2 * variance), 0)
