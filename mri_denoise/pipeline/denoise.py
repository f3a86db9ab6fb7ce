"""Denoising one job, from its files to its outputs and reports."""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from mri_denoise.engine.recipe import Recipe
from mri_denoise.engine.run import denoise_in_place
from mri_denoise.io.atomic import Stage, staged
from mri_denoise.io.files import stage_dicom, stage_nifti
from mri_denoise.io.volume import Volume
from mri_denoise.noise.model import NoiseModel
from mri_denoise.noise.resolve import resolve_noise
from mri_denoise.pipeline import record
from mri_denoise.pipeline.config import recipe_of
from mri_denoise.pipeline.inputs import checksum, first_volume, load_mask, load_sigma
from mri_denoise.pipeline.job import Item, Job, Progress
from mri_denoise.pipeline.labels import LABEL_MAP, is_label_map
from mri_denoise.pipeline.settings import Settings
from mri_denoise.report.envelope import Entry, ok, skipped, write_report
from mri_denoise.version import __version__


def already_done(job: Job, settings: Settings) -> list[Entry] | None:
    if not all(item.outputs.report and item.outputs.report.exists() for item in job):
        return None
    described = record.describe(settings, recipe_of(settings))
    return record.finished(job, described, [checksum(item.scan.files) for item in job])


def denoise_job(job: Job, progress: Progress, *, settings: Settings, resume: bool) -> list[Entry]:
    """Write the outputs, each scan's report after its others, and return the reports' entries."""
    if resume and (entries := already_done(job, settings)):
        return entries
    started, recipe = time.perf_counter(), recipe_of(settings)
    exact = settings.dtype == "input"
    volumes = [item.scan.load(exact=exact or bool(item.outputs.series)) for item in job]
    if len(job) == 1 and is_label_map(job[0], volumes[0]):
        return [skipped(job[0].scan.label, LABEL_MAP)]
    checksums = [checksum(item.scan.files) for item in job]
    described, entries = record.describe(settings, recipe), []
    with ExitStack() as stack:
        writers = [_Writer(item, v, settings, stack) for item, v in zip(job, volumes, strict=True)]
        results = _denoise(job, volumes, checksums, settings, recipe, progress)
        stage = stack.enter_context(staged())
        for item, writer, fields, digest in zip(job, writers, results, checksums, strict=True):
            entry = ok(item.scan.label, **item.outputs.fields(), input_sha256=digest, **fields)
            entry["warnings"] = list(dict.fromkeys(entry["warnings"] + writer.write(stage, entry)))
            entry["seconds"] = time.perf_counter() - started
            entry["resume"] = record.make_record(described, checksums, item.outputs, stage)
            if item.outputs.report:
                write_report(stage.file(item.outputs.report), "denoise", [entry])
            entries.append(entry)
    return entries


def _denoise(
    job: Job,
    volumes: Sequence[Volume],
    checksums: Sequence[str],
    settings: Settings,
    recipe: Recipe,
    progress: Progress,
) -> list[dict[str, Any]]:
    """Overwrite the volumes, and return the report's fields for each."""
    labels, first = [item.scan.label for item in job], volumes[0]
    mask = load_mask(settings.mask, first, labels[0])
    find = partial(resolve_noise, noise_model=settings.noise_model, coils=settings.coils, mask=mask)
    sigmas = [
        load_sigma(settings.sigma, first, label, digest)
        for label, digest in zip(labels, checksums, strict=True)
    ]
    if len(job) == 1:
        noise = find(first.data, first.spacing, sigmas[0])
        return [denoise_in_place(first.data, first.spacing, noise, recipe, mask, progress)]
    from mri_denoise.pipeline.channels import aligned, denoise_coupled

    channels = aligned(volumes, labels)
    noises = [find(c.data, c.spacing, sigma) for c, sigma in zip(channels, sigmas, strict=True)]
    spacing = (*first.spacing, 1.0, 1.0)[:3]
    reported = isinstance(sigmas[0], NoiseModel)
    pool = None if reported else partial(find, spacing=spacing, sigma=sigmas[0])
    results = denoise_coupled(channels, noises, pool, recipe, mask, progress)
    return [
        fields | {"shape": volume.data.shape, "spacing": volume.spacing, "channels": labels}
        for fields, volume in zip(results, volumes, strict=True)
    ]


class _Writer:
    """Keeps what a scan's outputs will need of its input, before denoising overwrites it."""

    def __init__(self, item: Item, volume: Volume, settings: Settings, stack: ExitStack) -> None:
        self.item, self.volume, self.settings = item, volume, settings
        self.before: np.ndarray | None = first_volume(volume).copy() if item.outputs.qc else None
        self.to_residual: Callable[[], None] | None = None
        if item.outputs.residual:
            from mri_denoise.pipeline.residual import original_on_disk

            kept = original_on_disk(volume.data, item.outputs.residual)
            self.to_residual = stack.enter_context(kept)

    def write(self, stage: Stage, entry: Entry) -> list[str]:
        """Stage all but the report. Returns warnings."""
        outputs, volume = self.item.outputs, self.volume
        how = f"{self.settings.method}, sigma {entry['sigma']:.4g}"
        warnings = [*volume.warnings, *self._write_image(stage, how)]
        if outputs.qc and self.before is not None:
            from mri_denoise.report.pictures import draw_denoised

            draw_denoised(
                stage.file(outputs.qc),
                self.before,
                first_volume(volume),
                spacing=volume.spacing,
                affine=volume.affine,
                title=f"{self.item.scan.name}: {how}",
            )
        if outputs.residual and self.to_residual:
            self.to_residual()
            stage_nifti(stage, volume, outputs.residual)
        for path, content in outputs.sidecars.items():
            stage.file(path).write_bytes(content)
        return warnings

    def _write_image(self, stage: Stage, how: str) -> list[str]:
        outputs, dtype = self.item.outputs, self.settings.dtype
        if outputs.series:
            derivation = f"mri-denoise {__version__}: {how}"
            notes = stage_dicom(stage, self.volume, outputs.series, derivation=derivation)
            unmet = "DICOM keeps its source's voxel type. For float32, use --format nifti."
            return notes + [unmet] * (dtype == "float32")
        assert outputs.image
        return stage_nifti(stage, self.volume, outputs.image, keep_dtype=dtype == "input")
