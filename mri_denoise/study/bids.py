"""Reading a BIDS dataset: where it starts, what in it is a scan, and what a scan inherits."""

import json
import os
import re
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

from mri_denoise.errors import InputError
from mri_denoise.io.names import split_name, with_ending
from mri_denoise.io.paths import absolute

DESCRIPTION = "dataset_description.json"
ASL_CONTEXT = "aslcontext.tsv"
GENERATOR = "mri-denoise"

_MR_DATATYPES = ("anat", "func", "dwi", "perf")
_DEPTH = 3  # sub-01/ses-01/anat


def dataset_of(folder: Path) -> Path | None:
    """The dataset that this folder is, or that it is a subject, session or data type of."""
    if (folder / DESCRIPTION).is_file() and subject_folders(folder):
        return folder
    place = absolute(folder)
    for up, subject in enumerate([place, *place.parents][:_DEPTH], 1):
        if subject.name.startswith("sub-") and (subject.parent / DESCRIPTION).is_file():
            return Path(os.path.normpath(folder.joinpath(*[".."] * up)))
    return None


def subject_folders(dataset: Path) -> list[Path]:
    return sorted(path for path in dataset.glob("sub-*") if path.is_dir())


def skip_reason(dataset: Path, image: Path) -> str | None:
    """Why its place in the dataset, or its metadata, rules an image out."""
    stem, extension = split_name(image)
    datatype = image.absolute().parent.name
    if datatype == "fmap":
        return "a field map."
    if not (extension and datatype in _MR_DATATYPES and re.fullmatch(r"sub-.+_[^_-]+", stem)):
        return "not an MR image with a BIDS name."
    if _volume_types(dataset, absolute(image).relative_to(absolute(dataset))) == {b"cbf"}:
        return f"a computed map: its {ASL_CONTEXT} lists only cbf."
    return None


def inherited(dataset: Path, source: Path, ending: str) -> list[Path]:
    """The files that apply to `source`, a path within the dataset, the most general first.

    `ending` is an extension, such as .json, or ASL_CONTEXT.
    """
    *entities, suffix = split_name(source)[0].split("_")
    if ending == ASL_CONTEXT and suffix != "asl":
        return []
    wanted = ending if ending == ASL_CONTEXT else suffix + ending
    folders = [dataset / level for level in reversed(source.parents)]
    return [
        folder / "_".join((*keys, last))
        for folder in folders
        for *keys, last in _names_in(folder.absolute(), folder.stat().st_mtime_ns)
        if last == wanted and set(keys) <= set(entities)
    ]


def asl_context(image: Path) -> Path:
    """Where an image's table of volume types belongs. BIDS's x_asl.nii has x_aslcontext.tsv."""
    has_suffix = split_name(image)[0].rpartition("_")[2] == "asl"
    return with_ending(image, "context.tsv" if has_suffix else "_" + ASL_CONTEXT)


def merged(sidecars: Iterable[Path]) -> dict[str, Any]:
    return {key: value for path in sidecars for key, value in _read_object(path).items()}


def description_of(dataset: Path) -> dict[str, Any]:
    """Empty if it is missing or damaged."""
    try:
        return _read_object(dataset / DESCRIPTION)
    except (InputError, OSError):
        return {}


def is_our_derivative(folder: Path) -> bool:
    try:
        return description_of(folder)["GeneratedBy"][0]["Name"] == GENERATOR
    except (LookupError, TypeError):
        return False


def to_json(content: dict[str, Any]) -> bytes:
    return (json.dumps(content, indent=2) + "\n").encode()


def _volume_types(dataset: Path, source: Path) -> set[bytes]:
    try:
        tables = inherited(dataset, source, ASL_CONTEXT)
        return set(tables[-1].read_bytes().split()[1:]) if tables else set()
    except OSError:  # planning its sidecars fails the scan, and says why
        return set()


@lru_cache(maxsize=2 * (_DEPTH + 1))
def _names_in(folder: Path, modified: int) -> list[list[str]]:
    """Cached, or the dataset's top would be listed once for every scan of every subject."""
    names = (path.name.split("_") for path in folder.iterdir() if "." in path.name)
    return sorted(names, key=lambda parts: (len(parts), parts))


def _read_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error}).") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: not a JSON object.")
    return content
