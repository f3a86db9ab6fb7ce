"""Stored voxels to values and back, in pieces, so that memory holds the result and little else."""

import math
from pathlib import Path
from typing import IO

import numpy as np

from mri_denoise.errors import InputError
from mri_denoise.io.volume import Storage, allocate, to_stored

_CHUNK_VOXELS = 1 << 19


def read_voxels(
    stream: IO[bytes], shape: tuple[int, ...], storage: Storage, exact: bool, path: Path
) -> np.ndarray:
    count, size = math.prod(shape), storage.dtype.itemsize
    voxels = allocate((count,), memory_dtype(storage, exact), path)
    for start in range(0, count, _CHUNK_VOXELS):
        part = voxels[start : start + _CHUNK_VOXELS]
        raw = stream.read(part.size * size)
        if len(raw) < part.size * size:
            found = start + len(raw) // size
            raise InputError(
                f"{path}: truncated, with {found:,} of {count:,} voxels. Copy it again."
            )
        rescale(np.frombuffer(raw, storage.dtype), storage, part, path)
    return voxels.reshape(shape, order="F")


def rescale(stored: np.ndarray, storage: Storage, out: np.ndarray, path: Path) -> None:
    try:
        with np.errstate(over="raise", invalid="ignore"):
            scaled = _is_scaled(storage)
            out[...] = stored * np.float64(storage.slope) + _offset(storage) if scaled else stored
    except FloatingPointError as error:
        raise InputError(f"{path}: values too large for float32. Rescale them.") from error


def memory_dtype(storage: Storage, exact: bool = False) -> np.dtype:
    stored = storage.dtype
    double = exact and (_is_scaled(storage) or not np.can_cast(stored, np.complex64))
    if stored.kind == "c":
        return np.dtype(np.complex128 if double else np.complex64)
    return np.dtype(np.float64 if double and stored.itemsize > 2 else np.float32)


def write_voxels(stream: IO[bytes], data: np.ndarray, storage: Storage) -> list[str]:
    """Returns warnings."""
    dtype, slope, intercept = storage
    voxels, clipped = data.reshape(-1, order="F"), 0
    for start in range(0, voxels.size, _CHUNK_VOXELS):
        part = voxels[start : start + _CHUNK_VOXELS]
        if dtype.kind in "iu":
            limits = np.iinfo(dtype)
            part, count = to_stored(part, slope, intercept, limits.min, limits.max)
            clipped += count
        elif _is_scaled(storage):
            part = (part - _offset(storage)) / slope
        stream.write(part.astype(dtype, copy=False).tobytes())
    return [f"{clipped:,} voxels were clipped to the range of {dtype.name}."] if clipped else []


def _is_scaled(storage: Storage) -> bool:
    return (storage.slope, storage.intercept) != (1, 0)


def _offset(storage: Storage) -> complex:
    """nifti1.h scales real and imaginary parts alike. (nibabel offsets only the real part.)"""
    return storage.intercept * (1 + 1j) if storage.dtype.kind == "c" else storage.intercept
