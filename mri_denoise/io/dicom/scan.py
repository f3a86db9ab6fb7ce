"""Finding the images among DICOM files, from headers alone."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from mri_denoise.io.dicom.detect import may_be_dicom
from mri_denoise.io.dicom.header import read_contents
from mri_denoise.io.dicom.kinds import skip_reason
from mri_denoise.io.dicom.names import series_name
from mri_denoise.io.dicom.read import DicomScan
from mri_denoise.io.dicom.records import Contents, Series
from mri_denoise.io.dicom.split import grouped, images_in

Members = list[Contents]  # the files of one series


def dicom_scans(files: Iterable[Path]) -> list[DicomScan]:
    """Only these files are used, even if their series have others beside them."""
    contents = [found for path in sorted(set(files)) if (found := read_contents(path))]
    known = grouped((c for c in contents if not _is_stray(c)), _series_key)
    all_series = [copy for members in known.values() for copy in _copies(members)]
    doubts = _adopt([c for c in contents if _is_stray(c)], all_series)
    found = [(members, _scans_of(members, doubts)) for members in all_series]
    if len(contents) == 1:
        found = [
            (members, [_noting_neighbours(s, members[0]) for s in scans])
            for members, scans in found
        ]
    return list(_named_apart(found))


def _series_key(contents: Contents) -> tuple[str, int | None]:
    return contents.series.identity, contents.series.number


def _is_stray(contents: Contents) -> bool:
    """Cut off before its header had said which series it is of."""
    return not contents.series.identity or (
        bool(contents.damage) and contents.series.number is None
    )


def _copies(members: Members) -> list[Members]:
    """A series may run on through several folders. If they repeat each other, each is a copy."""
    folders = grouped(members, lambda contents: contents.path.parent)
    homes: dict[object, Path] = {}
    for folder, held in folders.items() if len(folders) > 1 else ():
        for frame in (frame for contents in held for frame in contents.frames):
            place = None if frame.tiles.positions is None else frame.tiles.positions[0].tobytes()
            key = (frame.order, place, frame.echo_number, frame.echo_time, frame.flavour)
            if homes.setdefault(key, folder) != folder:
                return list(folders.values())
    return [members]


def _adopt(strays: Members, all_series: list[Members]) -> dict[Path, Path]:
    """Put each stray with the one series in its folder that it fits, or else by itself.

    Returns, by folder, a stray that could be from more than one series there.
    """
    by_folder: dict[Path, list[Members]] = {}
    for members in all_series:
        for folder in {contents.path.parent for contents in members if contents.frames}:
            by_folder.setdefault(folder, []).append(members)
    doubts = {}
    for (folder, series, _), alike in grouped(
        strays, lambda c: (c.path.parent, c.series, c.others)
    ).items():
        fitting = [m for m in by_folder.get(folder, []) if _fits(series, m[0].series)]
        if alike[0].damage and len(fitting) == 1 and any(series):
            fitting[0].extend(alike)
            continue
        all_series.append(alike)
        if alike[0].damage and fitting:
            doubts[folder] = alike[0].path
    return doubts


def _fits(remains: Series, series: Series) -> bool:
    fields = ("identity", "time", "description")
    return all(getattr(remains, field) in ("", getattr(series, field)) for field in fields)


def _scans_of(members: Members, doubts: dict[Path, Path]) -> list[DicomScan]:
    series, paths = members[0].series, tuple(contents.path for contents in members)
    folder = _common_folder(paths)
    whole = DicomScan(folder, paths, series_name(series), denoised=series.denoised)
    frames = [frame for contents in members for frame in contents.frames]
    kinds = dict.fromkeys(kind for contents in members for kind in contents.others)
    damaged = [contents for contents in members if contents.damage]
    skipped = [
        replace(
            whole,
            files=tuple(contents.path for contents in members if kind in contents.others),
            name=whole.name + f"_{kind}" * bool(frames or damaged or len(kinds) > 1),
            skip_reason=skip_reason(kind),
        )
        for kind in kinds
    ]
    if damaged:
        more = f" {len(damaged) - 1} more of its series cannot be read either." * (len(damaged) > 1)
        return [replace(whole, problem=f"{damaged[0].path}: {damaged[0].damage}{more}"), *skipped]
    if folder in doubts:
        doubt = f"{doubts[folder].name}, in the same folder, is damaged and may be of this series."
        whole = replace(whole, warnings=(doubt,))
    usable = [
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
    return usable + skipped


def _common_folder(paths: tuple[Path, ...]) -> Path:
    folders = {path.parent for path in paths}
    if len({folder.is_absolute() or ".." in folder.parts for folder in folders}) > 1:
        folders = {folder.resolve() for folder in folders}
    return Path(os.path.commonpath(list(folders)))


def _noting_neighbours(scan: DicomScan, alone: Contents) -> DicomScan:
    """A file given by itself means that file. Say so if it looks like one of many."""
    try:
        names = sorted(path for path in alone.path.parent.iterdir() if path != alone.path)
    except OSError:
        return scan
    before, after = [p for p in names if p < alone.path], [p for p in names if p > alone.path]
    neighbours = map(read_contents, filter(may_be_dicom, before[-2:] + after[:2]))
    if not any(other and _series_key(other) == _series_key(alone) for other in neighbours):
        return scan
    note = f"only {alone.path.name} was read. Give its folder to read the whole series."
    return replace(scan, warnings=(*scan.warnings, note))


def _named_apart(found: list[tuple[Members, list[DicomScan]]]) -> Iterator[DicomScan]:
    """Series whose names clash in a folder get a mark of their own, whatever their order."""

    def slot(scan: DicomScan) -> tuple[Path, str]:
        return scan.path, scan.name.casefold()

    wanted = Counter(slot(scan) for _, scans in found for scan in scans)
    taken: Counter[tuple[Path, str]] = Counter()
    for members, scans in found:
        clash = any(wanted[slot(scan)] > 1 for scan in scans)
        mark = f"_{members[0].series.identity[:6] or 'damaged'}" * clash
        for scan in scans:
            scan = replace(scan, name=scan.name + mark)
            taken[slot(scan)] += 1
            # No name made from a header holds a full stop.
            count = f".{taken[slot(scan)]}" * (taken[slot(scan)] > 1)
            group = scan.echo_group and f"{scan.path} [{scan.echo_group}{mark}{count}]"
            yield replace(scan, name=scan.name + count, echo_group=group)
