import numpy as np
import pytest
from scanner import anatomy
from scipy import ndimage
from support import gaussian, head, rician

from mri_denoise.metrics.scale import scale_mismatch

TRUTH = anatomy()


@pytest.mark.parametrize("factor", [1e-4, 0.8, 1.25, 37.0])
def test_a_factor_is_found_through_noise(factor):
    image = factor * rician(TRUTH, 9)
    image[30, 30, :3] = np.nan, np.inf, 0
    assert scale_mismatch(image, TRUTH) == pytest.approx((factor, 0), rel=0.03)


def test_an_offset_is_found():
    assert scale_mismatch(gaussian(TRUTH, 9) - 1024, TRUTH) == pytest.approx((1, -1024), abs=1)


def test_a_factor_is_found_in_a_complex_series():
    series = np.stack([head()] * 20, axis=-1)
    assert scale_mismatch(3j * series, series).factor == pytest.approx(3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        lambda image: rician(image, 60),
        lambda image: rician(image, 20, coils=32),
        lambda image: ndimage.gaussian_filter(image, 2),
        lambda image: rician(image, 9) * (image > 10),
        lambda image: 1.05 * image,
        lambda image: 0 * image,
        lambda image: np.nan * image,
    ],
    ids=["low SNR", "32 coils", "blur", "masked", "5%", "empty", "missing"],
)
def test_what_noise_and_denoising_do_is_no_change_of_scale(change):
    assert scale_mismatch(change(TRUTH), TRUTH) is None
    assert scale_mismatch(TRUTH, change(TRUTH)) is None
