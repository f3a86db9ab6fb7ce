"""Outputs that appear whole or not at all."""

import hashlib
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mri_denoise.errors import InputError

PARTIAL_PREFIX = ".mri-denoise-partial-"


class Stage:
    """Hidden partial files for outputs, each beside its target so that a rename publishes it."""

    def __init__(self) -> None:
        self._partials: dict[Path, Path] = {}  # by target
        self._stale: list[Path] = []
        self.latest: Path | None = None  # the target being worked on, to name in an error

    def file(self, target: Path) -> Path:
        """Where to write what will become `target`, or to read it back from."""
        self.latest = target
        target.parent.mkdir(parents=True, exist_ok=True)
        return self._partials.setdefault(target, hidden_beside(target))

    def folder(self, target: Path) -> Path:
        """An empty folder to fill, which will replace `target` and all that it holds."""
        partial = self.file(target)
        partial.mkdir()
        return partial

    def withdraw(self, target: Path) -> None:
        """Have `target` deleted, if it exists, just before the staged outputs appear."""
        self._stale.append(target)

    def __contains__(self, target: Path) -> bool:
        return target in self._partials

    def publish(self) -> None:
        for target, partial in self._partials.items():
            self.latest = target
            _flush(partial)
        for target in self._stale:
            self.latest = target
            target.unlink(missing_ok=True)
        for target, partial in self._partials.items():
            self.latest = target
            _replace(partial, target)

    def discard(self) -> None:
        for partial in self._partials.values():
            remove(partial)


@contextmanager
def staged() -> Iterator[Stage]:
    """Publish the staged outputs, in the order staged, only if the block finishes."""
    stage = Stage()
    try:
        yield stage
        stage.publish()
    except OSError as error:
        raise InputError(f"cannot write {stage.latest}: {error.strerror or error}.") from error
    finally:
        stage.discard()


def remove(path: Path) -> None:
    """Delete a file, link or folder if it is there. A link's target is left alone."""
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def hidden_stem(target: Path) -> str:
    """How its partial files' names start. A digest, since its own may be as long as names get."""
    return PARTIAL_PREFIX + hashlib.sha256(os.fsencode(target.name)).hexdigest()[:16]


def hidden_beside(target: Path) -> Path:
    return target.with_name(f"{hidden_stem(target)}-{secrets.token_hex(8)}")


def _flush(partial: Path) -> None:
    """Force the bytes to disk: a full disk or a quota may only show itself here."""
    for path in partial.rglob("*") if partial.is_dir() else [partial]:
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def _replace(partial: Path, target: Path) -> None:
    if not (partial.is_dir() and os.path.lexists(target)):
        partial.replace(target)
        return
    # A folder cannot be renamed over another, so the old one steps aside until the new one is in.
    old = hidden_beside(target)
    target.rename(old)
    try:
        partial.rename(target)
    except BaseException:
        old.rename(target)
        raise
    remove(old)
