"""Removing the hidden partial files that a killed process could not."""

import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mri_denoise.io.atomic import PARTIAL_PREFIX, hidden_beside, hidden_stem, remove

_ABANDONED_SECONDS = 600


def remove_leftovers(targets: Iterable[Path], *, shared: bool = False) -> None:
    """Only those of these targets: other runs may be at work in the same folders.

    `shared` targets are written by every task of an array job, so their fresh ones stay.
    """
    by_folder: dict[Path, dict[str, Path]] = {}
    for target in targets:
        by_folder.setdefault(target.parent, {})[hidden_stem(target)] = target
    for folder, wanted in by_folder.items():
        with suppress(OSError):
            for path in list(folder.glob(PARTIAL_PREFIX + "*")):
                if owner := wanted.get(path.name.rpartition("-")[0]):
                    _remove(path, owner, shared)


def _remove(partial: Path, target: Path, shared: bool) -> None:
    with suppress(OSError):
        if not shared or time.time() - partial.lstat().st_mtime > _ABANDONED_SECONDS:
            # Renamed first, so that no owner that lives can publish half a series.
            remove(partial.rename(hidden_beside(target)))
