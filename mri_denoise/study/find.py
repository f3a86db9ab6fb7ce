"""Finding the scans that a command's INPUTs stand for, from names and headers alone."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from pathlib import Path

from mri_denoise.errors import UsageError, explain
from mri_denoise.io.files import NOT_AN_IMAGE, scans_among
from mri_denoise.io.paths import absolute, why_unreadable
from mri_denoise.io.volume import FileScan, Scan
from mri_denoise.report.envelope import Entry, failed, skipped
from mri_denoise.study import bids
from mri_denoise.study.kinds import is_computed_map, is_earlier_output, is_sidecar, why_not_a_scan


@dataclass(frozen=True)
class Found:
    scan: Scan
    root: Path  # the folder that its output's place is measured from
    named: bool  # given as a file, not met in a folder
    in_bids: bool = False  # `root` is a BIDS dataset

    @property
    def relative(self) -> Path:
        """An image file's path from `root`."""
        return self.folder / self.scan.path.name

    @property
    def folder(self) -> Path:
        """Where it lies, from `root`."""
        return absolute(_folder_of(self.scan)).relative_to(absolute(self.root))


@dataclass
class Survey:
    found: list[Found] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)  # of what is skipped, or failed already
    files: list[Path] = field(default_factory=list)  # all that must never be overwritten
    roots: list[Path] = field(default_factory=list)  # one for each INPUT that exists
    has_folders: bool = False


def survey(
    inputs: Sequence[Path],
    include: Sequence[str] = (),
    companions: Iterable[Path] = (),
    resume: bool = False,
) -> Survey:
    """`companions`, such as the mask, are not scans where a folder holds them."""
    finder = _Finder(include, {absolute(path) for path in companions})
    files = []
    for path in {absolute(path): path for path in inputs}.values():
        if os.path.isdir(path):  # noqa: PTH112 (Path's raises where a folder may not be entered)
            finder.add_folder(path)
        elif problem := why_unreadable(path):
            finder.survey.entries.append(failed(str(path), problem))
            finder.survey.files.append(path)
        else:
            files.append(path)
    finder.add_files(files, resume)
    if finder.left_out and not (finder.survey.found or finder.survey.entries):
        raise UsageError(
            f"--include {', '.join(include)} matches no scan. One is {finder.left_out}."
        )
    return finder.survey


def _folder_of(scan: Scan) -> Path:
    return scan.path if scan.format == "dicom" else scan.path.parent


class _Finder:
    def __init__(self, include: Sequence[str], companions: set[Path]) -> None:
        self.include, self.companions = include, companions
        self.survey = Survey(files=list(companions))
        self.seen: set[tuple[Path, str]] = set()  # INPUTs may overlap
        self.left_out = ""  # the latest path that --include turned down

    def add_folder(self, folder: Path) -> None:
        dataset = bids.dataset_of(folder)
        root = dataset or folder
        self.survey.roots.append(root)
        self.survey.has_folders = True
        tops = bids.subject_folders(folder) if dataset == folder else [folder]
        scans = scans_among(file for top in tops for file in self._walk(top, frozenset()))
        reasons = [self._reason(scan, dataset) for scan in scans]
        for scan, reason in zip(scans, reasons, strict=True):
            self._take(Found(scan, root, False, bool(dataset)), reason)
        # A loop over an export's series meets folders of maps, which are no mistake of the user's.
        only_maps = bool(reasons) and all(map(is_computed_map, reasons))
        if all(reasons) and not only_maps:
            what = "only images that are skipped" if scans else "no NIfTI, MGH or DICOM image"
            self.survey.entries.append(failed(str(folder), f"{folder}: holds {what}."))

    def add_files(self, files: list[Path], resume: bool) -> None:
        scans = scans_among(files)
        used = {file for scan in scans for file in scan.files}
        usable = any(not scan.skip_reason or is_computed_map(scan.skip_reason) for scan in scans)
        for scan in scans:
            root = _folder_of(scan)
            self.survey.roots.append(root)
            # A shell's * takes in what the run that is being resumed has written.
            again = resume and len(scans) > 1 and is_earlier_output(scan)
            self.survey.files += () if again else scan.files
            if scan.format == "other":
                self.survey.entries.append(failed(scan.label, f"{scan.path}: {scan.skip_reason}"))
            elif scan.skip_reason and not (usable or self.survey.found):
                self.survey.entries.append(failed(scan.label, scan.skip_reason))
            else:
                self._take(Found(scan, root, True), "an earlier output." if again else None)
        for file in files:
            if file not in used and not (is_sidecar(file) and self.survey.found):
                self.survey.entries.append(failed(str(file), f"{file}: {NOT_AN_IMAGE}"))
                self.survey.files.append(file)

    def _reason(self, scan: Scan, dataset: Path | None) -> str | None:
        if isinstance(scan, FileScan) and self.companions.intersection(map(absolute, scan.files)):
            return "given as the mask or sigma map."
        return why_not_a_scan(scan) or (bids.skip_reason(dataset, scan.path) if dataset else None)

    def _take(self, found: Found, reason: str | None) -> None:
        scan = found.scan
        if not (found.named or is_earlier_output(scan)):
            self.survey.files += scan.files
        key = absolute(scan.path), scan.name
        if key in self.seen or not self._included(found):
            return
        self.seen.add(key)
        if reason := reason or scan.skip_reason:
            self.survey.entries.append(skipped(scan.label, reason))
        elif scan.format != "dicom" and (bad := [*filter(None, map(why_unreadable, scan.files))]):
            self.survey.entries.append(failed(scan.label, bad[0]))
        else:
            self.survey.found.append(found)

    def _included(self, found: Found) -> bool:
        """A pattern may match any run of whole parts of the path, so `sub-01` and `anat/*` do."""
        scan = found.scan
        folder = found.root if found.named else found.folder
        parts = (*folder.parts, scan.name if scan.format == "dicom" else scan.path.name)
        runs = ("/".join(parts[i : j + 1]) for j in range(len(parts)) for i in range(j + 1))
        texts = (scan.name, scan.path.as_posix(), *runs)
        patterns = [Path(pattern).as_posix() for pattern in self.include]
        patterns += [pattern.replace("**/", "") for pattern in patterns]
        if not patterns or any(fnmatchcase(t, pattern) for t in texts for pattern in patterns):
            return True
        self.left_out = "/".join(parts)
        return False

    def _walk(self, folder: Path, above: frozenset[Path]) -> Iterator[Path]:
        """Files in name order, but for hidden ones. Links are followed, unless they lead back."""
        try:
            with os.scandir(folder) as listing:
                names = sorted(item.name for item in listing if not item.name.startswith("."))
        except OSError as error:
            self.survey.entries.append(failed(str(folder), explain(error)))
            return
        above |= {folder.resolve()}
        for path in (folder / name for name in names):
            if not os.path.isdir(path):  # noqa: PTH112
                yield path
            elif not any(seen.is_relative_to(path.resolve()) for seen in above):
                yield from self._walk(path, above)
