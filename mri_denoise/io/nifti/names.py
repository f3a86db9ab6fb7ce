"""What NIfTI file names say. Extensions match in any case."""

from pathlib import Path

SINGLE = (".nii.gz", ".nii")
PAIR = (".hdr.gz", ".hdr", ".img.gz", ".img")


def split_name(path: Path) -> tuple[str, str]:
    """The name without its NIfTI extension, and that extension in lower case ('' if none)."""
    for suffix in SINGLE + PAIR:
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], suffix
    return path.name, ""


def is_nifti(path: Path) -> bool:
    return bool(split_name(path)[1])


def is_single_file(path: Path) -> bool:
    return split_name(path)[1] in SINGLE


def is_compressed(path: Path) -> bool:
    return path.name.lower().endswith(".gz")


def member_files(path: Path) -> tuple[Path, ...]:
    """The file itself, or the header and image of the pair that it belongs to."""
    if split_name(path)[1] not in PAIR:
        return (path,)
    return _partner(path, ".hdr"), _partner(path, ".img")


def _partner(path: Path, kind: str) -> Path:
    stem, suffix = split_name(path)
    if suffix.startswith(kind):
        return path
    endings = (kind, kind + ".gz", kind.upper(), kind.upper() + ".GZ", kind.upper() + ".gz")
    candidates = [path.with_name(stem + ending) for ending in endings]
    return next((candidate for candidate in candidates if candidate.exists()), candidates[0])
