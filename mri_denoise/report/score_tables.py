"""A comparison's scores in words: tables that fit 80 columns, and captions for pictures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mri_denoise.io.paths import absolute
from mri_denoise.report.detail import HEADLINE_DIAMETER, detail_in_words, headline_kept
from mri_denoise.report.envelope import Entry
from mri_denoise.report.text import printable, rounded, shortened

_WIDTH, _PADDING = 78, 3  # of a table, and of each column


class _ScoreColumn(NamedTuple):
    heading: str
    better: str  # which direction is better
    form: str = ""  # of the number; by default three significant figures
    meaning: str = ""


_COLUMNS = {
    "psnr": _ScoreColumn("PSNR dB", "higher", "z.2f"),
    "gain": _ScoreColumn(
        "Gain dB", "higher", "z.2f", "squared error removed from the noisy image; 3 dB halves it"
    ),
    "ssim": _ScoreColumn(
        "SSIM", "higher", "z.4f", "structural similarity to the reference, at most 1"
    ),
    "rmse": _ScoreColumn("RMSE", "lower"),
    "bias": _ScoreColumn("Bias", "near 0", "", "the mean of image minus reference"),
    "edge_correlation": _ScoreColumn(
        "Edges", "higher", "z.3f", "how well they match the reference's, at most 1"
    ),
    "estimated_gain": _ScoreColumn(
        "Est. gain dB",
        "higher",
        "z.2f",
        "squared error removed, judged with no truth; 3 dB halves it",
    ),
    "noise_before": _ScoreColumn("Noise in", ""),
    "noise_after": _ScoreColumn("Noise out", "lower", "", "the spread that is left in flat tissue"),
    "mean_shift": _ScoreColumn(
        "Shift", "near 0", "+z.1%", "of the tissue's mean; removing the noise floor lowers it"
    ),
    "residual_over_sigma": _ScoreColumn(
        "Removed/σ", "near 1", "z.2f", "below 1, noise is left; above 1, signal went too"
    ),
    "residual_edge_correlation": _ScoreColumn(
        "Edge loss", "lower", "z.2f", "how much what was removed resembles the image's edges"
    ),
    "spots": _ScoreColumn(
        "Spots",
        "higher",
        ".0%",
        f"contrast kept of faint (3σ) planted spots, {HEADLINE_DIAMETER:g} voxels wide",
    ),
    "contrast_before": _ScoreColumn("Before", "", "z.3f"),
    "contrast": _ScoreColumn(
        "Contrast", "larger", "z.3f", "(a − b) / (a + b), of the target's and surround's means"
    ),
    "cir": _ScoreColumn(
        "CIR %", "higher", "+z.1f", "the rise in contrast; darkening both raises it too"
    ),
    "adjusted_cir": _ScoreColumn("Adjusted CIR %", "higher", "+z.1f", "the rise in a − b alone"),
    "seconds": _ScoreColumn("Seconds", "lower", "z.2f"),
}
_RESIDUAL = ("residual_over_sigma", "residual_edge_correlation")


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]  # each of two lines: its heading, and which way is better
    rows: list[list[str]]
    legend: list[str]


def score_tables(entries: Sequence[Entry]) -> Iterator[Table]:
    """For the entries of one comparison. Those that failed have no row."""
    entries = [entry for entry in entries if entry["status"] == "ok"]
    if not entries:
        return
    first = entries[0]
    against = f"Against {first.get('reference')}"
    sigma = f"sigma {first.get('sigma', 0):.4g}"
    costs = ("spots", "seconds") if "detail" in first else ("seconds",)
    if "method" not in first:
        if "reference" in first:
            last = "gain" if "noisy" in first else "bias"
            yield _table(against, entries, ("psnr", "ssim", "rmse", "edge_correlation", last))
        if "noisy" in first:
            keys = ("noise_after", "mean_shift", *_RESIDUAL)
            before = f"noise {_cell(first, 'noise_before')}"
            yield _table(f"Removed from {first['noisy']} ({sigma}, {before})", entries, keys)
    elif "reference" in first:
        title = f"{first['input']} ({sigma}), by error against {first['reference']}"
        yield _table(title, entries, ("gain", "psnr", "ssim", "edge_correlation", *costs))
    else:
        title = f"{first['input']} ({sigma}), by estimated error"
        yield _table(title, entries, ("estimated_gain", *_RESIDUAL, *costs))
    if "contrast" in first["metrics"]:
        change = ("contrast_before", "contrast", "cir", "adjusted_cir")
        yield _table("Contrast", entries, change if "cir" in first["metrics"] else ("contrast",))


def caption(entry: Entry) -> str:
    """The one or two main scores, to print under a picture."""
    metrics = entry["metrics"]
    if "psnr" in metrics:
        text = f"{_cell(entry, 'psnr')} dB, SSIM {_cell(entry, 'ssim')}"
    elif "estimated_gain" in metrics:
        text = f"est. gain {_cell(entry, 'estimated_gain')} dB"
    else:
        text = f"removed {_cell(entry, 'residual_over_sigma')} σ" if metrics else ""
    text += f", {_cell(entry, 'seconds')} s" if "seconds" in entry else ""
    return (
        f"{text}\nkeeps {_cell(entry, 'spots')} of a small spot"
        if _kept(entry) is not None
        else text
    )


def short_names(entries: Sequence[Entry]) -> list[str]:
    """Methods with their rank, or paths without the folders that they share."""
    if "method" in entries[0]:
        return [f"{e['rank']}. " * bool(e["rank"]) + _method_name(e["method"]) for e in entries]
    paths = [absolute(Path(entry["input"])) for entry in entries]
    shared = set.intersection(*(set(path.parents) for path in paths))
    return [str(Path(*path.parts[len(shared) :])) for path in paths]


def _method_name(method: Entry) -> str:
    """Only `auto` gives a reason for its method."""
    return "auto: " * ("reason" in method) + str(method["name"])


def _table(title: str, entries: Sequence[Entry], keys: Sequence[str]) -> Table:
    columns = [_COLUMNS[key] for key in keys]
    rows = [[_cell(entry, key) for key in keys] for entry in entries]
    headings, ways = zip(*(column[:2] for column in columns), strict=True)
    widths = [max(map(len, cells)) for cells in zip(headings, ways, *rows, strict=True)]
    headers = [f"{c.heading:>{n}}\n{c.better:>{n}}" for c, n in zip(columns, widths, strict=True)]
    legend = [f"{column.heading}: {column.meaning}." for column in columns if column.meaning]
    if "spots" in keys and _kept(entries[0]) is None:
        legend.append(detail_in_words(entries[0]["detail"]))
    names = [printable(name) for name in short_names(entries)]
    fitted = [shortened(name, _WIDTH - sum(widths) - _PADDING * len(keys) - 2) for name in names]
    names = fitted if len(set(fitted)) == len(set(names)) else names  # they must stay distinct
    return Table(
        printable(title),
        [("Method" if "method" in entries[0] else "Image") + "\nbetter if", *headers],
        [[name, *map(str.rjust, row, widths)] for name, row in zip(names, rows, strict=True)],
        legend,
    )


def _kept(entry: Entry) -> float | None:
    return headline_kept(entry.get("detail", ()))


def _cell(entry: Entry, key: str) -> str:
    value = _kept(entry) if key == "spots" else entry.get(key, entry["metrics"].get(key))
    if value is None:
        return "inf" if key == "psnr" and entry["metrics"]["mse"] == 0 else "-"
    return format(value, form) if (form := _COLUMNS[key].form) else rounded(value)
