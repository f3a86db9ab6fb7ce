"""`mri-denoise methods`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from mri_denoise.cli import options
from mri_denoise.cli.terminal import Terminal
from mri_denoise.io.targets import check_targets
from mri_denoise.report.envelope import Entry, ok

if TYPE_CHECKING:
    from mri_denoise.methods.contract import Method


def command(
    name: Annotated[str | None, typer.Argument(help="Show this method's parameters.")] = None,
    json: options.Json = False,
    report: options.Report = None,
    quiet: options.Quiet = False,
    force: options.Force = False,
    debug: options.Debug = False,
) -> None:
    """List the methods, or one method's parameters and defaults.

    Examples:
      # Every method, plugins too
      mri-denoise methods
      # What -p can set for one of them
      mri-denoise methods nl-bayes
    """
    with Terminal("methods", json, report, quiet, debug).running() as terminal:
        from mri_denoise.methods.registry import all_methods, get_method

        check_targets([report] if report else [], [], force=force)
        entries = [_describe(method) for method in ([get_method(name)] if name else all_methods())]
        if name:
            terminal.say(f"{name}: {entries[0]['summary']}")
            rows = [
                (item["name"], _as_typed(item["default"]), item["allowed"], item["help"])
                for item in entries[0]["parameters"]
            ]
            terminal.table(("Parameter", "Default", "Takes", "Meaning"), rows)
        else:
            listing = [(e["name"], e["summary"], ", ".join(e["fourth_axes"])) for e in entries]
            terminal.table(("Method", "What it is", "--fourth-axis"), listing)
        terminal.finish(entries)


def _describe(method: "Method") -> Entry:
    from mri_denoise.methods.parameters import declared

    parameters = [
        {
            "name": item.name,
            "default": item.listed_default,
            "allowed": item.allowed,
            "help": item.help,
        }
        for item in declared(method.parameters)
    ]
    return ok(
        method.name,
        name=method.name,
        summary=method.summary,
        fourth_axes=method.fourth_axes,
        parameters=parameters,
    )


def _as_typed(default: Any) -> Any:
    if default is None:
        return "auto"
    return str(default).lower() if isinstance(default, bool) else default
