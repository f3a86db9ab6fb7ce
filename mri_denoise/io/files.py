"""One image from a path and one image to a path, whatever the format."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mri_denoise.errors import InputError, UsageError
from mri_denoise.io.atomic import Stage, staged
from mri_denoise.io.nifti.names import is_compressed, is_nifti, is_single_file
from mri_denoise.io.nifti.read import NiftiScan
from mri_denoise.io.nifti.write import write_nifti
from mri_denoise.io.volume import Scan, Volume


def scans_among(files: Iterable[Path]) -> list[Scan]:
    """The NIfTI images and DICOM series that these files make up. Other files are passed over."""
    files = list(files)
    # Both halves of a pair give the same scan.
    scans: list[Scan] = list(dict.fromkeys(NiftiScan.at(f) for f in files if is_nifti(f)))
    return scans


def load(path: str | os.PathLike[str]) -> Volume:
    """Read a NIfTI file, a DICOM file, or a folder that holds one image."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or folder.")
    files = sorted(f for f in path.rglob("*") if f.is_file()) if path.is_dir() else [path]
    scans = scans_among(files)
    usable = [scan for scan in scans if scan.skip_reason is None]
    if len(usable) == 1:
        return usable[0].load()
    if usable:
        raise InputError(f"{path}: holds {len(usable)} images, where one is needed.")
    raise InputError(f"{path}: {scans[0].skip_reason if scans else 'not NIfTI or DICOM.'}")


def save(
    image: Volume | np.ndarray,
    path: str | os.PathLike[str],
    *,
    like: Volume | None = None,
    overwrite: bool = False,
) -> None:
    """Write a Volume, or an array on the grid of `like`, whole or not at all.

    A path ending in .nii or .nii.gz gets float32 NIfTI with the source's header.
    """
    path = Path(path)
    if not is_single_file(path):
        raise UsageError(f"{path}: the name must end in .nii or .nii.gz.")
    if os.path.lexists(path) and not overwrite:
        raise UsageError(f"{path} exists. Pass overwrite=True to replace it.")
    volume = image if isinstance(image, Volume) else _on_grid(np.asarray(image), like)
    with staged() as stage:
        stage_nifti(stage, volume, path)


def stage_nifti(stage: Stage, volume: Volume, path: Path, *, keep_dtype: bool = False) -> list[str]:
    """Stage a NIfTI output, gzipped if its name says so. Returns warnings."""
    compress = is_compressed(path)
    return write_nifti(volume, stage.file(path), compress=compress, keep_dtype=keep_dtype)


def _on_grid(array: np.ndarray, like: Volume | None) -> Volume:
    if like is None:
        return Volume(array, (1.0,) * min(array.ndim, 3), np.eye(4))
    if array.shape[:3] != like.data.shape[:3]:
        raise UsageError(
            f"the array's shape {array.shape} is not that of `like`, {like.data.shape}."
        )
    return replace(like, data=array)
