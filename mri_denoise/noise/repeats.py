"""Cancelling the anatomy that the volumes of a series share, block by block.

Within one block, contrast, motion and eddy currents follow a few courses across the volumes. A
mixture of volumes that is orthogonal to those holds only noise. Half of the block's cosine
coefficients choose the mixtures and the other half are read, so the choice cannot favour quiet
noise, and no law of eigenvalues is needed to correct for it.
"""

from typing import NamedTuple

import numpy as np

# Of the mixtures. Doubled, five real series read 4 to 78% higher; halved, one reads 7% lower.
_QUIET_SHARE = 0.25
# A guard, not tuned: one mixture's power over the next one's, which chance keeps near 1.
_DEPENDENT_BELOW = 0.2


class Unshared(NamedTuple):
    energy: np.ndarray  # (block, coefficient): the mean square over the quietest mixtures
    shares: np.ndarray  # (block, volume): each volume's part in that
    mixtures: int


def cancel_anatomy(waves: np.ndarray, sides: tuple[int, ...]) -> Unshared:
    """`waves` is (block, volume, coefficient), without the blocks' means."""
    # Coefficients of unlike symmetry are uncorrelated, whatever the noise's spectrum.
    odd = np.indices(sides).sum(axis=0).ravel() % 2 == 1
    halves = [waves.compress(half, axis=2) for half in (odd, ~odd)]
    powers, mixtures = np.linalg.eigh(np.stack([half @ half.mT for half in halves]))
    first = _dependent(np.median(powers, axis=(0, 1)))
    count = max(1, round(_QUIET_SHARE * (waves.shape[1] - first)))
    quiet = np.ascontiguousarray(mixtures[..., first : first + count].mT)
    energy = np.empty((len(waves), odd.size), np.float32)
    for where, half, chosen in zip((odd, ~odd), halves, quiet[::-1], strict=True):
        mixed = chosen @ half
        energy[:, where] = np.einsum("bmc,bmc->bc", mixed, mixed) / count
    return Unshared(energy, np.square(quiet).mean(axis=(0, 2)), count)


def _dependent(powers: np.ndarray) -> int:
    """How many mixtures cancel the noise too, as a volume computed or copied from others allows."""
    lower = powers[: len(powers) // 2 + 1] if len(powers) >= 4 else powers[:1]
    steps = np.flatnonzero(lower[:-1] < _DEPENDENT_BELOW * lower[1:])
    return int(steps[-1]) + 1 if len(steps) else 0
