"""What the names of NIfTI and MGH files say. Extensions match in any case."""

from pathlib import Path

MGH = (".mgz", ".mgh.gz", ".mgh")
SINGLE = (".nii.gz", ".nii", *MGH)
PAIR = (".hdr.gz", ".hdr", ".img.gz", ".img")
WRITABLE = ".nii, .nii.gz, .mgz or .mgh"  # as messages list them


def split_name(path: Path) -> tuple[str, str]:
    """The name without its image extension, and that extension in lower case ('' if none)."""
    for suffix in SINGLE + PAIR:
        if path.name.lower().endswith(suffix):
            return path.name[: -len(suffix)], suffix
    return path.name, ""


def is_image_file(path: Path) -> bool:
    """Whether the name is that of a NIfTI or MGH file. DICOM is told by its content."""
    return bool(split_name(path)[1])


def is_mgh(path: Path) -> bool:
    return split_name(path)[1] in MGH


def is_single_file(path: Path) -> bool:
    return split_name(path)[1] in SINGLE


def is_compressed(path: Path) -> bool:
    return path.name.lower().endswith((".gz", ".mgz"))


def with_ending(image: Path, ending: str) -> Path:
    return image.with_name(split_name(image)[0] + ending)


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
