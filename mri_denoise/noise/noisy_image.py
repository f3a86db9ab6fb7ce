"""An image whose noise is to be estimated, with what is known of it beforehand."""

from dataclasses import dataclass

import numpy as np

from mri_denoise.arrays import as_4d, real_parts
from mri_denoise.errors import InputError

_MAX_VOLUMES = 4


@dataclass(frozen=True)
class NoisyImage:
    parts: list[np.ndarray]  # as `real_parts` gives them
    spacing: tuple[float, ...]
    mask: np.ndarray | None  # three axes
    magnitude: bool  # real and nowhere negative
    coils: float | None  # if known
    volumes: tuple[int, ...]  # those to read the noise from; at first, all that are not blank

    @classmethod
    def of(
        cls,
        image: np.ndarray,
        spacing: tuple[float, ...],
        mask: np.ndarray | None,
        coils: float | None,
    ) -> "NoisyImage":
        parts = real_parts(image)
        volumes = np.moveaxis(parts[0], 3, 0)
        signed = len(parts) > 1 or any(((v < 0) & (v > -np.inf)).any() for v in volumes)
        inside = None if mask is None else as_4d(mask)[..., 0]
        filled = tuple(t for t, volume in enumerate(volumes) if not _is_blank(volume))
        return cls(parts, spacing, inside, not signed, coils, filled or (0,))

    def spread_volumes(self, count: int = _MAX_VOLUMES) -> list[int]:
        """A few volumes from first to last."""
        return [self.volumes[index] for index in spread(len(self.volumes), count)]

    def pairs(self) -> list[tuple[int, int | None]]:
        """A few volumes, each with another to compare it with if there is any."""
        # Two apart where possible: resampling in time, and label-control order, link neighbours.
        lag = min(2, len(self.volumes) // 2)
        starts = spread(len(self.volumes) - lag, _MAX_VOLUMES)
        return [(self.volumes[i], self.volumes[i + lag] if lag else None) for i in starts]

    def contradictions(self, noise_model: str) -> tuple[str, ...]:
        """Warnings for what was asked of an image that is not a magnitude."""
        if self.magnitude:
            return ()
        if noise_model == "rician" and len(self.parts) > 1:
            raise InputError("complex data has Gaussian noise. Leave out --noise-model rician.")
        if noise_model == "rician":
            return ("The image has negative values, which --noise-model rician sets to zero.",)
        if self.coils is not None and noise_model == "auto":
            return ("The image is signed, so --coils has no effect without --noise-model rician.",)
        return ()


def spread(length: int, count: int) -> np.ndarray:
    """Up to `count` indices, evenly from first to last."""
    return np.linspace(0, length - 1, min(count, length)).round().astype(int)


def _is_blank(volume: np.ndarray) -> bool:
    """Whether all that is finite is one value. A sparse look settles it for nearly any volume."""
    for voxels in (volume[::5, ::5, ::3], volume):
        finite = voxels[np.isfinite(voxels)]
        if finite.size and finite.min() != finite.max():
            return False
    return True
