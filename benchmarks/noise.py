"""Estimated over true sigma under the faults of real scans, beside DIPY and scikit-image."""

from collections.abc import Iterator

import numpy as np
from common import NOISES, clean_volume, parser_for, print_table, with_noise
from dipy.denoise.noise_estimate import estimate_sigma as dipy_sigma
from skimage.restoration import estimate_sigma as skimage_sigma

import mri_denoise
from mri_denoise.io.volume import Volume
from mri_denoise.phantoms.acquisition import Acquisition

FAULTS = NOISES | {
    "twice as noisy in the middle": Acquisition(varying=2),
    "all three": Acquisition(zero_fill=(2, 2, 1), coils=8, varying=2),
}


def cases(clean: Volume, sigma: float) -> Iterator[tuple[str, np.ndarray]]:
    for name, how in FAULTS.items():
        yield name, with_noise(clean, sigma, how).noisy
    white = with_noise(clean, sigma).noisy
    yield "air zeroed", white * (clean.data > 0)
    yield "cropped to tissue", white[tuple(slice(n // 4, 3 * n // 4) for n in white.shape[:2])]


def main() -> None:
    asked = parser_for(__doc__).parse_args()
    clean = clean_volume(asked)

    def row(name: str, image: np.ndarray) -> tuple[str, ...]:
        auto = mri_denoise.estimate_noise(image, clean.spacing).sigma
        found = (auto, dipy_sigma(image)[0], skimage_sigma(image))
        return name, *(f"{sigma / asked.sigma:.2f}" for sigma in found)

    rows = (row(*case) for case in cases(clean, asked.sigma))
    print_table(("Noise", "`auto`", "DIPY", "scikit-image"), rows)


if __name__ == "__main__":
    main()
