"""Where outputs go: beside their inputs, or in a tree that mirrors them."""

import os
import re
from collections import Counter
from pathlib import Path

from mri_denoise.io.names import is_compressed, split_name
from mri_denoise.io.paths import absolute
from mri_denoise.study.find import Found, Survey


class Layout:
    def __init__(
        self, survey: Survey, output: Path | None, ending: str, derivative: Path | None = None
    ) -> None:
        """Without `output`, a folder's outputs go to its name plus `ending`.

        Those of a BIDS dataset go to `derivative` within it, if that is given.
        """
        self.output, self.ending, self.derivative = output, ending, derivative
        self.base = os.path.commonpath([absolute(root) for root in survey.roots] or [Path()])
        self.wanted = Counter(map(_slot, survey.found))
        self.images_in = Counter(found.scan.files[0] for found in survey.found)

    def top(self, found: Found) -> Path:
        """The folder that stands for the scan's root."""
        if self.output:
            return self.output / absolute(found.root).relative_to(self.base)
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
        if self.wanted[_slot(found)] > 1 and scan.format == "nifti":  # a.nii and a.nii.gz
            return scan.name + scan.path.name[len(scan.name) :].replace(".", "_")
        alone = len(scan.files) == 1 and self.images_in[scan.files[0]] == 1
        if found.named and scan.format == "dicom" and alone:
            return re.sub(r"\.(dcm|ima|dicom)$", "", scan.files[0].name, flags=re.IGNORECASE)
        return scan.name


def nifti_extension(found: Found) -> str:
    """Compressed unless the input is a NIfTI file that is not."""
    plain = found.scan.format == "nifti" and not is_compressed(found.scan.files[-1])
    return ".nii" if plain else ".nii.gz"


def with_ending(image: Path, ending: str) -> Path:
    return image.with_name(split_name(image)[0] + ending)


def _slot(found: Found) -> tuple[Path, str]:
    return absolute(found.root) / found.folder, found.scan.name
