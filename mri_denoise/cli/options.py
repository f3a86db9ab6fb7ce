"""Options that mean the same on every command."""

from pathlib import Path
from typing import Annotated

import typer

_COMMON = "Common"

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
        exists=True,
        metavar="FILE",
        help="Work only where this image is above zero.",
        rich_help_panel=_COMMON,
    ),
]
Debug = Annotated[
    bool, typer.Option("--debug", help="Show tracebacks with errors.", rich_help_panel=_COMMON)
]
