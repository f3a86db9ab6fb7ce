"""`mri-denoise denoise`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from mri_denoise.cli import options
from mri_denoise.cli.options import option
from mri_denoise.cli.terminal import Terminal
from mri_denoise.errors import UsageError
from mri_denoise.report.envelope import Entry

_Text = str | None
_Output = Annotated[
    Path | None,
    option(
        "--output",
        "OUT",
        "Outputs",
        "A .nii or .nii.gz file, or a folder. Default: beside the input, with _denoised added.",
        "-o",
        readable=False,
    ),
]
_Format = Annotated[
    _Text, option("--format", "NAME", "Outputs", "nifti or dicom. Default: the input's.")
]
_Dtype = Annotated[
    _Text,
    option(
        "--dtype", "NAME", "Outputs", "For NIfTI: float32 (default), or input to keep its type."
    ),
]
_Residual = Annotated[
    bool,
    typer.Option(
        "--save-residual", help="Also write input minus output.", rich_help_panel="Outputs"
    ),
]
_Method = Annotated[
    _Text,
    option("--method", "NAME", "Method", "Default: llt. `mri-denoise methods` lists them.", "-m"),
]
_Strength = Annotated[
    float | None,
    option("--strength", "FACTOR", "Method", "Multiplies the amount of smoothing. Default: 1."),
]
_Params = Annotated[
    list[str] | None,
    option("--param", "NAME=VALUE", "Method", "A parameter of the method. Repeatable.", "-p"),
]
_FourthAxis = Annotated[
    _Text,
    option(
        "--fourth-axis",
        "MODE",
        "Method",
        "separate (default: volumes never mix), time, or channels (echoes share their edges).",
    ),
]
_Config = Annotated[
    _Text,
    option("--config", "FILE|PRESET", "Method", "Settings in TOML. Flags override them."),
]
_Resume = Annotated[
    bool,
    typer.Option(
        "--resume",
        help="Skip scans that are finished and unchanged, and do the others again.",
        rich_help_panel="Studies",
    ),
]


def command(
    inputs: options.Inputs,
    output: _Output = None,
    output_format: _Format = None,
    dtype: _Dtype = None,
    save_residual: _Residual = False,
    method: _Method = None,
    strength: _Strength = None,
    param: _Params = None,
    fourth_axis: _FourthAxis = None,
    config: _Config = None,
    sigma: options.Sigma = None,
    noise_model: options.NoiseModel = None,
    coils: options.Coils = None,
    include: options.Include = None,
    jobs: options.Jobs = None,
    resume: _Resume = False,
    dry_run: options.DryRun = False,
    scheduler: options.Scheduler = None,
    mask: options.Mask = None,
    qc: options.Qc = False,
    json: options.Json = False,
    report: options.Report = None,
    quiet: options.Quiet = False,
    force: options.Force = False,
    threads: options.Threads = None,
    debug: options.Debug = False,
) -> None:
    """Denoise scans, or whole studies."""
    with Terminal("denoise", json, report, quiet, debug).running(threads) as terminal:
        from mri_denoise.cli.study import carry_out, for_workers, show_plan
        from mri_denoise.pipeline.config import find_config, settings_from
        from mri_denoise.pipeline.denoise import already_done, denoise_job
        from mri_denoise.study.find import survey
        from mri_denoise.study.guard import check_plan
        from mri_denoise.study.plan import plan_denoising
        from mri_denoise.study.run import Resources

        flags = {
            "method": method,
            "params": _parameters(param or []),
            "sigma": sigma,
            "noise_model": noise_model,
            "coils": coils,
            "strength": strength,
            "mask": mask,
            "fourth_axis": fourth_axis,
            "dtype": dtype,
            "format": output_format,
        }
        file = None if config is None else find_config(config)
        settings = settings_from(file, flags)
        locate = partial(for_workers, scheduler=scheduler)
        settings = replace(settings, sigma=locate(settings.sigma), mask=locate(settings.mask))
        companions = [p for p in (settings.sigma, settings.mask, file) if isinstance(p, Path)]
        found = survey([locate(path) for path in inputs], include or (), companions, resume)
        plan = plan_denoising(found, locate(output), settings, residual=save_residual, qc=qc)
        check_plan(plan, "denoise", report, force=force, resume=resume)
        if dry_run:
            show_plan(terminal, plan, partial(already_done, settings=settings) if resume else None)
        else:
            work = partial(denoise_job, settings=settings, resume=resume)
            carry_out(terminal, plan, work, Resources(jobs, threads, scheduler), _show)


def _parameters(pairs: Sequence[str]) -> dict[str, str]:
    split = [pair.partition("=") for pair in pairs]
    for name, sign, _ in split:
        if not sign:
            raise UsageError(f"-p takes NAME=VALUE, not {name!r}.")
    return {name.strip(): value for name, _, value in split}


def _show(terminal: Terminal, entries: Sequence[Entry]) -> None:
    if len(entries) > 1:
        terminal.table(("Scan", "Outcome", "Sigma", "Output, or why not"), map(_row, entries))
    elif (entry := entries[0])["status"] == "ok":
        how = f"{entry['method']['name']}, sigma {entry['sigma']:.4g}"
        terminal.say(f"{entry['output']}: {how}, {entry['seconds']:.1f} s")
    elif entry.get("resumed"):
        terminal.say(f"{entry['output']}: {entry['reason']}")


def _row(entry: Entry) -> tuple[object, ...]:
    outcome = "already done" if entry.get("resumed") else entry["status"]
    outcome += ", warned" * bool(entry["warnings"])
    return entry["input"], outcome, entry.get("sigma"), entry.get("output") or entry["reason"]
