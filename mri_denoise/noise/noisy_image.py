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
        return cls(parts, spacing, None if mask is None else as_4d(mask)[..., 0], not signed, coils)

    def spread_volumes(self, spare: int = 0) -> list[int]:
        """A few volumes from first to last, each with `spare` more after it."""
        last = self.parts[0].shape[3] - 1 - spare
        return np.unique(np.linspace(0, last, _MAX_VOLUMES).round().astype(int)).tolist()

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
