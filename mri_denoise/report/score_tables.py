"""A comparison's scores in words: tables that fit 80 columns, and captions for pictures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from mri_denoise.io.paths import absolute
from mri_denoise.report.envelope import Entry
from mri_denoise.report.text import printable, rounded, shortened

_WIDTH, _PADDING = 78, 3  # of a table, and of each column
_HEADINGS = {
    "psnr": "PSNR dB",
    "gain": "Gain dB",
    "ssim": "SSIM",
    "rmse": "RMSE",
    "bias": "Bias",
    "edge_correlation": "Edges",
    "estimated_gain": "Est. gain dB",
    "noise_after": "Noise out",
    "mean_shift": "Shift",
    "residual_over_sigma": "Removed/σ",
    "residual_edge_correlation": "Anatomy",
    "contrast_before": "Before",
    "contrast": "Contrast",
    "cir": "CIR %",
    "adjusted_cir": "Adjusted CIR %",
    "seconds": "Seconds",
}
_FORMATS = {
    **dict.fromkeys(("psnr", "gain", "estimated_gain", "seconds"), "z.2f"),
    **dict.fromkeys(("residual_over_sigma", "residual_edge_correlation"), "z.2f"),
    **dict.fromkeys(("edge_correlation", "contrast_before", "contrast"), "z.3f"),
    **dict.fromkeys(("cir", "adjusted_cir"), "+z.1f"),
    "ssim": "z.4f",
    "mean_shift": "+z.1%",
}
_RESIDUAL = ("residual_over_sigma", "residual_edge_correlation")


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[str]]


def score_tables(entries: Sequence[Entry]) -> Iterator[Table]:
    """For the entries of one comparison. Those that failed have no row."""
    entries = [entry for entry in entries if entry["status"] == "ok"]
    if not entries:
        return
    first = entries[0]
    against = f"Against {first.get('reference')}"
    sigma = f"sigma {first.get('sigma', 0):.4g}"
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
        yield _table(title, entries, ("gain", "psnr", "ssim", "edge_correlation", "seconds"))
    else:
        title = f"{first['input']} ({sigma}), by estimated error"
        yield _table(title, entries, ("estimated_gain", *_RESIDUAL, "seconds"))
    if "contrast" in first["metrics"]:
        change = ("contrast_before", "contrast", "cir", "adjusted_cir")
        yield _table("Contrast", entries, change if "cir" in first["metrics"] else ("contrast",))


def caption(entry: Entry) -> str:
    """The one or two figures that say most."""
    metrics = entry["metrics"]
    if "psnr" in metrics:
        text = f"{_cell(entry, 'psnr')} dB, SSIM {_cell(entry, 'ssim')}"
    elif "estimated_gain" in metrics:
        text = f"est. gain {_cell(entry, 'estimated_gain')} dB"
    else:
        text = f"removed {_cell(entry, 'residual_over_sigma')} σ" if metrics else ""
    return f"{text}, {_cell(entry, 'seconds')} s" if "seconds" in entry else text


def short_names(entries: Sequence[Entry]) -> list[str]:
    """Methods with their rank, or paths less the folders that they share."""
    if "method" in entries[0]:
        return [f"{e['rank']}. " * bool(e["rank"]) + e["method"]["name"] for e in entries]
    paths = [absolute(Path(entry["input"])) for entry in entries]
    shared = set.intersection(*(set(path.parents) for path in paths))
    return [str(Path(*path.parts[len(shared) :])) for path in paths]


def _table(title: str, entries: Sequence[Entry], keys: Sequence[str]) -> Table:
    columns = [_HEADINGS[key] for key in keys]
    rows = [[_cell(entry, key) for key in keys] for entry in entries]
    widths = [max(map(len, cells)) for cells in zip(columns, *rows, strict=True)]
    names = [printable(name) for name in short_names(entries)]
    fitted = [shortened(name, _WIDTH - sum(widths) - _PADDING * len(keys) - 2) for name in names]
    names = fitted if len(set(fitted)) == len(set(names)) else names  # better wide than mistaken
    return Table(
        printable(title),
        ["Method" if "method" in entries[0] else "Image", *map(str.rjust, columns, widths)],
        [[name, *map(str.rjust, row, widths)] for name, row in zip(names, rows, strict=True)],
    )


def _cell(entry: Entry, key: str) -> str:
    value = entry.get(key, entry["metrics"].get(key))
    if value is None:
        return "inf" if key == "psnr" and entry["metrics"]["mse"] == 0 else "-"
    return format(value, _FORMATS[key]) if key in _FORMATS else rounded(value)
