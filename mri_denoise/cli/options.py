"""Options that mean the same on every command."""

from pathlib import Path
from typing import Annotated, Any

import typer

_COMMON = "Common"
_NOISE = "Noise"
_STUDIES = "Studies"


def option(name: str, metavar: str, panel: str, help: str, *aliases: str, **more: Any) -> Any:
    return typer.Option(name, *aliases, metavar=metavar, help=help, rich_help_panel=panel, **more)


Json = Annotated[
    bool, typer.Option("--json", help="Print only the report, as JSON.", rich_help_panel=_COMMON)
]
Report = Annotated[
    Path | None,
    typer.Option(
        "--report", metavar="FILE", help="Write the report here.", rich_help_panel=_COMMON
    ),
]
Quiet = Annotated[
    bool, typer.Option("--quiet", "-q", help="Print only errors.", rich_help_panel=_COMMON)
]
Force = Annotated[
    bool, typer.Option("--force", "-f", help="Replace existing outputs.", rich_help_panel=_COMMON)
]
Threads = Annotated[
    int | None,
    typer.Option(
        "--threads",
        min=1,
        max=1024,
        metavar="N",
        help="Threads to use. Default: the CPUs granted to this process.",
        rich_help_panel=_COMMON,
    ),
]
Mask = Annotated[
    Path | None,
    typer.Option(
        "--mask",
        readable=False,
        metavar="FILE",
        help="Work only where this image is above zero.",
        rich_help_panel=_COMMON,
    ),
]
Debug = Annotated[
    bool, typer.Option("--debug", help="Show tracebacks with errors.", rich_help_panel=_COMMON)
]
Qc = Annotated[
    bool, typer.Option("--qc", help="Also draw a picture to judge by.", rich_help_panel=_COMMON)
]

Detail = Annotated[
    bool,
    typer.Option(
        "--detail",
        help="Also measure how much of small, faint spots survives on this scan.",
        rich_help_panel=_COMMON,
    ),
]

# These three are text, or None if not given. `pipeline.settings` has their parsers.
Sigma = Annotated[
    str | None,
    option(
        "--sigma",
        "VALUE",
        _NOISE,
        "auto (default), a number in the image's units, a sigma map, or a report from "
        "estimate-noise. 0 passes the voxels through.",
    ),
]
NoiseModel = Annotated[
    str | None,
    option(
        "--noise-model",
        "NAME",
        _NOISE,
        "auto (default), rician, or gaussian, which turns bias correction off.",
    ),
]
Coils = Annotated[
    str | None,
    option(
        "--coils", "N", _NOISE, "auto (default), or the channels in a root-sum-of-squares image."
    ),
]

Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...",
        help="NIfTI, MGH or DICOM files, or folders that hold them.",
        readable=False,
    ),
]
Include = Annotated[
    list[str] | None,
    option(
        "--include", "GLOB", _STUDIES, "Take only scans whose name or path matches. Repeatable."
    ),
]
Jobs = Annotated[
    int | None,
    option(
        "--jobs",
        "N",
        _STUDIES,
        "Scans to work on at once. Default: 1, or more if all are small.",
        "-j",
        min=1,
    ),
]
DryRun = Annotated[
    bool,
    typer.Option("--dry-run", help="Show the plan, and write nothing.", rich_help_panel=_STUDIES),
]
Scheduler = Annotated[
    str | None,
    option("--scheduler", "ADDRESS", _STUDIES, "Send the scans to this Dask cluster."),
]
