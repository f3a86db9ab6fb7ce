"""One step of our diffusion and total variation kernels, beside a peer's and a memory copy."""

from collections.abc import Callable

import numpy as np
from common import best_seconds, clean_volume, parser_for, print_table, with_noise
from medpy.filter.smoothing import anisotropic_diffusion
from skimage.restoration import denoise_tv_chambolle

from mri_denoise.methods.contract import no_progress
from mri_denoise.numerics.conductance import Conductance
from mri_denoise.numerics.diffusion import Diffusion
from mri_denoise.numerics.flow import evolve
from mri_denoise.numerics.variation import Penalty, VariationSolver


def step_seconds(run: Callable[[int], object], steps: int) -> float:
    """The difference between a long run and a short one, which leaves out setting up."""
    return (best_seconds(lambda: run(2 + steps)) - best_seconds(lambda: run(2))) / steps


def perona_malik(image: np.ndarray, rational: bool) -> tuple[float, float]:
    """Both use six neighbours and the same conductance."""
    level = np.ones((1, 1, image.shape[-1]), np.float32)
    flow = Diffusion(
        image[None].shape, (1, 1, 1), level, Conductance(2.0, 1.0 if rational else None)
    )
    return (
        step_seconds(lambda n: evolve(flow, image[None], 1 / 7, n, no_progress), 60),
        step_seconds(lambda n: anisotropic_diffusion(image, n, 2.0, 1 / 7, option=1 + rational), 6),
    )


def total_variation(image: np.ndarray) -> tuple[float, float]:
    level = np.ones((1, 1, image.shape[-1]), np.float32)
    solver = VariationSolver(image[None], level, Penalty(1, (0, 1, 1, 1), isotropic=True))
    return (
        step_seconds(lambda n: solver.solve(0.55, 0, n, no_progress), 30),
        step_seconds(lambda n: denoise_tv_chambolle(image, 0.55, eps=0, max_num_iter=n), 6),
    )


def main() -> None:
    asked = parser_for(__doc__).parse_args()
    noisy = with_noise(clean_volume(asked), asked.sigma).noisy
    image = np.ascontiguousarray(noisy.T / np.float32(asked.sigma))
    spare = image.copy()
    copy = best_seconds(lambda: np.copyto(spare, image), 30)
    steps = {
        ("Perona-Malik, rational", "MedPy"): perona_malik(image, rational=True),
        ("Perona-Malik, exponential", "MedPy"): perona_malik(image, rational=False),
        ("Total variation", "scikit-image"): total_variation(image),
    }
    rows = (
        (
            name,
            f"{1e3 * own:.1f}",
            f"{peer}, {1e3 * its:.0f}",
            f"{its / own:.1f}",
            f"{own / copy:.1f}",
        )
        for (name, peer), (own, its) in steps.items()
    )
    print_table(("Step", "Ours, ms", "Peer, ms", "Times faster", "Over a memory copy"), rows)


if __name__ == "__main__":
    main()
