"""Reading NIfTI voxels in pieces, so that memory holds the result and little else."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, ClassVar, cast

import numpy as np
from isal import igzip, isal_zlib

from mri_denoise.errors import InputError
from mri_denoise.io.names import member_files, split_name
from mri_denoise.io.nifti import header as fields
from mri_denoise.io.volume import Scan, Volume, allocate

CHUNK_VOXELS = 1 << 19
_GZIP_MAGIC = b"\x1f\x8b\x08"


@dataclass(frozen=True)
class NiftiScan(Scan):
    format: ClassVar[str] = "nifti"

    @classmethod
    def at(cls, path: Path) -> "NiftiScan":
        files = member_files(path)
        return cls(path=files[0], files=files, name=split_name(path)[0])

    def header(self) -> fields.Header:
        with _opened(self.files[0]) as stream:
            return fields.read_header(stream, self.path)

    def load(self, *, exact: bool = False) -> Volume:
        header = self.header()
        if not header.is_single and len(self.files) == 1:
            raise InputError(f"{self.path}: the header of a pair. Name it .hdr, beside its .img.")
        shape = fields.image_shape(header, self.path)
        spacing = fields.spacing_mm(header, shape, self.path)
        path = self.files[0 if header.is_single else -1]
        with _opened(path) as stream:
            voxels = _read_voxels(stream, header, math.prod(shape), exact, path)
        data = voxels.reshape(shape, order="F")
        affine = fields.affine_mm(header)
        return Volume(data, spacing, affine, header, fields.time_step_seconds(header))


@contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    """Open by content, since files are often gzipped or unzipped without being renamed."""
    try:
        with path.open("rb") as raw:
            zipped = raw.read(3) == _GZIP_MAGIC
            raw.seek(0)
            yield cast(IO[bytes], igzip.IGzipFile(fileobj=raw)) if zipped else raw
    except EOFError as error:
        raise InputError(f"{path}: the compressed data is truncated. Copy it again.") from error
    except (igzip.BadGzipFile, isal_zlib.error) as error:  # type: ignore[misc]
        raise InputError(f"{path}: the compressed data is damaged ({error}).") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from error


def _read_voxels(
    stream: IO[bytes], header: fields.Header, count: int, exact: bool, path: Path
) -> np.ndarray:
    stored = fields.stored_dtype(header, path)
    slope, intercept = fields.scaling(header)
    stream.seek(fields.data_offset(header, path))
    voxels = allocate((count,), _memory_dtype(stored, exact, (slope, intercept) != (1, 0)), path)
    for start in range(0, count, CHUNK_VOXELS):
        part = voxels[start : start + CHUNK_VOXELS]
        raw = stream.read(part.size * stored.itemsize)
        if len(raw) < part.size * stored.itemsize:
            found = start + len(raw) // stored.itemsize
            raise InputError(
                f"{path}: truncated, with {found:,} of {count:,} voxels. Copy it again."
            )
        values = np.frombuffer(raw, stored)
        try:
            with np.errstate(over="raise", invalid="ignore"):
                scaled = (slope, intercept) != (1, 0)
                part[:] = values * np.float64(slope) + intercept if scaled else values
        except FloatingPointError as error:
            raise InputError(f"{path}: values too large for float32. Rescale them.") from error
    stream.read(1)  # reaching the end is what makes gzip verify its checksum
    return voxels


def _memory_dtype(stored: np.dtype, exact: bool, scaled: bool) -> np.dtype:
    double = exact and (scaled or not np.can_cast(stored, np.complex64))
    if stored.kind == "c":
        return np.dtype(np.complex128 if double else np.complex64)
    return np.dtype(np.float64 if double and stored.itemsize > 2 else np.float32)
