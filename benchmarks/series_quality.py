"""Error on series, beside MRtrix3's dwidenoise and DIPY's localpca and patch2self."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from common import print_table
from dipy.denoise.localpca import localpca
from dipy.denoise.patch2self import patch2self
from dipy.reconst.dti import TensorModel
from series_cases import Case, brain_from_arguments

import mri_denoise


def dwidenoise(noisy: np.ndarray, case: Case) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        source, out = Path(folder, "in.nii"), Path(folder, "out.nii")
        mri_denoise.save(noisy, source)
        subprocess.run(["dwidenoise", "-quiet", source, out], check=True)
        return mri_denoise.load(out).data


def by_patch2self(noisy: np.ndarray, case: Case) -> np.ndarray:
    bvals = case.table.bvals if case.table else np.full(noisy.shape[3], 1000.0)
    return patch2self(noisy, bvals)


def ours(method: str):
    return lambda noisy, case: mri_denoise.denoise(noisy, method, case.spacing).array


CONTENDERS = {
    "`pca-bayes`": ours("pca-bayes"),
    "`nl-bayes`": ours("nl-bayes"),
    "`llt`": ours("llt"),
    "dwidenoise": dwidenoise,
    "DIPY localpca": lambda noisy, case: localpca(noisy, sigma=case.sigma),
    "DIPY patch2self": by_patch2self,
}


def scores(case: Case, mask: np.ndarray, noisy: np.ndarray, result: np.ndarray) -> list[str]:
    images = [image[mask].astype(float) for image in (case.truth, noisy, result)]
    if case.table is None:  # fMRI is judged by its changes
        images = [image - image.mean(axis=1, keepdims=True) for image in images]
    before, after = (np.mean((image - images[0]) ** 2) for image in images[1:])
    cells = [f"{10 * np.log10(before / after):.1f}"]
    if case.table is not None:
        maps = [TensorModel(case.table).fit(image.clip(case.sigma / 10)).fa for image in images]
        before, after = (np.sqrt(np.mean((fa - maps[0]) ** 2)) for fa in maps[1:])
        cells.append(f"{1 - after / before:.0%}")
    return cells


def main() -> None:
    brain = brain_from_arguments(__doc__)
    cases = {
        "Diffusion, 64 volumes": brain.diffusion(64),
        "Diffusion, 13 volumes": brain.diffusion(13),
        "fMRI, 120 volumes": brain.fmri(120),
    }

    def row(name: str) -> list[str]:
        pairs = ((case, case.noisy()) for case in cases.values())
        cells = (scores(case, brain.mask, y, CONTENDERS[name](y, case)) for case, y in pairs)
        return [name, *map(" / ".join, cells)]

    print_table(["Method", *cases], map(row, CONTENDERS))


if __name__ == "__main__":
    main()
