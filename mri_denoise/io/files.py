"""One image from a path and one image to a path, whatever the format."""

import os
import warnings
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from mri_denoise.errors import InputError, UsageError
from mri_denoise.io.atomic import Stage, staged
from mri_denoise.io.dicom.detect import may_be_dicom
from mri_denoise.io.dicom.records import PRODUCT, DicomSource
from mri_denoise.io.names import is_compressed, is_image_file, is_single_file
from mri_denoise.io.nifti.read import NiftiScan
from mri_denoise.io.nifti.write import write_nifti
from mri_denoise.io.paths import why_unreadable
from mri_denoise.io.targets import check_targets
from mri_denoise.io.volume import Scan, Volume
from mri_denoise.version import __version__


def scans_among(files: Iterable[Path]) -> list[Scan]:
    """The NIfTI images and DICOM series that these files make up. Other files are passed over."""
    files = list(files)
    # Both halves of a pair give the same scan.
    scans: list[Scan] = list(dict.fromkeys(NiftiScan.at(f) for f in files if is_image_file(f)))
    if dicom := [f for f in files if not is_image_file(f) and may_be_dicom(f)]:
        from mri_denoise.io.dicom.scan import dicom_scans  # pydicom is slow to import

        scans += dicom_scans(dicom)
    return scans


def load(path: str | os.PathLike[str]) -> Volume:
    """Read a NIfTI file, a DICOM file, or a folder that holds one image.

    A DICOM file means that file alone. The echoes of a DICOM series lie along the fourth axis.
    """
    path = Path(path)
    if problem := why_unreadable(path):
        raise InputError(problem)
    files = sorted(f for f in path.rglob("*") if f.is_file()) if path.is_dir() else [path]
    scans = scans_among(files)
    usable = [scan for scan in scans if scan.skip_reason is None]
    if len(usable) == 1:
        return usable[0].load()
    if not usable:
        raise InputError(
            f"{path}: {scans[0].skip_reason if scans else 'not a NIfTI or DICOM image.'}"
        )
    if usable[0].echo_group and len({scan.echo_group for scan in usable}) == 1:
        from mri_denoise.io.dicom.read import joined_echoes

        if echoes := joined_echoes([scan.load() for scan in usable]):
            return echoes
    names = ", ".join(scan.name for scan in usable[:4]) + ", …" * (len(usable) > 4)
    raise InputError(f"{path}: holds {len(usable)} images ({names}), where one is needed.")


def save(
    image: Volume | np.ndarray,
    path: str | os.PathLike[str],
    *,
    like: Volume | None = None,
    overwrite: bool = False,
) -> None:
    """Write a Volume, or an array on the grid of `like`, whole or not at all.

    A path ending in .nii or .nii.gz gets float32 NIfTI with the source's header. For an image
    read from DICOM, any other path names a folder for a derived series.
    """
    path = Path(path)
    volume = image if isinstance(image, Volume) else _on_grid(np.asarray(image), like)
    as_dicom = isinstance(volume.source, DicomSource) and not is_image_file(path)
    if not (as_dicom or is_single_file(path)):
        raise UsageError(f"{path}: the name must end in .nii or .nii.gz.")
    if os.path.lexists(path) and not overwrite:
        raise UsageError(f"{path} exists. Pass overwrite=True to replace it.")
    if as_dicom:
        _check_replaceable(path, volume)
    with staged() as stage:
        if as_dicom:
            notes = stage_dicom(stage, volume, path, derivation=f"{PRODUCT} {__version__}")
        else:
            notes = stage_nifti(stage, volume, path)
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=2)


def stage_dicom(stage: Stage, volume: Volume, folder: Path, *, derivation: str) -> list[str]:
    """Stage a derived series, which will replace `folder`. Returns warnings."""
    from mri_denoise.io.dicom.write import write_dicom

    return write_dicom(volume, stage.folder(folder), derivation=derivation)


def stage_nifti(stage: Stage, volume: Volume, path: Path, *, keep_dtype: bool = False) -> list[str]:
    """Stage a NIfTI output, gzipped if its name says so. Returns warnings."""
    compress = is_compressed(path)
    notes = write_nifti(volume, stage.file(path), compress=compress, keep_dtype=keep_dtype)
    if isinstance(volume.source, DicomSource):
        if volume.source.diffusion:
            notes.append(
                "this is a diffusion series, and no b-values or b-vectors are written with NIfTI. "
                "To keep them, write DICOM and convert that."
            )
        if keep_dtype and volume.storage is None:
            notes.append("the frames are scaled differently, so the output is float32.")
    return notes


def is_derived_series(folder: Path) -> bool:
    """Whether a folder holds nothing but DICOM that we denoised, and so may be replaced."""
    held = set(folder.iterdir())
    return held == {file for scan in scans_among(held) if scan.denoised for file in scan.files}


def _check_replaceable(folder: Path, volume: Volume) -> None:
    assert isinstance(volume.source, DicomSource)
    sources = {slice_.frame.file.path for slices in volume.source.volumes for slice_ in slices}
    check_targets([folder], sources, force=True)
    if folder.exists() and not (folder.is_dir() and is_derived_series(folder)):
        raise UsageError(f"{folder} is not an earlier output, and would be lost. Use a new folder.")


def _on_grid(array: np.ndarray, like: Volume | None) -> Volume:
    if like is None:
        return Volume(array, (1.0,) * min(array.ndim, 3), np.eye(4))
    if array.shape[:3] != like.data.shape[:3]:
        raise UsageError(
            f"the array's shape {array.shape} is not that of `like`, {like.data.shape}."
        )
    return replace(like, data=array)
