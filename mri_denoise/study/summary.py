"""The files that speak of a study as a whole: its report and its page."""

from collections.abc import Sequence
from pathlib import Path

from mri_denoise.io.atomic import staged
from mri_denoise.pipeline.job import REPORT_ENDING
from mri_denoise.report.envelope import Entry, is_report, write_report
from mri_denoise.study.leftovers import remove_leftovers
from mri_denoise.study.plan import Plan

PAGE = "index.html"
_REPORT = "study" + REPORT_ENDING


def summary_files(plan: Plan, report: Path | None) -> list[Path]:
    """A report that was asked for elsewhere takes the place of the study's own."""
    names = [PAGE] if report else [_REPORT, PAGE]
    return [plan.folder / name for name in names] if plan.folder else []


def is_our_summary(path: Path, command: str) -> bool:
    """Such a file tells of the latest run, so the next one replaces it without --force."""
    if path.name != PAGE:
        return is_report(path, command)
    try:
        with path.open("rb") as file:
            return f"<title>mri-denoise {command}:".encode() in file.read(1024)
    except OSError:
        return False


def write_summary(plan: Plan, command: str, report: Path | None, entries: Sequence[Entry]) -> None:
    files = summary_files(plan, report)
    remove_leftovers(files, shared=True)
    with staged() as stage:
        for path in files:
            if path.name == PAGE:
                from mri_denoise.report.page import write_index

                write_index(stage.file(path), command, entries, folder=path.parent)
            else:
                write_report(stage.file(path), command, entries)
