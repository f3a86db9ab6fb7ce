"""Reading a BIDS dataset, and naming and describing a derivative of it."""

import json
import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

from mri_denoise.errors import InputError
from mri_denoise.io.names import split_name
from mri_denoise.io.paths import absolute
from mri_denoise.pipeline.job import REPORT_ENDING
from mri_denoise.version import __version__

DESCRIPTION = "dataset_description.json"
DERIVATIVE = Path("derivatives", "mri-denoise")

_GENERATOR = "mri-denoise"
_BIDS_VERSION = "1.10.0"
_LINK = "bids:raw:"
_MR_DATATYPES = ("anat", "func", "dwi", "perf")
_COMPUTED = re.compile(r"_(\w*map|ADC|expADC|FA|colFA)$")
_DEPTH = 3  # sub-01/ses-01/anat
# Diffusion and ASL tools look for these tables under the image's own name, but the BIDS schema
# has no rule for a table with a desc.
_TABLES = ("*_desc-*.bval", "*_desc-*.bvec", "*_desc-*_aslcontext.tsv")
_BEYOND_BIDS = (f"*{REPORT_ENDING}", "*.png", "index.html", *_TABLES)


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


def skip_reason(path: Path) -> str | None:
    stem, extension = split_name(path)
    datatype = path.absolute().parent.name
    if datatype == "fmap":
        return "a field map."
    if not (extension and datatype in _MR_DATATYPES and re.fullmatch(r"sub-.+_[^_-]+", stem)):
        return "not an MR image with a BIDS name."
    return "a computed map, not an acquired image." if _COMPUTED.search(stem) else None


def described(stem: str, word: str) -> str:
    """The name with `word` as its desc, or added to the desc that it has."""
    entities, _, suffix = stem.rpartition("_")
    if "_desc-" in entities:
        return re.sub(r"_desc-[^_]*", lambda found: found[0] + word.title(), stem)
    return f"{entities}_desc-{word}_{suffix}"


def sidecars(dataset: Path, source: Path, target: Path, description: str) -> dict[Path, bytes]:
    """What goes beside `target`, with all that `source`, a path within the dataset, inherits."""
    stem, suffix = split_name(target)[0], split_name(source)[0].rpartition("_")[2]
    metadata: dict[str, Any] = {}
    for path in _inherited(dataset, source, f"{suffix}.json"):
        metadata |= _read_object(path)
    if "IntendedFor" in metadata:
        metadata["IntendedFor"] = _linked(metadata["IntendedFor"], source.parts[0])
    metadata |= {"Description": description, "Sources": [_LINK + source.as_posix()]}
    metadata.setdefault("SkullStripped", False)
    files = {f"{stem}.json": _json(metadata)}
    copies = {f"{suffix}.{kind}": f"{stem}.{kind}" for kind in ("bval", "bvec")}
    if suffix == "asl":
        copies["aslcontext.tsv"] = f"{stem}context.tsv"
    for ending, name in copies.items():
        if nearest := [*_inherited(dataset, source, ending)][-1:]:
            files[name] = nearest[0].read_bytes()
    return {target.with_name(name): content for name, content in files.items()}


def dataset_files(dataset: Path, derivative: Path) -> dict[Path, bytes]:
    """The derivative's own top-level files. They do not depend on which scans a run takes."""
    try:
        name = _read_object(dataset / DESCRIPTION).get("Name")
    except (InputError, OSError):
        name = None
    inside = derivative.resolve().is_relative_to(dataset.resolve())
    link = Path(os.path.relpath(dataset.resolve(), derivative.resolve())).as_posix()
    description = {
        "Name": f"{name or dataset.resolve().name}, denoised",
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": _GENERATOR, "Version": __version__}],
        "DatasetLinks": {"raw": link if inside else dataset.resolve().as_uri()},
    }
    readme = (
        f"MR images denoised by {_GENERATOR}, for research and not for diagnosis.\n"
        f"Each image's sidecar names its source, and its {REPORT_ENDING} file holds the noise\n"
        "that was found, the method and its parameters.\n"
    )
    return {
        derivative / DESCRIPTION: _json(description),
        derivative / "README": readme.encode(),
        derivative / ".bidsignore": "".join(f"{line}\n" for line in _BEYOND_BIDS).encode(),
    }


def is_our_derivative(folder: Path) -> bool:
    try:
        return _read_object(folder / DESCRIPTION)["GeneratedBy"][0]["Name"] == _GENERATOR
    except (InputError, OSError, LookupError, TypeError):
        return False


def _inherited(dataset: Path, source: Path, ending: str) -> Iterator[Path]:
    """Files with this suffix and extension that apply to the image, the most general first."""
    entities = set(split_name(source)[0].split("_")[:-1])
    for level in reversed(source.parents):
        folder = dataset / level
        for *keys, last in _names_in(folder.absolute(), folder.stat().st_mtime_ns):
            if last == ending and entities.issuperset(keys):
                yield folder / "_".join((*keys, last))


@lru_cache(maxsize=2 * (_DEPTH + 1))
def _names_in(folder: Path, modified: int) -> list[list[str]]:
    """Cached, or the dataset's top would be listed once for every scan of every subject."""
    names = (path.name.split("_") for path in folder.iterdir() if "." in path.name)
    return sorted(names, key=lambda parts: (len(parts), parts))


def _linked(paths: Any, subject: str) -> Any:
    """References to files of the source dataset, made to work from the derivative."""
    if isinstance(paths, list):
        return [_linked(path, subject) for path in paths]
    if str(paths).startswith("bids:"):
        return re.sub("^bids::", _LINK, paths)
    return f"{_LINK}{subject}/{paths}"


def _read_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON ({error}).") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: not a JSON object.")
    return content


def _json(content: dict[str, Any]) -> bytes:
    return (json.dumps(content, indent=2) + "\n").encode()
