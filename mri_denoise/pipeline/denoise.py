"""Denoising one job, from its files to its outputs and reports."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from mri_denoise.engine.recipe import Recipe
from mri_denoise.engine.run import denoise_in_place
from mri_denoise.io.atomic import staged
from mri_denoise.io.volume import Volume
from mri_denoise.noise.model import NoiseModel
from mri_denoise.noise.resolve import resolve_noise
from mri_denoise.pipeline import record
from mri_denoise.pipeline.config import recipe_of
from mri_denoise.pipeline.inputs import checksum, load_mask, load_sigma
from mri_denoise.pipeline.job import Job, Progress
from mri_denoise.pipeline.labels import LABEL_MAP, is_label_map
from mri_denoise.pipeline.settings import Settings
from mri_denoise.pipeline.writer import Writer
from mri_denoise.report.envelope import Entry, ok, skipped, write_report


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
        writers = [Writer(item, v, settings, stack) for item, v in zip(job, volumes, strict=True)]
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
