"""Denoising several images on one grid together, so that they share their edges."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mri_denoise.arrays import as_4d
from mri_denoise.engine.recipe import Recipe
from mri_denoise.engine.run import denoise_in_place
from mri_denoise.errors import InputError
from mri_denoise.io.grid import data_on_grid
from mri_denoise.io.volume import Volume
from mri_denoise.noise.model import NoiseModel
from mri_denoise.pipeline.job import Progress

_SAME_NOISE = 1.3  # estimates within this ratio are taken to be of one acquisition's noise
_IN_IMAGE_UNITS = ("noise_before", "noise_after")


def aligned(volumes: Sequence[Volume], labels: Sequence[str]) -> list[Volume]:
    """Views of the volumes in the axis order of the first. Writing to one writes to its volume."""
    first = volumes[0]
    views = []
    for volume, label in zip(volumes, labels, strict=True):
        data = data_on_grid(volume, label, first, labels[0])
        if data.size != first.data.size or np.iscomplexobj(data) != np.iscomplexobj(first.data):
            raise InputError(
                f"{label} and {labels[0]} cannot be channels of one image: they differ in their "
                "number of volumes, or only one is complex."
            )
        views.append(replace(first, data=data))
    return views


def denoise_coupled(
    channels: Sequence[Volume],
    noises: Sequence[NoiseModel],
    pool: Callable[[np.ndarray], NoiseModel] | None,
    recipe: Recipe,
    mask: np.ndarray | None,
    progress: Progress,
) -> list[dict[str, Any]]:
    """Overwrite aligned channels, one time point after another. Returns each one's report fields.

    Channels with like noise get the one estimate that `pool` makes, as in a 4-D file. Others,
    such as two contrasts with their own gains, are first scaled to equal noise.
    """
    arrays = [as_4d(channel.data) for channel in channels]
    sigmas = [noise.sigma for noise in noises]
    shared, scales = max(noises, key=lambda noise: noise.sigma), [1.0] * len(noises)
    if pool and max(sigmas) <= _SAME_NOISE * min(sigmas):
        shared = pool(_stacked([array[..., 0] for array in arrays], scales))
    elif shared.sigma > 0:
        scales = [sigma / shared.sigma or 1.0 for sigma in sigmas]
    count, reports = arrays[0].shape[3], []
    for t in range(count):
        frames = [array[..., t] for array in arrays]
        stack = _stacked(frames, scales)
        spacing = (*channels[0].spacing, 1.0, 1.0)[:3]
        reports.append(denoise_in_place(stack, spacing, shared, recipe, mask))
        for frame, result, scale in zip(frames, np.moveaxis(stack, 3, 0), scales, strict=True):
            # Scaling there and back would round the voxels that are to stay as they were.
            np.copyto(frame, result * scale, where=result != frame / scale)
        progress((t + 1) / count)
    warnings = [warning for report in reports for warning in report["warnings"]]
    fields = reports[0] | {"warnings": warnings}
    return [
        _own_fields(fields, replace(shared, sigma=shared.sigma * scale), array, index == 0)
        for index, (scale, array) in enumerate(zip(scales, arrays, strict=True))
    ]


def _stacked(frames: Sequence[np.ndarray], scales: Sequence[float]) -> np.ndarray:
    return np.stack([(frame / scale).T for frame, scale in zip(frames, scales, strict=True)]).T


def _own_fields(
    fields: dict[str, Any], noise: NoiseModel, array: np.ndarray, measured: bool
) -> dict[str, Any]:
    """The engine measures the first channel only."""
    metrics = dict(fields["metrics"]) if measured else {}
    for name in _IN_IMAGE_UNITS:
        if metrics.get(name):
            metrics[name] *= noise.sigma / fields["sigma"]
    return fields | {
        "sigma": noise.sigma,
        "noise": noise.to_report(),
        "metrics": metrics,
        "non_finite_voxels": int(array.size - np.count_nonzero(np.isfinite(array))),
    }
