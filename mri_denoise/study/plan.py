"""From the scans that were found to jobs with their outputs."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from mri_denoise.errors import InputError, UsageError, explain
from mri_denoise.io.names import is_image_file, is_single_file, split_name
from mri_denoise.pipeline.job import REPORT_ENDING, RESIDUAL_ENDING, Item, Job, Outputs
from mri_denoise.pipeline.settings import Settings
from mri_denoise.report.envelope import Entry, failed
from mri_denoise.study import bids
from mri_denoise.study.echoes import jobs_of
from mri_denoise.study.find import Found, Survey
from mri_denoise.study.kinds import DENOISED_ENDING, SIGMA_ENDING
from mri_denoise.study.layout import Layout, nifti_extension, with_ending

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
    survey: Survey, output: Path | None, settings: Settings, *, residual: bool, qc: bool
) -> Plan:
    file = _one_file("-o", output, survey)
    _check_format(settings.format, file, survey)
    layout = Layout(survey, None if file else output, DENOISED_ENDING, bids.DERIVATIVE)
    items, entries = [], list(survey.entries)
    for found in survey.found:
        try:
            if found.in_bids and not file:
                outputs = _bids_outputs(found, layout, settings.method, residual, qc)
            else:
                outputs = _outputs(file or _image(found, layout, settings.format), residual, qc)
        except (InputError, OSError) as error:
            entries.append(failed(found.scan.label, explain(error)))
        else:
            outputs = replace(outputs, from_dicom=found.scan.format == "dicom")
            items.append(Item(found.scan, outputs, found.named))
    jobs = jobs_of(items, settings)
    if file or not jobs:
        return Plan(jobs, entries, survey.files)
    dataset_files: dict[Path, bytes] = {}
    for dataset, top in {f.root: layout.top(f) for f in survey.found if f.in_bids}.items():
        dataset_files |= bids.dataset_files(dataset, top)
    return Plan(jobs, entries, survey.files, _study_folder(survey, layout, qc), dataset_files)


def plan_estimates(
    survey: Survey, output: Path | None, *, sigma_map: Path | None, qc: bool
) -> Plan:
    if output and is_image_file(output):
        raise UsageError(f"-o names a folder here. For a map, use --save-map {output}.")
    file = _one_file("--save-map", sigma_map, survey)
    beside_bids = bids.DERIVATIVE.with_name(bids.DERIVATIVE.name + _NOISE_ENDING)
    pictures = Layout(survey, output, _NOISE_ENDING, beside_bids)
    maps = Layout(survey, sigma_map, _NOISE_ENDING)
    jobs: list[Job] = []
    for found in survey.found:
        name = pictures.name(found)
        in_tree = sigma_map and maps.folder(found) / f"{name}{SIGMA_ENDING}.nii.gz"
        picture = pictures.folder(found) / f"{name}{_NOISE_ENDING}{_QC_ENDING}"
        outputs = Outputs(sigma_map=file or in_tree, qc=picture if qc else None)
        jobs.append((Item(found.scan, outputs, found.named),))
    folder = output or (_study_folder(survey, pictures, qc) if qc else None)
    return Plan(jobs, survey.entries, survey.files, folder if jobs else None)


def _one_file(flag: str, path: Path | None, survey: Survey) -> Path | None:
    """The path, if it names a file and not a folder."""
    if path is None or not is_image_file(path):
        return None
    if not is_single_file(path):
        raise UsageError(f"{flag} {path}: a file's name must end in .nii or .nii.gz.")
    if len(survey.found) > 1:
        raise UsageError(
            f"{flag} {path} names one file, but there are {len(survey.found)} scans. "
            "Give a folder, or choose one scan with --include."
        )
    return path


def _check_format(wanted: str, file: Path | None, survey: Survey) -> None:
    if wanted != "dicom":
        return
    if file:
        raise UsageError(f"-o {file} names a NIfTI file, but --format dicom writes a folder.")
    for found in survey.found:
        if found.scan.format != "dicom":
            raise UsageError(
                f"{found.scan.label}: NIfTI cannot be written as DICOM, since it has no patient "
                "or study to be filed under. Leave out --format dicom."
            )


def _image(found: Found, layout: Layout, wanted: str) -> Path:
    as_dicom = found.scan.format == "dicom" and wanted != "nifti"
    name = layout.name(found) + DENOISED_ENDING
    return layout.folder(found) / (name if as_dicom else name + nifti_extension(found))


def _outputs(image: Path, residual: bool, qc: bool) -> Outputs:
    extension = split_name(image)[1] or ".nii.gz"  # a residual is signed, and so never DICOM
    return Outputs(
        image,
        residual=with_ending(image, RESIDUAL_ENDING + extension) if residual else None,
        qc=with_ending(image, _QC_ENDING) if qc else None,
        report=with_ending(image, REPORT_ENDING),
    )


def _bids_outputs(found: Found, layout: Layout, method: str, residual: bool, qc: bool) -> Outputs:
    source = found.folder / found.scan.path.name
    image, removed = (
        layout.folder(found) / (bids.described(found.scan.name, word) + nifti_extension(found))
        for word in ("denoised", "residual")
    )
    sidecars = bids.sidecars(found.root, source, image, f"Denoised with {method}.")
    if residual:
        sidecars |= bids.sidecars(found.root, source, removed, f"What {method} removed.")
    usual = _outputs(image, False, qc)
    return Outputs(image, removed if residual else None, None, usual.qc, usual.report, sidecars)


def _study_folder(survey: Survey, layout: Layout, qc: bool) -> Path | None:
    """Files that are denoised where they lie get a study's report and page only for pictures."""
    several = len(survey.found) + len(survey.entries) > 1
    if not survey.found or not (several or survey.has_folders):
        return None
    if layout.output:
        return layout.output
    first = survey.found[0]  # folders come before files
    return layout.top(first) if qc or not first.named else None
