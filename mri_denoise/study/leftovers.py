"""Removing the hidden partial files that a killed process could not."""

import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mri_denoise.io.atomic import PARTIAL_PREFIX, remove


def remove_leftovers(targets: Iterable[Path]) -> None:
    """Only those that stand in for these targets: other runs may be at work in the same folders."""
    stems: dict[Path, set[str]] = {}
    for target in targets:
        stems.setdefault(target.parent, set()).add(target.name)
    for folder, wanted in stems.items():
        with suppress(OSError):
            for path in list(folder.glob(PARTIAL_PREFIX + "*")):
                stem = path.name.rpartition("-")[0]
                if stem in wanted:
                    # Renamed first, so that no owner that lives can publish half a series.
                    remove(path.rename(folder / f"{stem}-{secrets.token_hex(8)}"))
