"""The JSON envelope that every command's report shares."""

import json
import math
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePath
from typing import Any

from mri_denoise.version import __version__

SCHEMA_VERSION = 1

Entry = dict[str, Any]  # one item of a report's "results"


def ok(label: str, **fields: Any) -> Entry:
    return {"input": label, "status": "ok", **fields, "warnings": list(fields.get("warnings", ()))}


def skipped(label: str, reason: str) -> Entry:
    return {"input": label, "status": "skipped", "reason": reason, "warnings": []}


def failed(label: str, reason: str) -> Entry:
    return {"input": label, "status": "failed", "reason": reason, "warnings": []}


def to_json(command: str, results: Iterable[Entry]) -> str:
    report = {
        "schema_version": SCHEMA_VERSION,
        "command": command,
        "version": __version__,
        "results": list(results),
    }
    return json.dumps(_plain(report), indent=2, allow_nan=False) + "\n"


def write_report(path: Path, command: str, results: Iterable[Entry]) -> None:
    """Not atomic: give it a staged path."""
    path.write_text(to_json(command, results), encoding="utf-8")


def _plain(value: Any) -> Any:
    """Strict JSON: NumPy values become Python's, and undefined numbers become null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value
