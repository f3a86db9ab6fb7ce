"""One step of our diffusion and total variation kernels, beside a peer's and a memory copy."""

from collections.abc import Callable
from functools import partial

import numpy as np
from common import best_seconds, clean_volume, parser_for, print_table, with_noise
from medpy.filter.smoothing import anisotropic_diffusion
from skimage.restoration import denoise_tv_chambolle

from mri_denoise.methods.contract import no_progress
from mri_denoise.methods.diffusion.conductance import Conductance
from mri_denoise.methods.diffusion.perona_malik_operator import PeronaMalikOperator
from mri_denoise.methods.diffusion.time_steps import forward_euler
from mri_denoise.methods.variational.dual_projection import DualProjectionSolver, Penalty

Run = Callable[[int], object]  # takes this many steps
ROUNDS = 9
SHORT = 2


def step_seconds(*runs: tuple[Run, int]) -> list[float]:
    """A run with that many more steps, less a short run, which leaves out setting up.

    All take turns, so that a slow spell of the machine falls on all, and each counts at its best.
    """
    calls = [partial(run, SHORT + more) for run, steps in runs for more in (0, steps)]
    best = np.min([[best_seconds(call, 1) for call in calls] for _ in range(ROUNDS)], axis=0)
    return [*((best[1::2] - best[::2]) / [steps for _, steps in runs])]


def perona_malik(image: np.ndarray, rational: bool) -> tuple[Run, Run]:
    """Both use six neighbours and the same conductance."""
    level = np.ones((1, 1, image.shape[-1]), np.float32)
    operator = PeronaMalikOperator(
        image[None].shape, (1, 1, 1), level, Conductance(2, 1 if rational else None)
    )
    return (
        lambda n: forward_euler(operator, image[None], 1 / 7, n, no_progress),
        lambda n: anisotropic_diffusion(image, n, kappa=2, gamma=1 / 7, option=1 + rational),
    )


def total_variation(image: np.ndarray) -> tuple[Run, Run]:
    level = np.ones((1, 1, image.shape[-1]), np.float32)
    solver = DualProjectionSolver(image[None], level, Penalty(1, (0, 1, 1, 1), isotropic=True))
    return (
        lambda n: solver.solve(0.55, 0, n, no_progress),
        lambda n: denoise_tv_chambolle(image, 0.55, eps=0, max_num_iter=n),
    )


def main() -> None:
    asked = parser_for(__doc__).parse_args()
    noisy = with_noise(clean_volume(asked), asked.sigma).noisy
    image = np.ascontiguousarray(noisy.T / np.float32(asked.sigma))
    spare = image.copy()

    def copies(count: int) -> None:
        for _ in range(count):
            np.copyto(spare, image)

    def row(name: str, peer: str, ours: Run, theirs: Run) -> tuple[str, ...]:
        own, its, copy = step_seconds((ours, 30), (theirs, 6), (copies, 30))
        ratios = f"{its / own:.1f}", f"{own / copy:.1f}"
        return name, f"{1e3 * own:.1f}", f"{peer}, {1e3 * its:.0f}", *ratios

    rows = (
        row("Perona-Malik, rational", "MedPy", *perona_malik(image, rational=True)),
        row("Perona-Malik, exponential", "MedPy", *perona_malik(image, rational=False)),
        row("Total variation", "scikit-image", *total_variation(image)),
    )
    print_table(("Step", "Ours, ms", "Peer, ms", "Times faster", "Over a memory copy"), rows)


if __name__ == "__main__":
    main()
