"""Denoising one scan."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mri_denoise.engine.recipe import Recipe
from mri_denoise.engine.run import denoise_in_place
from mri_denoise.io.atomic import staged
from mri_denoise.io.files import stage_nifti
from mri_denoise.io.volume import Scan
from mri_denoise.methods.contract import no_progress
from mri_denoise.noise.resolve import resolve_noise
from mri_denoise.pipeline.inputs import checksum, load_mask, load_sigma
from mri_denoise.pipeline.settings import Settings
from mri_denoise.report.envelope import Entry, ok, write_report


@dataclass(frozen=True)
class Outputs:
    image: Path
    report: Path
    residual: Path | None = None


def recipe_of(settings: Settings) -> Recipe:
    return Recipe.of(settings.method, settings.params, settings.strength, settings.fourth_axis)


def denoise_scan(
    scan: Scan,
    outputs: Outputs,
    settings: Settings,
    progress: Callable[[float], None] = no_progress,
) -> Entry:
    """Write the outputs, the report last, and return the report's entry."""
    started = time.perf_counter()
    keep_dtype = settings.dtype == "input"
    volume = scan.load(exact=keep_dtype)
    mask = load_mask(settings.mask, volume, scan.label)
    noise = resolve_noise(
        volume.data,
        volume.spacing,
        load_sigma(settings.sigma, volume, scan.label),
        noise_model=settings.noise_model,
        coils=settings.coils,
        mask=mask,
    )
    original = volume.data.copy(order="K") if outputs.residual else None
    fields = denoise_in_place(
        volume.data, volume.spacing, noise, recipe_of(settings), mask, progress
    )
    entry = ok(scan.label, output=str(outputs.image), input_sha256=checksum(scan.files), **fields)
    entry["warnings"] += volume.warnings
    with staged() as stage:
        entry["warnings"] += stage_nifti(stage, volume, outputs.image, keep_dtype=keep_dtype)
        if outputs.residual and original is not None:
            with np.errstate(invalid="ignore"):
                original -= volume.data
            stage_nifti(stage, replace(volume, data=original), outputs.residual)
            entry["residual"] = str(outputs.residual)
        entry["seconds"] = time.perf_counter() - started
        write_report(stage.file(outputs.report), "denoise", [entry])
    return entry
