"""Where outputs go: beside their inputs, or in a tree that mirrors them."""

import re
from collections import Counter
from pathlib import Path

from mri_denoise.io.names import is_compressed
from mri_denoise.io.paths import absolute, below, common_folder
from mri_denoise.io.volume import FileScan
from mri_denoise.study.find import Found, Survey


class Layout:
    def __init__(
        self, survey: Survey, output: Path | None, ending: str, derivative: Path | None = None
    ) -> None:
        """Without `output`, a folder's outputs go to its name plus `ending`.

        Those of a BIDS dataset go to `derivative` within it, if that is given.
        """
        self.output, self.ending, self.derivative = output, ending, derivative
        self.base = common_folder([absolute(root) for root in dict.fromkeys(survey.roots)])
        self.namesakes = Counter(map(_place, survey.found))
        self.mgh_namesakes = Counter(_place(f) for f in survey.found if f.scan.format == "mgh")
        self.images_in = Counter(found.scan.files[0] for found in survey.found)

    def top(self, found: Found) -> Path:
        """The folder that stands for the scan's root."""
        if self.output:
            return self.output / below(absolute(found.root), self.base)
        if found.named:
            return found.root
        if found.in_bids and self.derivative:
            return found.root / self.derivative
        root = absolute(found.root) if found.root.name in ("", "..") else found.root
        return root.parent / (root.name + self.ending)

    def folder(self, found: Found) -> Path:
        return self.top(found) / found.folder

    def name(self, found: Found) -> str:
        scan = found.scan
        rivals = self.namesakes[_place(found)]
        if scan.format == "nifti":  # converting a.nii to a.mgz must not rename a.nii's output
            rivals -= self.mgh_namesakes[_place(found)]
        if rivals > 1 and isinstance(scan, FileScan):  # a.nii and a.nii.gz
            return scan.name + scan.path.name[len(scan.name) :].replace(".", "_")
        alone = len(scan.files) == 1 and self.images_in[scan.files[0]] == 1
        if found.named and scan.format == "dicom" and alone:
            return re.sub(r"\.(dcm|ima|dicom)$", "", scan.files[0].name, flags=re.IGNORECASE)
        return scan.name


def extension(found: Found, wanted: str) -> str:
    """The input's format unless NIfTI is `wanted`, and compressed unless the input file is not."""
    scan = found.scan
    compressed = scan.format == "dicom" or is_compressed(scan.files[-1])
    if scan.format == "mgh" and wanted != "nifti":
        return ".mgz" if compressed else ".mgh"
    return ".nii.gz" if compressed else ".nii"


def _place(found: Found) -> tuple[Path, str]:
    return absolute(found.root) / found.folder, found.scan.name
