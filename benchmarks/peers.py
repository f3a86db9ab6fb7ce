"""Other denoisers, each told the true noise, with the settings that are worth trying."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Case:
    noisy: np.ndarray
    spacing: tuple[float, ...]
    sigma: float
    zero_fill: tuple[float, ...]


@dataclass(frozen=True)
class Peer:
    module: str
    run: Callable[..., np.ndarray]  # takes a Case and one of the settings
    settings: Sequence[tuple[Any, ...]]


def _dipy(case: Case, factor: float, rician: bool) -> np.ndarray:
    from dipy.denoise.nlmeans import nlmeans

    return nlmeans(case.noisy, factor * case.sigma, rician=rician)


def _ants(case: Case, noise_model: str) -> np.ndarray:
    """It takes no sigma, and finds its own."""
    import ants

    image = ants.from_numpy(case.noisy, spacing=case.spacing)
    return ants.denoise_image(image, noise_model=noise_model).numpy()


def _bm4d(case: Case) -> np.ndarray:
    import bm4d

    return bm4d.bm4d(case.noisy, _spectrum(case) if max(case.zero_fill) > 1 else case.sigma)


def _spectrum(case: Case) -> np.ndarray:
    """The noise's power in bm4d's units. Taking the magnitude leaks a little out of the band."""
    axes = zip(case.noisy.shape, case.zero_fill, strict=True)
    kept = reduce(np.multiply.outer, (np.abs(np.fft.fftfreq(n)) <= 0.5 / f for n, f in axes))
    power = np.where(kept, 1.0, 0.01)
    return power / power.mean() * case.sigma**2 * case.noisy.size


def _scikit_image(case: Case, weight: float) -> np.ndarray:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(case.noisy, weight * case.sigma)


def _simpleitk(case: Case, conductance: float, steps: int) -> np.ndarray:
    import SimpleITK

    image = SimpleITK.GetImageFromArray(case.noisy.T)
    image.SetSpacing([side / min(case.spacing) for side in case.spacing])
    result = SimpleITK.GradientAnisotropicDiffusion(image, 1 / 16, conductance, 1, steps)
    return SimpleITK.GetArrayFromImage(result).T


def _medpy(case: Case, kappa: float, steps: int, conductance: int) -> np.ndarray:
    from medpy.filter.smoothing import anisotropic_diffusion

    spacing = [side / min(case.spacing) for side in case.spacing]
    return anisotropic_diffusion(case.noisy, steps, kappa * case.sigma, 1 / 7, spacing, conductance)


PEERS = {
    "bm4d": Peer("bm4d", _bm4d, [()]),
    "DIPY nlmeans": Peer("dipy", _dipy, [*product((0.5, 0.75, 1, 1.5, 2, 3), (True, False))]),
    "ANTs denoise_image": Peer("ants", _ants, [("Rician",), ("Gaussian",)]),
    "scikit-image TV": Peer("skimage", _scikit_image, [(w,) for w in (0.3, 0.45, 0.6, 0.8, 1.1)]),
    "SimpleITK diffusion": Peer("SimpleITK", _simpleitk, [*product((1, 2, 4), (5, 10, 20))]),
    "MedPy diffusion": Peer("medpy", _medpy, [*product((1, 1.5, 2.5), (3, 6, 12), (1, 2))]),
}


def installed() -> list[str]:
    return [name for name, peer in PEERS.items() if find_spec(peer.module)]
