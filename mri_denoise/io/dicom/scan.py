"""Finding the images among DICOM files, from headers alone."""

import os
from bisect import bisect
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from mri_denoise.io.dicom.detect import may_be_dicom
from mri_denoise.io.dicom.header import read_contents
from mri_denoise.io.dicom.kinds import skip_reason
from mri_denoise.io.dicom.names import named_apart, series_name
from mri_denoise.io.dicom.read import DicomScan
from mri_denoise.io.dicom.records import Contents
from mri_denoise.io.dicom.series import Members, series_among, series_key
from mri_denoise.io.dicom.split import images_in


def dicom_scans(files: Iterable[Path]) -> list[DicomScan]:
    """Only these files are used, even if their series have others beside them."""
    contents = list(filter(None, map(read_contents, sorted(set(files)))))
    found, doubts = series_among(contents)
    warnings = {
        folder: f"{path.name}, in the same folder, is damaged and may be of this series."
        for folder, path in doubts.items()
    }
    if len(contents) == 1 and _is_one_of_many(contents[0]):
        path = contents[0].path
        warnings[path.parent] = f"only {path.name} was read. Give its folder for the whole series."
    return list(named_apart([(m[0].series, _scans_of(m, warnings)) for m in found]))


def _scans_of(members: Members, warnings: dict[Path, str]) -> list[DicomScan]:
    series, paths = members[0].series, tuple(contents.path for contents in members)
    folder = _common_folder(paths)
    whole = DicomScan(folder, paths, series_name(series), denoised=series.denoised)
    if damaged := [contents for contents in members if contents.damage]:
        more = f" Its series has {len(damaged) - 1} more bad files." * (len(damaged) > 1)
        scans = [replace(whole, problem=f"{damaged[0].path}: {damaged[0].damage}{more}")]
    else:
        scans = _magnitude_scans(members, replace(whole, warning=warnings.get(folder)))
    kinds = dict.fromkeys(kind for contents in members for kind in contents.others)
    return scans + [
        replace(
            whole,
            files=tuple(contents.path for contents in members if kind in contents.others),
            name=whole.name + f"_{kind}" * (len(scans) + len(kinds) > 1),
            skip_reason=skip_reason(kind),
        )
        for kind in kinds
    ]


def _magnitude_scans(members: Members, whole: DicomScan) -> list[DicomScan]:
    frames = [frame for contents in members for frame in contents.frames]
    return [
        replace(
            whole,
            files=tuple(sorted({frame.file.path for frame in image.frames})),
            name=whole.name + image.suffix + f"_e{image.echo}" * bool(image.echo),
            echo_group=whole.name + image.suffix if image.echo else None,
            frames=tuple(image.frames),
            part=part,
        )
        for part, image in enumerate(images_in(frames))
    ]


def _common_folder(paths: tuple[Path, ...]) -> Path:
    folders = {path.parent for path in paths}
    if len({(folder.anchor, folder.parts.count("..")) for folder in folders}) > 1:
        folders = {folder.resolve() for folder in folders}
    return Path(os.path.commonpath(list(folders)))


def _is_one_of_many(alone: Contents) -> bool:
    """Judged by its nearest neighbours by name, so that a large folder is not read through."""
    try:
        paths = sorted(path for path in alone.path.parent.iterdir() if path != alone.path)
    except OSError:
        return False
    at = bisect(paths, alone.path)
    neighbours = map(read_contents, filter(may_be_dicom, paths[max(at - 2, 0) : at + 2]))
    return any(other and series_key(other) == series_key(alone) for other in neighbours)
