"""What is drawn on a sheet's panels: directions, the detail's outline, and profiles."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mri_denoise.report.planes import Box, Plane, middle_row
from mri_denoise.report.sheet import ACCENT, FAINT

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def mark_edges(axes: "Axes", plane: Plane) -> None:
    """The anatomical directions at a panel's left and top."""
    places = ((0.01, 0.5, "left", "center"), (0.5, 0.99, "center", "top"))
    backing = {"facecolor": "black", "alpha": 0.6, "linewidth": 0, "pad": 1}
    style: dict[str, Any] = {"color": ACCENT, "bbox": backing, "transform": axes.transAxes}
    for letter, (x, y, across, down) in zip(plane.edges, places, strict=False):
        axes.text(x, y, letter, ha=across, va=down, **style)


def mark_box(axes: "Axes", box: Box) -> None:
    top, bottom, left, right = (end - 0.5 for side in box for end in (side.start, side.stop))
    outline = [left, right, right, left, left], [top, top, bottom, bottom, top]
    axes.plot(*outline, color=ACCENT, linewidth=0.8, scalex=False, scaley=False)


def mark_row(axes: "Axes", box: Box) -> None:
    """Ticks at both ends of the detail's middle row, which leave its voxels in view."""
    row = middle_row(box) - box[0].start
    for start in (0.0, 0.96):
        axes.axhline(row, start, start + 0.04, color=ACCENT, linewidth=2)


def explain(axes: "Axes", caption: str) -> None:
    """A graph's caption below it, and its legend above."""
    axes.set_xlabel(caption, color=FAINT, size=10)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.93), ncols=3, frameon=False)


def plot_profile(
    axes: "Axes",
    plane: Plane,
    row: np.ndarray,
    colour: str,
    part: slice = slice(None),
    label: str | None = None,
) -> None:
    """Values against mm. Only the accent is drawn bold, so that the other line shows beside it."""
    places = (np.arange(len(row)) * plane.steps[1])[part]
    marker = "." if len(places) < 16 else ""
    width = 1.4 if colour == ACCENT else 0.9
    axes.plot(places, row[part], color=colour, linewidth=width, marker=marker, label=label)
