"""Small DICOM files, made with pydicom alone so that they share no mistakes with the package."""

import shutil
import struct
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pydicom
import pytest
from pydicom import Dataset, FileMetaDataset, uid

from mri_denoise.io.files import scans_among

PATIENT = {"PatientName": "Zyxwv^Qponm", "PatientID": "ID778899", "PatientBirthDate": "19470203"}
ROWS, COLUMNS, STEP = 6, 8, 3.0
AXIAL, SAGITTAL = [1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, -1]


def pixels(*counts, seed=0):
    """Stored values, indexed as DICOM is: (..., row, column)."""
    return np.random.default_rng(seed).integers(1, 4000, (*counts, ROWS, COLUMNS)).astype("<u2")


def item(**values):
    dataset = Dataset()
    with warnings.catch_warnings(action="ignore"):
        dataset.update({key: value for key, value in values.items() if value is not None})
    return dataset


def image(stored, z=0, series=7, **tags):
    """A classic file at the z-th axial position. A tag given as None is left out."""
    defaults = {
        **PATIENT,
        "SOPClassUID": uid.MRImageStorage,
        "SOPInstanceUID": uid.generate_uid(),
        "StudyInstanceUID": "1.2.3",
        "SeriesInstanceUID": f"1.2.3.{series}",
        "FrameOfReferenceUID": "1.2.4",
        "Modality": "MR",
        "ImageType": ["ORIGINAL", "PRIMARY", "OTHER"],
        "SeriesNumber": series,
        "SeriesDescription": "t1",
        "InstanceNumber": z + 1,
        "ImagePositionPatient": [-10, -20, 30 + STEP * z],
        "ImageOrientationPatient": AXIAL,
        "PixelSpacing": [2, 0.5],
        "SliceThickness": 1,
        "RepetitionTime": 2000,
        "Rows": stored.shape[-2],
        "Columns": stored.shape[-1],
        "SamplesPerPixel": 1,
        "PhotometricInterpretation": "MONOCHROME2",
        "BitsAllocated": 8 * stored.itemsize,
        "BitsStored": 8 * stored.itemsize,
        "HighBit": 8 * stored.itemsize - 1,
        "PixelRepresentation": int(stored.dtype.kind == "i"),
        "PixelData": stored.tobytes(),
    }
    return item(**defaults | tags)


def stack(stored, **tags):
    """Classic files for (slice, row, column), or (time, slice, row, column)."""
    flat, slices = stored.reshape(-1, *stored.shape[-2:]), stored.shape[-3]
    return [
        image(one, i % slices, **{"InstanceNumber": i + 1} | tags) for i, one in enumerate(flat)
    ]


def frame(z, *, time=1, slope=1, intercept=0, echo=10.0, component="MAGNITUDE", stack_id="1"):
    frame_type = item(
        FrameType=["ORIGINAL", "PRIMARY", "T1", "NONE"], ComplexImageComponent=component
    )
    return item(
        PlanePositionSequence=[item(ImagePositionPatient=[-10, -20, 30 + STEP * z])],
        FrameContentSequence=[item(TemporalPositionIndex=time, StackID=stack_id)],
        PixelValueTransformationSequence=[item(RescaleSlope=slope, RescaleIntercept=intercept)],
        MREchoSequence=[item(EffectiveEchoTime=echo)],
        MRImageFrameTypeSequence=[frame_type],
    )


def enhanced(stored, frames, **tags):
    shared = item(
        PixelMeasuresSequence=[item(PixelSpacing=[2, 0.5], SliceThickness=1)],
        PlaneOrientationSequence=[item(ImageOrientationPatient=AXIAL)],
    )
    return image(
        stored,
        SOPClassUID=uid.EnhancedMRImageStorage,
        ImageType=["ORIGINAL", "PRIMARY", "T1", "NONE"],
        ImagePositionPatient=None,
        ImageOrientationPatient=None,
        PixelSpacing=[9, 9],  # which the shared group overrides
        NumberOfFrames=len(frames),
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=frames,
        **tags,
    )


def _tiled(stored, down, across):
    blank = np.zeros((down * across - len(stored), ROWS, COLUMNS), stored.dtype)
    tiles = np.concatenate([stored, blank]).reshape(down, across, ROWS, COLUMNS)
    return tiles.transpose(0, 2, 1, 3).reshape(down * ROWS, across * COLUMNS)


def _csa(**fields):
    parts = [b"SV10\4\3\2\1", struct.pack("<2I", len(fields), 77)]
    for name, (vr, values) in fields.items():
        parts.append(struct.pack("<64si4s3i", name.encode(), len(values), vr, 3, len(values), 77))
        parts += [struct.pack("<4i8s", 8, 8, 77, 8, f"{value:<7}".encode()) for value in values]
    return b"".join(parts)


def mosaic(stored, normal=(0, 0, 1), **tags):
    """A Siemens mosaic of five slices, the first of them where `image` puts slice 0."""
    dataset = image(
        _tiled(stored, 3, 3),
        ImageType=["ORIGINAL", "PRIMARY", "M", "MOSAIC"],
        ImagePositionPatient=[-10 - 0.5 * COLUMNS, -20 - 2 * ROWS, 30],
        SpacingBetweenSlices=STEP,
        **tags,
    )
    csa = _csa(NumberOfImagesInMosaic=(b"US", [len(stored)]), SliceNormalVector=(b"FD", normal))
    dataset.private_block(0x29, "SIEMENS CSA HEADER", create=True).add_new(0x10, "OB", csa)
    return dataset


def grid(stored, **tags):
    """A UIH grid of five slices."""
    dataset = image(_tiled(stored, 2, 3), ImagePositionPatient=None, **tags)
    block = dataset.private_block(0x65, "Image Private Header", create=True)
    block.add_new(0x50, "DS", len(stored))
    places = [item(ImagePositionPatient=[-10, -20, 30 + STEP * z]) for z in range(len(stored))]
    block.add_new(0x51, "SQ", places)
    return dataset


def write(folder, datasets, names=None, syntax=uid.ExplicitVRLittleEndian):
    folder.mkdir(parents=True, exist_ok=True)
    start = len(list(folder.iterdir()))
    paths = [folder / name for name in names or (f"IM{start + i:04}" for i in range(len(datasets)))]
    for dataset, path in zip(datasets, paths, strict=True):
        if not getattr(dataset, "file_meta", None):
            dataset.file_meta = FileMetaDataset(item(TransferSyntaxUID=syntax))
        with warnings.catch_warnings(action="ignore"):
            pydicom.dcmwrite(path, dataset, enforce_file_format=True)
    return paths


def scans(folder):
    return scans_among(path for path in folder.rglob("*") if not path.is_dir())


def headers(folder):
    return [pydicom.dcmread(path) for path in sorted(folder.iterdir())]


def pydicom_sample(name):
    """One real Toshiba slice comes with pydicom, in several transfer syntaxes."""
    return Path(pydicom.__file__).parent / "data" / "test_files" / name


def _tool(name, package):
    found = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)
    return found or pytest.skip(f"{name} is not installed; it comes with {package}")


def validator_errors(path):
    command = [_tool("dciodvfy", "Debian's dicom3tools"), path]
    said = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert "MRImage" in said.stderr  # it names the kind of object that it checked
    return {line for line in said.stderr.splitlines() if line.startswith("Error")}


def converted(folder, out):
    """The NIfTI files that dcm2niix makes of a folder."""
    out.mkdir()
    command = [_tool("dcm2niix", "mri-denoise"), "-p", "n", "-o", out, folder]
    subprocess.run(command, capture_output=True, check=True)
    return sorted(out.glob("*.nii"))
