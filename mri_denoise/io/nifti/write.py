"""Writing a single-file NIfTI that keeps all of its source's header but the voxel type."""

from contextlib import nullcontext
from pathlib import Path

import numpy as np
from isal import igzip
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from mri_denoise.io.nifti import header as fields
from mri_denoise.io.nifti.read import CHUNK_VOXELS
from mri_denoise.io.volume import Volume, to_stored

_NIFTI1_LONGEST_AXIS = 32767


def write_nifti(
    volume: Volume, path: Path, *, compress: bool, keep_dtype: bool = False
) -> list[str]:
    """Write float32 (complex64), or with `keep_dtype` the source's type and scaling.

    Returns warnings. The write is not atomic: give it a staged path.
    """
    header = _output_header(volume, keep_dtype)
    dtype, (slope, intercept) = header.get_data_dtype(), fields.scaling(header)
    voxels = volume.data.reshape(-1, order="F")
    clipped = 0
    with (
        path.open("wb") as raw,
        igzip.IGzipFile("", "wb", 1, raw, mtime=0) if compress else nullcontext(raw) as stream,
    ):
        header.write_to(stream)
        stream.write(bytes(int(header["vox_offset"]) - stream.tell()))
        for start in range(0, voxels.size, CHUNK_VOXELS):
            part = voxels[start : start + CHUNK_VOXELS]
            if dtype.kind in "iu":
                limits = np.iinfo(dtype)
                part, count = to_stored(part, slope, intercept, limits.min, limits.max)
                clipped += count
            elif (slope, intercept) != (1, 0):
                part = (part - intercept) / slope
            stream.write(part.astype(dtype, copy=False).tobytes())
    return [f"{clipped:,} voxels were clipped to the range of {dtype.name}."] if clipped else []


def _output_header(volume: Volume, keep_dtype: bool) -> fields.Header:
    inherited = isinstance(volume.source, Nifti1Header)
    header = _inherited_header(volume.source) if inherited else _new_header(volume)
    if not inherited or header.get_data_shape()[:4] != volume.data.shape:
        pixdim = header["pixdim"].copy()
        header.set_data_shape(volume.data.shape)
        header["pixdim"] = pixdim
    if keep_dtype and volume.storage:
        header.set_data_dtype(volume.storage.dtype)
        header["scl_slope"], header["scl_inter"] = volume.storage.slope, volume.storage.intercept
    elif not (keep_dtype and inherited):
        header.set_data_dtype(np.complex64 if np.iscomplexobj(volume.data) else np.float32)
        header["scl_slope"], header["scl_inter"] = 1, 0
    header["magic"] = header.single_magic
    header["vox_offset"] = header.single_vox_offset + header.extensions.get_sizeondisk()
    return header


def _inherited_header(source: fields.Header) -> fields.Header:
    """A single-file header of the source's NIfTI version, in this machine's byte order."""
    header_class = Nifti2Header if isinstance(source, Nifti2Header) else Nifti1Header
    stored = source.structarr
    native = stored.astype(stored.dtype.newbyteorder("="))
    return header_class(native.tobytes(), "=", check=False, extensions=source.extensions)


def _new_header(volume: Volume) -> fields.Header:
    too_long = max(volume.data.shape) > _NIFTI1_LONGEST_AXIS
    header: fields.Header = Nifti2Header() if too_long else Nifti1Header()
    header.set_qform(volume.affine, code="scanner")
    header.set_sform(volume.affine, code="scanner")
    header["pixdim"][1 : len(volume.spacing) + 1] = volume.spacing
    header["pixdim"][4] = volume.time_step or 1.0
    header.set_xyzt_units("mm", "sec" if volume.time_step else "unknown")
    return header
