"""Small studies, and ways to look at what a run made of them."""

import json
import os
import signal
from pathlib import Path

import numpy as np
from dicom.makers import stack, write
from support import head, rician, write_image

from mri_denoise import load
from mri_denoise.io.nifti.read import NiftiScan

SHAPE = (32, 30, 16)


def scan(path, sigma=8, seed=0):
    return write_image(path, rician(head(SHAPE), sigma, seed))


def scans(folder, names="abc"):
    return [scan(folder / f"{name}.nii.gz", seed=seed) for seed, name in enumerate(names)]


def series(folder, slices=3):
    return write(
        folder, stack(np.ascontiguousarray(rician(4 * head((24, 20, slices)), 30).T, "<u2"))
    )


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files_in(folder)}


def voxels_in(folder):
    images = folder.rglob("*_denoised*")
    wanted = (path for path in images if path.suffix not in (".json", ".png"))
    return {str(path.relative_to(folder)): load(path).data.tobytes() for path in wanted}


def by_name(outcome):
    return {Path(entry["input"]).name: entry for entry in json.loads(outcome.stdout)["results"]}


def statuses(outcome):
    return {name: entry["status"] for name, entry in by_name(outcome).items()}


def dying_on(name):
    """A stand-in for NiftiScan.load, whose process is killed as it would be for lack of memory."""
    real = NiftiScan.load

    def load_or_die(self, **options):
        if self.name == name:
            os.kill(os.getpid(), signal.SIGKILL)
        return real(self, **options)

    return load_or_die
