"""Monte Carlo SURE: Stein's unbiased risk estimate, as Ramani, Blu and Unser measure it.

Let f be a signal s plus noise of covariance C, and u(f) any denoiser. On average,

    ‖u − s‖² = ‖u − f‖² − tr C + 2·tr(C ∂u/∂f).

With a probe b of covariance C, the last trace is about bᵀ(u(f + εb) − u(f)) / ε.
"""

from typing import NamedTuple

import numpy as np


class Probe(NamedTuple):
    noise: np.ndarray  # b
    epsilon: float

    @classmethod
    def of(cls, noise: np.ndarray, variance: np.ndarray | float, epsilon: float) -> "Probe":
        """From noise with the right spectrum, for voxels that have this share of its variance."""
        return cls((noise * np.sqrt(variance)).astype(np.float32), epsilon)

    @property
    def perturbation(self) -> np.ndarray:
        """What to add to the noisy image for the second run."""
        return np.float32(self.epsilon) * self.noise

    def risk(self, noisy: np.ndarray, result: np.ndarray, perturbed: np.ndarray) -> np.ndarray:
        """Each voxel's squared error plus its noise variance, given the results of both runs."""
        return (result - noisy) ** 2 + 2 * self.noise * ((perturbed - result) / self.epsilon)
