"""An image whose noise is to be estimated, with what is known of it beforehand."""

from dataclasses import dataclass

import numpy as np

from mri_denoise.arrays import as_4d

_NAMED_VOLUMES = 4  # bounds the time taken


@dataclass(frozen=True)
class NoisyImage:
    data: np.ndarray  # real, (x, y, z, volume)
    spacing: tuple[float, ...]
    mask: np.ndarray | None  # three axes
    magnitude: bool  # so that the noise has a floor
    coils: float | None  # if known
    volumes: tuple[int, ...]  # those to read the noise from; at first, all that are not blank

    @classmethod
    def of(
        cls,
        image: np.ndarray,
        spacing: tuple[float, ...],
        mask: np.ndarray | None,
        magnitude: bool,
        coils: float | None,
    ) -> "NoisyImage":
        data, inside = as_4d(image), None if mask is None else as_4d(mask)[..., 0]
        filled = tuple(t for t in range(data.shape[3]) if not _is_blank(data[..., t]))
        return cls(data, spacing, inside, magnitude, coils, filled or (0,))

    def spread_volumes(self, count: int = _NAMED_VOLUMES) -> list[int]:
        """A few volumes from first to last."""
        return [self.volumes[index] for index in spread(len(self.volumes), count)]


def spread(length: int, count: int) -> np.ndarray:
    """Up to `count` indices, evenly from first to last."""
    return np.linspace(0, length - 1, min(count, length)).round().astype(int)


def _is_blank(volume: np.ndarray) -> bool:
    """Whether all that is finite is one value. The middle row settles it for nearly any volume."""
    for voxels in (volume[:, volume.shape[1] // 2, volume.shape[2] // 2], volume):
        finite = voxels[np.isfinite(voxels)]
        if finite.size and finite.min() != finite.max():
            return False
    return True
