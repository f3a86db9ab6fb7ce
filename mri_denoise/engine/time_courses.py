"""Which volumes may be smoothed together under --fourth-axis time.

In arterial spin labelling the signal is the difference between label and control, which alternate.
Smoothing across them would remove it, so each kind of volume makes a time course of its own.
"""

from collections.abc import Sequence

import numpy as np

_CELLS = 6  # along each axis, for perfusion that is too local to move the whole image's mean
_FEWEST_VOLUMES = 4
# Of the power at one cycle in two volumes over that at the frequencies nearby. Noise gives about 1,
# and passes either limit in a few series of a hundred, at the cost of a little less smoothing.
_WHOLE_IMAGE_RATIO, _CELL_RATIO = 8.0, 3.0
_MOST_M0 = 4  # at either end
_APART = 6.0  # in robust deviations: a volume this far from the next of its kind is another kind
_SAME_NOISE = 1.3  # sigmas within this ratio lose under 0.2 dB by sharing their median


def volume_kinds(volumes: np.ndarray) -> list[str]:
    """For a series (t, z, y, x) that alternates: "even", "odd" or "m0" for each. Else empty."""
    if len(volumes) < _FEWEST_VOLUMES:
        return []
    means = np.array([_cell_means(volume) for volume in volumes])
    brightness = np.abs(np.median(means, axis=0))
    means = means[:, brightness >= brightness.mean() / 2]
    course = means.mean(axis=1)
    first, stop = _count_m0(course), len(course) - _count_m0(course[::-1])
    if stop - first < _FEWEST_VOLUMES or not _alternates(means[first:stop]):
        return []
    return [("even", "odd")[t % 2] if first <= t < stop else "m0" for t in range(len(course))]


def time_courses(kinds: Sequence[str], sigmas: np.ndarray) -> list[list[int]]:
    """The volumes of each kind, cut where the noise changes, as it does between joined runs."""
    courses: list[list[int]] = []
    latest: dict[str, list[int]] = {}
    for index in np.flatnonzero(sigmas > 0).tolist():
        kind = kinds[index] if kinds else ""
        course = latest.get(kind)
        if not course or not 1 / _SAME_NOISE < sigmas[index] / sigmas[course[0]] < _SAME_NOISE:
            course = latest[kind] = []
            courses.append(course)
        course.append(index)
    return courses


def _cell_means(volume: np.ndarray) -> np.ndarray:
    """In proportion only: cells at a border may be a voxel narrower."""
    sums = np.where(np.abs(volume) < 1e30, volume, 0)
    for axis, length in enumerate(volume.shape):
        starts = np.unique(np.arange(_CELLS) * length // _CELLS)
        sums = np.add.reduceat(sums, starts, axis, dtype=float)
    return sums.ravel()


def _count_m0(course: np.ndarray) -> int:
    """How many volumes at the start belong to neither the even nor the odd ones after them."""
    steps = np.abs(course[2:] - course[:-2])
    limit = _APART * 1.4826 * np.quantile(steps, 0.5, method="lower")
    apart = np.flatnonzero(steps[: min(_MOST_M0, len(course) - _FEWEST_VOLUMES)] > limit)
    return int(apart[-1]) + 1 if apart.size else 0


def _alternates(means: np.ndarray) -> bool:
    """Second differences leave out drifts and a bolus's slow part, which would leak."""
    count = len(means)
    courses = np.column_stack([means.mean(axis=1), means])
    time = np.arange(count)
    design = np.column_stack([(-1.0) ** time, np.vander(time / count, 1 + (count > 4))])
    fit = np.linalg.lstsq(design, courses, rcond=None)[0]
    rest = np.diff(courses - design @ fit, min(2, count - 3), axis=0)
    variance = np.mean(rest**2, axis=0) / (6 if count > 4 else 2)
    power = count * fit[0] ** 2
    whole = power[0] > _WHOLE_IMAGE_RATIO * variance[0]
    return bool(whole or power[1:].sum() > _CELL_RATIO * variance[1:].sum())
