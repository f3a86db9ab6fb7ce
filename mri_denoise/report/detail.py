"""A report's `detail` in words."""

from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]

HEADLINE_DIAMETER = 2.5  # where there is room for only one figure


def detail_in_words(rows: Rows) -> str:
    """One line, for the terminal and for pictures."""
    measured = [row for row in rows if row["kept"] is not None]
    if not measured:
        return f"Detail was not measured: {rows[0]['reason']}."
    shares = ", ".join(f"{row['kept']:.0%} at {row['diameter']:g}" for row in measured)
    fewest = min(row["spots"] for row in measured)
    rough = f" (rough: as few as {fewest} of a size fit)" * (fewest < 8)
    return f"Contrast kept of faint (3σ) spots: {shares} voxels wide{rough}"


def headline_kept(rows: Rows) -> float | None:
    return next((row["kept"] for row in rows if row["diameter"] == HEADLINE_DIAMETER), None)
