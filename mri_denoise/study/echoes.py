"""Which scans --fourth-axis channels couples."""

import re
from collections.abc import Callable, Hashable, Sequence

from mri_denoise.errors import InputError
from mri_denoise.io.nifti.header import image_shape
from mri_denoise.io.nifti.read import NiftiScan
from mri_denoise.pipeline.job import Item, Job
from mri_denoise.pipeline.settings import Settings

_ECHO = re.compile(r"_(?:echo-?|e)\d+(?=_|$)", re.IGNORECASE)  # as BIDS and dcm2niix name them


def jobs_of(items: Sequence[Item], settings: Settings) -> list[Job]:
    return _coupled(items) if settings.fourth_axis == "channels" else [(item,) for item in items]


def _coupled(items: Sequence[Item]) -> list[Job]:
    """The echoes of each acquisition together; failing that, the 3-D files that were named.

    Scans that merely share a folder and a grid stay apart: they may be of different people.
    """
    jobs = _grouped(items, _acquisition)
    named = [job for job in jobs if all(map(_is_named_volume, job))]
    if all(len(job) > 1 for job in named):
        return jobs
    together = tuple(item for job in named for item in job)
    return [together, *(job for job in jobs if job not in named)]


def _grouped(items: Sequence[Item], key: Callable[[Item], Hashable]) -> list[Job]:
    groups: dict[Hashable, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return [tuple(group) for group in groups.values()]


def _acquisition(item: Item) -> Hashable:
    scan = item.scan
    if scan.format == "nifti" and _ECHO.search(scan.name):
        return scan.path.parent, _ECHO.sub("", scan.name)
    return scan.echo_group or scan.label


def _is_named_volume(item: Item) -> bool:
    scan = item.scan
    if not (item.named and isinstance(scan, NiftiScan)):
        return False
    try:
        return image_shape(scan.header(), scan.path)[3:] in ((), (1,))
    except InputError:  # it fails when loaded, and the others are not denoised without it
        return True
