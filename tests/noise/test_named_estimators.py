import numpy as np
import pytest
from scanner import acquire, anatomy
from skimage.restoration import estimate_sigma
from support import gaussian, rician

from mri_denoise import estimate_noise

TRUTH = anatomy()


@pytest.mark.parametrize(
    ("name", "tolerance"), [("background", 0.02), ("homogeneous", 0.1), ("rician-mad", 0.04)]
)
def test_white_rician_noise(name, tolerance):
    noise = estimate_noise(rician(TRUTH, 10), estimator=name)
    assert (noise.sigma, noise.estimator) == (pytest.approx(10, rel=tolerance), name)


def test_background_counts_the_coils():
    noise = estimate_noise(rician(TRUTH, 10, coils=8), estimator="background")
    assert (noise.sigma, noise.coils) == (pytest.approx(10, rel=0.02), 8)


def test_background_refuses_zeroed_air():
    with pytest.raises(ValueError, match="zeroed"):
        estimate_noise(acquire(TRUTH, 10, masked=True)[0], estimator="background")


def test_homogeneous_sees_the_rayleigh_spread_of_the_air():
    evidence = estimate_noise(rician(TRUTH, 10), estimator="homogeneous").evidence
    assert evidence["background_spread"] == pytest.approx(10 * np.sqrt(2 - np.pi / 2), rel=0.1)


def test_mad_agrees_with_scikit_image():
    noisy = gaussian(TRUTH, 10)
    found = estimate_noise(noisy, estimator="mad").sigma
    assert found == pytest.approx(estimate_sigma(noisy), rel=0.03)


def test_the_rician_correction_matters_at_low_snr():
    noisy = rician(np.full((48, 48, 48), 20.0), 10)
    noise = estimate_noise(noisy, estimator="rician-mad")
    assert noise.evidence["uncorrected_sigma"] < 9.4
    assert noise.sigma == pytest.approx(10, rel=0.04)


@pytest.mark.parametrize("name", ["backgrund", "BACKGROUND"])
def test_a_misspelt_estimator_gets_a_suggestion(name):
    with pytest.raises(ValueError, match="Did you mean 'background'"):
        estimate_noise(TRUTH, estimator=name)
