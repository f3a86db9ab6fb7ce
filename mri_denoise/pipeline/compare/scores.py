"""Every score that the companions of an image allow: a reference, the noisy original, regions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mri_denoise.arrays import as_4d
from mri_denoise.metrics.contrast import contrast_scores
from mri_denoise.metrics.reference import Scores, decibels, reference_scores
from mri_denoise.metrics.residual import residual_scores
from mri_denoise.metrics.scale import scale_mismatch
from mri_denoise.metrics.voxels import real_valued
from mri_denoise.noise.gaps import find_gaps
from mri_denoise.noise.model import NoiseModel
from mri_denoise.report.text import rounded


@dataclass(frozen=True)
class Yardstick:
    """What images are held against. All arrays share one grid and axis order."""

    spacing: tuple[float, ...]
    reference: np.ndarray | None = None
    noisy: np.ndarray | None = None
    noise: NoiseModel | None = None  # of `noisy`
    mask: np.ndarray | None = None
    regions: tuple[np.ndarray, np.ndarray] | None = None  # a target, and its surround

    def scores(self, image: np.ndarray) -> Scores:
        scores: Scores = {}
        if self.reference is not None:
            scores |= reference_scores(image, self.reference, self.mask)
        if self.noisy_scores:
            scores["gain"] = decibels(self.noisy_scores["mse"], scores["mse"])
        if self.noisy is not None and self.noise:
            scores |= self._residual_scores(self.noisy, image, self.noise)
        if self.regions:
            scores |= contrast_scores(image, *self.regions, self.noisy)
        return scores

    def warnings(self, image: np.ndarray) -> list[str]:
        """Losing its worst voxels would flatter an image, so every loss is told."""
        known = np.isfinite(image)
        for other in (self.reference, self.noisy):
            if other is not None:
                known &= np.isfinite(other)
        lost = np.count_nonzero(~(known if self.mask is None else known[self.mask]))
        return [f"{lost:,} voxels are NaN or infinite, and were not scored."] if lost else []

    def scale_warnings(self, image: np.ndarray | None) -> list[str]:
        """None stands for a result made here, which has the noisy original's scale."""
        if image is None:
            return self._noisy_scale_warnings
        against_noisy = _scale_warnings(image, self.noisy, "the noisy original")
        return _scale_warnings(image, self.reference, "the reference") + against_noisy

    @cached_property
    def _noisy_scale_warnings(self) -> list[str]:
        return _scale_warnings(self.noisy, self.reference, "the reference")

    @cached_property
    def noisy_scores(self) -> Scores:
        """The noisy original against the reference, if there are both."""
        if self.noisy is None or self.reference is None:
            return {}
        return reference_scores(self.noisy, self.reference, self.mask)

    def _residual_scores(self, noisy: np.ndarray, image: np.ndarray, noise: NoiseModel) -> Scores:
        """Of the first volume that has data, laid out as `denoise` does, so that the two agree."""
        from mri_denoise.engine.layout import Layout  # these load LLVM
        from mri_denoise.numerics.fill import fill_gaps

        layout = Layout.of(noisy.shape, self.spacing)
        sigmas = noise.volume_sigmas(as_4d(noisy).shape[3]).tolist()
        for sigma, *pair in zip(sigmas, as_4d(noisy).T, as_4d(image).T, strict=True):
            unit = sigma or 1.0
            before, after = (layout.spatial(real_valued(volume.T) / unit) for volume in pair)
            gaps = np.ascontiguousarray(find_gaps(before) | ~np.isfinite(after))
            valid = ~gaps if self.mask is None else ~gaps & layout.spatial(self.mask)
            if not valid.any():
                continue
            if gaps.any():
                fill_gaps(before, gaps)
                fill_gaps(after, gaps)
            scores = residual_scores(before, after, valid, unit)
            return scores if sigma else scores | {"residual_over_sigma": None}
        return {}


def _scale_warnings(image: np.ndarray | None, other: np.ndarray | None, name: str) -> list[str]:
    if image is None or other is None or not (found := scale_mismatch(image, other)):
        return []
    side = "above" if found.offset > 0 else "below"
    how = (
        f"{rounded(abs(found.offset))} {side}" if found.offset else f"{rounded(found.factor)} times"
    )
    return [
        f"Its values are about {how} those of {name}, so the scores mean little. Were the two "
        "converted with different scale factors? For Philips, `dcm2niix -p n` scales as we do."
    ]
