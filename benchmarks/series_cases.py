"""Series with a known truth, made from the tensors of a real diffusion scan."""

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from dipy.core.gradients import gradient_table
from dipy.core.sphere import HemiSphere, disperse_charges
from dipy.reconst.dti import TensorModel, tensor_prediction
from scipy import ndimage

import mri_denoise


@dataclass(frozen=True)
class Case:
    truth: np.ndarray
    sigma: float
    spacing: tuple[float, ...]
    table: object = None  # DIPY's gradient table, for diffusion

    def noisy(self, shape: tuple[int, ...] | None = None) -> np.ndarray:
        """With Rician noise. A spatial `shape` crops the truth, or extends it by mirroring."""
        shape, rng = shape or self.truth.shape[:3], np.random.default_rng(0)
        more = [
            (0, max(want - have, 0)) for want, have in zip(shape, self.truth.shape, strict=False)
        ]
        image = np.empty((*shape, self.truth.shape[3]), np.float32, order="F")
        for index in range(image.shape[3]):
            truth = np.pad(self.truth[..., index], more, "symmetric")[tuple(map(slice, shape))]
            real, imaginary = self.sigma * rng.standard_normal((2, *shape), np.float32)
            image[..., index] = np.hypot(truth + real, imaginary)
        return image


class Brain:
    """Each voxel's own fit, unsmoothed, so that the truth has all the texture of the scan."""

    def __init__(self, path: Path) -> None:
        scan, stem = mri_denoise.load(path), str(path).removesuffix(".gz").removesuffix(".nii")
        table = gradient_table(np.loadtxt(f"{stem}.bval"), bvecs=np.loadtxt(f"{stem}.bvec").T)
        weighted = scan.data[..., ~table.b0s_mask].mean(axis=3)
        self.mask = weighted > np.quantile(weighted, 0.95) / 3
        self.fit = TensorModel(table).fit(scan.data, mask=self.mask)
        self.b0 = self.mask * scan.data[..., table.b0s_mask].mean(axis=3)
        self.spacing, self.typical = scan.spacing, float(np.median(self.b0[self.mask]))

    def diffusion(self, count: int) -> Case:
        """One volume in 16 at b=0 and the others at 1000 s/mm², with an SNR of 15 at b=0."""
        plain = max(count // 16, 1)
        points = np.random.default_rng(0).standard_normal((count - plain, 3))
        sphere = HemiSphere(xyz=points / np.linalg.norm(points, axis=1, keepdims=True))
        directions = np.vstack([np.zeros((plain, 3)), disperse_charges(sphere, 500)[0].vertices])
        table = gradient_table(1000.0 * directions.any(axis=1), bvecs=directions)
        truth = tensor_prediction(self.fit.model_params, table, self.b0).astype(np.float32)
        return Case(truth, self.typical / 15, self.spacing, table)

    def fmri(self, count: int) -> Case:
        """Ten smooth networks with slow courses, 1.3% in all, at a temporal SNR of 25."""
        rng, base = np.random.default_rng(0), np.sqrt(self.typical * self.b0)
        maps = ndimage.gaussian_filter(rng.standard_normal((*base.shape, 10)), (3, 3, 2, 0))
        courses = ndimage.gaussian_filter1d(rng.standard_normal((10, count)), 2)
        change = (maps / maps.std()).astype("f4") @ (0.004 * courses / courses.std()).astype("f4")
        return Case(base[..., None] * (1 + change), self.typical / 25, self.spacing)


def brain_from_arguments(description: str | None) -> Brain:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "dwi", type=Path, help="a diffusion scan with its .bval and .bvec beside it"
    )
    return Brain(parser.parse_args().dwi)
