"""From the scans that were found to jobs with their outputs."""

import os
from collections.abc import Set
from dataclasses import dataclass, field, replace
from pathlib import Path

from mri_denoise.errors import InputError, UsageError, explain
from mri_denoise.io.names import (
    is_image_file,
    split_name,
    with_ending,
)
from mri_denoise.pipeline.job import REPORT_ENDING, RESIDUAL_ENDING, Item, Job, Outputs
from mri_denoise.pipeline.settings import Settings
from mri_denoise.pipeline.sidecars import writable_sidecars
from mri_denoise.report.envelope import Entry, failed
from mri_denoise.study import derivative
from mri_denoise.study.derivative import Derivative
from mri_denoise.study.echoes import jobs_of
from mri_denoise.study.find import Found, Survey
from mri_denoise.study.kinds import DENOISED_ENDING, SIGMA_ENDING, warnings_for_named
from mri_denoise.study.layout import Layout, extension
from mri_denoise.study.output_format import check_format, one_file
from mri_denoise.study.sidecars import Sidecars, sidecars_for

_NOISE_ENDING = "_noise"
_QC_ENDING = "_qc.png"


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    entries: list[Entry]  # of what is skipped, or failed already
    inputs: list[Path]  # all that must never be overwritten
    folder: Path | None = None  # where the study's report and page go, if it gets them
    dataset_files: dict[Path, bytes] = field(default_factory=dict)  # of BIDS derivatives

    @property
    def items(self) -> list[Item]:
        return [item for job in self.jobs for item in job]


def plan_denoising(
    survey: Survey,
    output: Path | None,
    settings: Settings,
    *,
    residual: bool,
    qc: bool,
    report: Path | None = None,
) -> Plan:
    """`report` is the run's --report, whose name no sidecar may take."""
    file = one_file("-o", output, survey)
    check_format(settings.format, file, survey)
    layout = Layout(survey, None if file else output, DENOISED_ENDING, derivative.FOLDER)
    derivatives = {} if file else _derivatives(survey, layout)
    planned, entries = [], list(survey.entries)
    for found in survey.found:
        try:
            if found.in_bids and not file:
                made = _bids_outputs(found, derivatives[found.root], settings.method, residual, qc)
            else:
                image = file or _image(found, layout, settings.format)
                made = _plain_outputs(found, image, residual, qc)
        except (InputError, OSError) as error:
            entries.append(failed(found.scan.label, explain(error)))
        else:
            planned.append((found, *made))
    sources = [path for *_, sidecars in planned for path in sidecars.sources]
    inputs = survey.files + sources
    protected = {Path(os.path.realpath(path)) for path in (*inputs, report) if path}
    jobs = jobs_of([_item(*each, protected) for each in planned], settings)
    if file or not jobs:
        return Plan(jobs, entries, inputs)
    top_files = {path: text for d in derivatives.values() for path, text in d.top_files().items()}
    return Plan(jobs, entries, inputs, _study_folder(survey, layout, qc), top_files)


def plan_estimates(
    survey: Survey, output: Path | None, *, sigma_map: Path | None, qc: bool
) -> Plan:
    if output and is_image_file(output):
        raise UsageError(f"-o names a folder here. For a map, use --save-map {output}.")
    file = one_file("--save-map", sigma_map, survey)
    beside_bids = derivative.FOLDER.with_name(derivative.FOLDER.name + _NOISE_ENDING)
    pictures = Layout(survey, output, _NOISE_ENDING, beside_bids)
    maps = Layout(survey, sigma_map, _NOISE_ENDING)
    jobs: list[Job] = []
    for found in survey.found:
        name = pictures.name(found)
        in_tree = sigma_map and maps.folder(found) / f"{name}{SIGMA_ENDING}.nii.gz"
        picture = pictures.folder(found) / f"{name}{_NOISE_ENDING}{_QC_ENDING}"
        outputs = Outputs(sigma_map=file or in_tree, qc=picture if qc else None)
        jobs.append((Item(found.scan, outputs, found.named, warnings=_kind_warnings(found)),))
    folder = output or (_study_folder(survey, pictures, qc) if qc else None)
    return Plan(jobs, survey.entries, survey.files, folder if jobs else None)


def _derivatives(survey: Survey, layout: Layout) -> dict[Path, Derivative]:
    """One for each BIDS dataset, by its root."""
    members: dict[Path, list[Found]] = {}
    for found in survey.found:
        if found.in_bids:
            members.setdefault(found.root, []).append(found)
    return {
        root: Derivative(root, layout.top(scans[0]), {found.relative for found in scans})
        for root, scans in members.items()
    }


def _image(found: Found, layout: Layout, wanted: str) -> Path:
    as_dicom = found.scan.format == "dicom" and wanted != "nifti"
    name = layout.name(found) + DENOISED_ENDING
    return layout.folder(found) / (name if as_dicom else name + extension(found, wanted))


def _outputs(image: Path, residual: bool, qc: bool) -> Outputs:
    ending = split_name(image)[1] or ".nii.gz"  # a residual is signed, and so never DICOM
    return Outputs(
        image,
        residual=with_ending(image, RESIDUAL_ENDING + ending) if residual else None,
        qc=with_ending(image, _QC_ENDING) if qc else None,
        report=with_ending(image, REPORT_ENDING),
    )


def _plain_outputs(found: Found, image: Path, residual: bool, qc: bool) -> tuple[Outputs, Sidecars]:
    """A DICOM series' sidecars come from its headers, when it is written."""
    sidecars = Sidecars() if found.scan.format == "dicom" else sidecars_for(found.scan.path, image)
    return _outputs(image, residual, qc), sidecars


def _bids_outputs(
    found: Found, target: Derivative, method: str, residual: bool, qc: bool
) -> tuple[Outputs, Sidecars]:
    source = found.relative
    outputs = _outputs(target.image(source), False, qc)
    contents = target.sidecars(source, "denoised", f"Denoised with {method}.")
    if residual:
        outputs = replace(outputs, residual=target.image(source, "residual"))
        contents |= target.sidecars(source, "residual", f"What {method} removed.")
    return outputs, Sidecars(contents, warnings=target.warnings())


def _item(found: Found, outputs: Outputs, sidecars: Sidecars, protected: Set[Path]) -> Item:
    replacing = os.path.lexists(outputs.paths[0])
    files, clashes = writable_sidecars(
        sidecars.contents, outputs.report, protected, replacing=replacing
    )
    outputs = replace(outputs, sidecars=files, from_dicom=found.scan.format == "dicom")
    taken = (path for path in outputs.dicom_sidecars if Path(os.path.realpath(path)) in protected)
    outputs = replace(outputs, taken=frozenset(taken))
    warnings = (*_kind_warnings(found), *sidecars.warnings, *clashes)
    return Item(found.scan, outputs, found.named, warnings=warnings)


def _kind_warnings(found: Found) -> tuple[str, ...]:
    return tuple(warnings_for_named(found.scan)) if found.named else ()


def _study_folder(survey: Survey, layout: Layout, qc: bool) -> Path | None:
    """Files that are denoised where they lie get a study's report and page only for pictures."""
    several = len(survey.found) + len(survey.entries) > 1
    if not survey.found or not (several or survey.has_folders):
        return None
    if layout.output:
        return layout.output
    first = survey.found[0]  # folders come before files
    return layout.top(first) if qc or not first.named else None
