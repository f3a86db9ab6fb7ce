"""A study's index.html: one file with no scripts, which fetches only the pictures beside it."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import quote

from mri_denoise.report.envelope import Entry
from mri_denoise.report.text import printable, rounded
from mri_denoise.version import __version__

_OUTCOMES = ("failed", "warning", "ok", "skipped")  # the page's order
# A column's heading, where an entry holds its value, and what it means. Empty ones are left out.
_COLUMNS = (
    ("Sigma", ("sigma",), "The noise's standard deviation, in the image's units"),
    ("Noise", ("noise", "distribution"), "The noise's distribution"),
    ("Coils", ("noise", "coils"), "The effective number of receiver channels"),
    ("Method", ("method", "name"), "The denoising method"),
    ("Noise before", ("metrics", "noise_before"), "Spread within the flattest tissue"),
    ("Noise after", ("metrics", "noise_after"), "Spread within the same tissue, afterwards"),
    ("Residual/σ", ("metrics", "residual_over_sigma"), "Above 1, more than noise was removed"),
    ("Seconds", ("seconds",), "Time for this scan"),
)
_LINKS = (("output", "output"), ("residual", "residual"), ("sigma_map", "sigma map"))
_STYLE = """
body { margin: 0 auto; padding: 24px; max-width: 1410px; background: #16181c; color: #e8eaed;
  font: 15px/1.45 system-ui, sans-serif; }
h1 { margin: 0; font-size: 24px; }
h2 { margin: 0 0 6px; font-size: 17px; overflow-wrap: anywhere; }
a { color: #7cc4f5; }
p, ul { margin: 4px 0; overflow-wrap: anywhere; }
.scroll { margin: 20px 0; overflow-x: auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 6px 10px; text-align: right; vertical-align: top; white-space: nowrap; }
th { color: #a8adb5; font-weight: 500; }
tbody, section { border-top: 1px solid #33373e; }
tr > :first-child, .scan { text-align: left; }
.scan { min-width: 16em; width: 100%; white-space: normal; overflow-wrap: anywhere; }
.scan ul { padding-left: 18px; color: #c4c8ce; font-size: 14px; }
section { padding: 18px 0; }
img { display: block; max-width: 100%; min-height: 300px; object-fit: contain; margin-top: 8px; }
.failed { color: #ff8a80; } .warning { color: #ffb000; } .ok { color: #7fd68a; }
.skipped, footer { color: #a8adb5; }
"""


def write_index(path: Path, command: str, entries: Iterable[Entry], *, folder: Path) -> None:
    """Links are relative to `folder`, where the page will lie. Not atomic: give a staged path."""
    ordered = sorted(entries, key=lambda entry: _OUTCOMES.index(_outcome(entry)))
    title = _text(f"mri-denoise {command}: {folder.resolve().name}")
    sections = (_section(i, entry, folder) for i, entry in enumerate(ordered) if entry.get("qc"))
    lines = (
        '<!DOCTYPE html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title>\n<style>{_STYLE}</style>",
        f'<h1 id="top">{title}</h1>\n<p>{_tally(ordered)}</p>',
        f'<div class="scroll">{_table(ordered)}</div>',
        *sections,
        f"<footer>mri-denoise {__version__}. For research, not diagnosis.</footer>\n</html>\n",
    )
    path.write_text("\n".join(lines), encoding="utf-8")


def _outcome(entry: Entry) -> str:
    return "warning" if entry["status"] == "ok" and entry.get("warnings") else entry["status"]


def _tally(entries: Sequence[Entry]) -> str:
    counts = Counter(map(_outcome, entries))
    words = {"warning": "with warnings"}
    parts = [f'<span class="{o}">{n} {words.get(o, o)}</span>' for o, n in counts.items()]
    return f"{len(entries)} scan{'s' * (len(entries) != 1)}{': ' * bool(parts)}{', '.join(parts)}"


def _table(entries: Sequence[Entry]) -> str:
    columns = [c for c in _COLUMNS if any(_value(entry, c[1]) is not None for entry in entries)]
    head = "".join(f'<th title="{escape(hint)}">{name}</th>' for name, _, hint in columns)
    rows = [f'<thead><tr><th>Outcome</th><th class="scan">Scan</th>{head}</tr></thead>']
    for index, entry in enumerate(entries):
        outcome, name = _outcome(entry), _text(entry["input"])
        name = f'<a href="#scan-{index}">{name}</a>' if entry.get("qc") else name
        cells = "".join(f"<td>{_cell(_value(entry, keys))}</td>" for _, keys, _ in columns)
        rows.append(
            f'<tbody><tr><td class="{outcome}">{outcome}</td>'
            f'<td class="scan">{name}{_notes(entry)}</td>{cells}</tr></tbody>'
        )
    return "\n".join(("<table>", *rows, "</table>"))


def _section(index: int, entry: Entry, folder: Path) -> str:
    outcome, name, picture = _outcome(entry), _text(entry["input"]), _url(entry["qc"], folder)
    links = [
        f'<a href="{_url(entry[key], folder)}">{words}</a>'
        for key, words in _LINKS
        if isinstance(entry.get(key), str | Path)
    ]
    links.append('<a href="#top">back to the table</a>')
    return (
        f'<section id="scan-{index}"><h2><span class="{outcome}">{outcome}</span> {name}</h2>'
        f"{_notes(entry)}<p>{' · '.join(links)}</p>"
        f'<a href="{picture}"><img src="{picture}" alt="Picture of {name}" loading="lazy"></a>'
        "</section>"
    )


def _notes(entry: Entry) -> str:
    notes = [entry.get("reason"), *entry.get("warnings", ())]
    items = "".join(f"<li>{_text(note)}</li>" for note in notes if note)
    return f"<ul>{items}</ul>" if items else ""


def _value(entry: Any, keys: Sequence[str]) -> Any:
    for key in keys:
        entry = entry.get(key) if isinstance(entry, dict) else None
    return None if isinstance(entry, float) and not math.isfinite(entry) else entry


def _cell(value: Any) -> str:
    if value is None:
        return ""
    return _text(value) if isinstance(value, str) else rounded(value)


def _text(value: object) -> str:
    return escape(printable(value))


def _url(target: str | Path, folder: Path) -> str:
    """From the name's own bytes, with `:`, `#` and `?` encoded, so that it is only ever a path."""
    try:
        relative = Path(os.path.relpath(target, folder))
    except ValueError:  # on another Windows drive
        return Path(target).absolute().as_uri()
    return quote(os.fsencode(relative.as_posix()))
