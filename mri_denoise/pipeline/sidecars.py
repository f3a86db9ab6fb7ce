"""Giving an output its sidecars without replacing a file that is not ours."""

import os
from collections.abc import Mapping, Set
from pathlib import Path

from mri_denoise.report.envelope import read_report


def writable_sidecars(
    wanted: Mapping[Path, bytes],
    report: Path | None,
    protected: Set[Path] = frozenset(),
    *,
    replacing: bool = False,
) -> tuple[dict[Path, bytes], list[str]]:
    """The sidecars that may be written, and a warning for each whose name another file has.

    A file that the output's earlier `report` lists is ours. If we are `replacing` the output, so
    is one with the very content that is wanted. Nothing in `protected`, resolved paths, ever is.
    """
    ours, files, warnings = listed_outputs(report), {}, []
    for path, content in wanted.items():
        same, free = _holds(path, content), not os.path.lexists(path)
        allowed = Path(os.path.realpath(path)) not in protected
        if allowed and (free or path.name in ours or (same and replacing)):
            files[path] = content
        elif not same:
            warnings.append(
                f"{path.name} was not written, because another file has that name. "
                "Tools that read the output will take that file for its sidecar."
            )
    return files, warnings


def listed_outputs(report: Path | None) -> set[str]:
    """The names of the files that were written with this report, if it is there and whole."""
    if not (report and os.path.isfile(report)):  # noqa: PTH113 (Path's raises on a long name)
        return set()
    try:
        return set(read_report(report)["results"][0]["resume"]["outputs"])
    except (OSError, ValueError, LookupError, TypeError):
        return set()


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.is_file() and path.read_bytes() == content
    except OSError:
        return False
