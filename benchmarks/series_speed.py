"""The whole command on series, from .nii to .nii, beside MRtrix3's dwidenoise on the same cores."""

import tempfile
from pathlib import Path

import numpy as np
from common import measure, median, ours, print_table
from series_cases import Case, brain_from_arguments

import mri_denoise


def row(name: str, case: Case, shape: tuple[int, ...], with_peer: bool) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        source, out, noisy = Path(folder, "in.nii"), Path(folder, "out.nii"), case.noisy(shape)
        mri_denoise.save(
            mri_denoise.Volume(noisy, case.spacing, np.diag([*case.spacing, 1])), source
        )
        command = ours("denoise", source, "-o", out, "--force", "-m", "auto")
        cost = median([measure(command) for _ in range(3)])
        peer = measure(["dwidenoise", "-quiet", "-force", source, out]) if with_peer else None
    beside = [f"{peer.seconds:.1f}", f"1/{peer.seconds / cost.seconds:.1f}"] if peer else ["", ""]
    memory = f"{cost.mib:.0f}", f"{noisy.nbytes / 2**20:.0f}"
    return [f"{name}, {'×'.join(map(str, noisy.shape))}", f"{cost.seconds:.1f}", *beside, *memory]


def main() -> None:
    brain = brain_from_arguments(__doc__)
    runs = [
        ("Diffusion", brain.diffusion, 64, (96, 96, 60), True),
        ("Diffusion", brain.diffusion, 33, (96, 96, 60), True),
        ("Diffusion", brain.diffusion, 13, (96, 96, 60), True),
        ("fMRI", brain.fmri, 120, (64, 64, 36), True),
        ("fMRI", brain.fmri, 300, (96, 96, 6), False),
        ("fMRI", brain.fmri, 300, (96, 96, 60), False),
    ]
    columns = "Series", "Seconds", "dwidenoise", "Over its time", "Peak MiB", "The series, MiB"
    print_table(columns, (row(name, make(count), *rest) for name, make, count, *rest in runs))


if __name__ == "__main__":
    main()
