"""`mri-denoise denoise`."""

from pathlib import Path
from typing import Annotated

import typer

from mri_denoise.cli import options
from mri_denoise.cli.terminal import Terminal
from mri_denoise.io.nifti.names import split_name
from mri_denoise.io.targets import check_targets
from mri_denoise.pipeline.settings import Settings


def command(
    source: Path,
    output: Annotated[Path | None, typer.Option("--output", "-o")] = None,
    method: Annotated[str, typer.Option("--method", "-m")] = "llt",
    sigma: str = "auto",
    noise_model: str = "auto",
    param: Annotated[list[str] | None, typer.Option("--param", "-p")] = None,
    json: options.Json = False,
    report: options.Report = None,
    quiet: options.Quiet = False,
    force: options.Force = False,
    threads: options.Threads = None,
    debug: options.Debug = False,
) -> None:
    """Denoise a scan."""
    with Terminal("denoise", json, report, quiet, debug).running(threads) as terminal:
        from mri_denoise.io.nifti.read import NiftiScan
        from mri_denoise.pipeline.denoise import Outputs, denoise_scan

        scan = NiftiScan.at(source)
        image = output or source.with_name(f"{scan.name}_denoised.nii.gz")
        outputs = Outputs(image, image.with_name(f"{split_name(image)[0]}.report.json"))
        check_targets([outputs.image, outputs.report], scan.files, force=force)
        params = {name: value for name, _, value in (p.partition("=") for p in param or [])}
        settings = Settings(method, params, None if sigma == "auto" else float(sigma), noise_model)
        with terminal.progress(scan.label) as progress:
            entry = denoise_scan(scan, outputs, settings, progress)
        terminal.problems(entry)
        terminal.finish([entry])
