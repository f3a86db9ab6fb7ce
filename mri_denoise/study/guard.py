"""Refusing a plan, before any computing, that would lose something."""

import re
from pathlib import Path

from mri_denoise.errors import UsageError
from mri_denoise.io.files import is_derived_series
from mri_denoise.io.paths import absolute
from mri_denoise.io.targets import check_targets
from mri_denoise.pipeline.job import Outputs
from mri_denoise.report.envelope import is_report
from mri_denoise.study import bids
from mri_denoise.study.kinds import is_our_name
from mri_denoise.study.plan import Plan
from mri_denoise.study.summary import is_our_summary, summary_files


def check_plan(plan: Plan, command: str, report: Path | None, *, force: bool, resume: bool) -> None:
    """--resume may replace what looks like its own work. Nothing may replace an input."""
    replaceable: list[tuple[Path, bool]] = []
    for outputs in (item.outputs for item in plan.items):
        ours = resume and (_has_report(outputs) or is_our_name(outputs.paths[0]))
        replaceable += [(path, ours) for path in outputs.paths]
    replaceable += [(p, is_our_summary(p, command)) for p in summary_files(plan, report)]
    replaceable += [(p, bids.is_our_derivative(p.parent)) for p in plan.dataset_files]
    if report and not _is_the_scans_own(report, plan):
        replaceable.append((report, resume and is_report(report, command)))
    check_targets([path for path, _ in replaceable], plan.inputs, force=True)
    _check_folders(plan, [path for path, _ in replaceable])
    try:
        check_targets([path for path, ours in replaceable if not ours], [], force=force)
    except UsageError as error:
        can_resume = command == "denoise" and len(plan.jobs) > 1 and not resume
        raise UsageError(f"{error}{' To carry on a study, use --resume.' * can_resume}") from None


def _is_the_scans_own(report: Path, plan: Plan) -> bool:
    own = plan.items[0].outputs.report if len(plan.items) == 1 else None
    return own is not None and absolute(own) == absolute(report)


def _check_folders(plan: Plan, targets: list[Path]) -> None:
    """What not even --force replaces."""
    series = {item.outputs.series: item.outputs for item in plan.items}
    for path in targets:
        if path in series and path.exists() and not _is_earlier_series(path, series[path]):
            raise UsageError(f"{path} is not an earlier output, and would be lost. Move it away.")
        if path not in series and path.is_dir():
            raise UsageError(f"{path} is a folder, where a file is to be written.")
        if path.name == bids.DESCRIPTION and path.exists():  # noqa: SIM102
            if not bids.is_our_derivative(path.parent):
                raise UsageError(f"{path.parent} is another BIDS dataset. Choose another -o.")


def _has_report(outputs: Outputs) -> bool:
    return outputs.report is not None and is_report(outputs.report, "denoise")


def _is_earlier_series(folder: Path, outputs: Outputs) -> bool:
    """Its report vouches for a series whose files are too damaged to speak for themselves."""
    if not folder.is_dir():
        return False
    numbered = all(re.fullmatch(r"\d{4,}\.dcm", path.name) for path in folder.iterdir())
    return (numbered and _has_report(outputs)) or is_derived_series(folder)
