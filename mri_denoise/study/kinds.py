"""What a file's name shows it to be, other than a scan."""

import re
from pathlib import Path

from mri_denoise.io.names import split_name
from mri_denoise.io.volume import Scan
from mri_denoise.pipeline.job import REPORT_ENDING, RESIDUAL_ENDING
from mri_denoise.pipeline.labels import LABEL_MAP
from mri_denoise.report.envelope import is_report

DENOISED_ENDING = "_denoised"
SIGMA_ENDING = "_sigma"

_OUR_NAME = re.compile(
    rf"({DENOISED_ENDING}({RESIDUAL_ENDING})?|{SIGMA_ENDING})$"
    r"|_desc-[A-Za-z0-9]*([dD]enoised|[rR]esidual)_"
)
_LABEL_WORD = re.compile(
    r"((?!no|un)[a-z]*masks?|[ad]?seg|probseg|segmentation|labels?|labelmap|[a]?parc|wmparc)\d*"
)
# What someone chose to call a task or a subject says nothing of what kind of image this is.
_BIDS_LABEL = re.compile(r"(?:^|_)(?:sub|ses|task|acq|ce|rec)-[a-z0-9+]+")
# As dcm2niix and BIDS name them.
_PHASE = re.compile(r"_part-phase_|_(ph|phase[12]?|phasediff|fieldmaphz)$")
_PHASE_IMAGE = re.compile(r"_part-phase(_|$)|(^|_)(ph[a-z]?|phase)(_t\d+[a-z]?)?$", re.IGNORECASE)
_COMPANIONS = (".json", ".bval", ".bvec", ".tsv", ".png", ".html")


def why_not_a_scan(scan: Scan) -> str | None:
    """Why an image that was met in a folder is passed over."""
    if is_earlier_output(scan):
        return "an earlier output."
    if scan.format != "nifti":
        return scan.skip_reason
    name = scan.name.lower()
    if any(map(_LABEL_WORD.fullmatch, re.split(r"[\W_]+", _BIDS_LABEL.sub("", name)))):
        return LABEL_MAP
    return "a phase image or field map." if _PHASE.search(name) else None


def is_earlier_output(scan: Scan) -> bool:
    if scan.format != "nifti":
        return scan.denoised
    report = scan.path.with_name(scan.name.removesuffix(RESIDUAL_ENDING) + REPORT_ENDING)
    return is_our_name(scan.path) or is_report(report, "denoise")


def is_our_name(path: Path) -> bool:
    return bool(_OUR_NAME.search(split_name(path)[0]))


def is_companion(path: Path) -> bool:
    """Whether this is the kind of file that a shell's * takes in along with scans."""
    return path.suffix.lower() in _COMPANIONS or path.name.upper() == "DICOMDIR"


def is_phase_name(name: str) -> bool:
    """Whether BIDS or dcm2niix names a phase image so. The extension may be left on."""
    return bool(_PHASE_IMAGE.search(split_name(Path(name))[0]))
