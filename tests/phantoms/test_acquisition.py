"""The noise that we add, against scipy.stats and closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from mri_denoise.phantoms.acquisition import Acquisition, acquire

SHAPE = (64, 48, 16)


def scan(clean, spacing=(1, 1, 1), **how):
    clean = np.full(SHAPE, clean, np.float32) if np.isscalar(clean) else clean
    return acquire(clean, spacing, Acquisition(**how))


def follows(values, distribution):
    return stats.kstest(np.ravel(values), distribution.cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("signal", "how", "distribution"),
    [
        (0, {"sigma": 10}, stats.rayleigh(scale=10)),
        (15, {"sigma": 10}, stats.rice(1.5, scale=10)),
        (-15, {"sigma": 10}, stats.rice(1.5, scale=10)),
        (-15, {"sigma": 10, "noise": "gaussian"}, stats.norm(-15, 10)),
        (15, {"noise": "rayleigh"}, stats.rayleigh(scale=15 / stats.rayleigh.mean())),
    ],
)
def test_each_kind_of_noise_has_its_distribution(signal, how, distribution):
    assert follows(scan(signal, **how).noisy, distribution)


def test_several_coils_give_non_central_chi():
    assert follows((scan(30, sigma=10, coils=8).noisy / 10) ** 2, stats.ncx2(16, 9))


def test_a_complex_image_gets_gaussian_noise_in_both_parts():
    noisy = scan(np.full(SHAPE, 3 + 4j), sigma=2, noise="gaussian").noisy
    assert follows(noisy.real, stats.norm(3, 2))
    assert follows(noisy.imag, stats.norm(4, 2))


@pytest.mark.parametrize("how", [{"noise": "none"}, {"sigma": 0}])
def test_no_noise_leaves_the_voxels_as_they_were(how):
    clean = np.random.default_rng(0).random(SHAPE, np.float32)
    made = scan(clean, **how)
    np.testing.assert_array_equal(made.noisy, clean)
    assert made.sigma == 0


def test_the_seed_fixes_the_noise_and_each_volume_has_its_own():
    clean = np.zeros((*SHAPE, 2), np.float32)
    first, again, other = (scan(clean, sigma=1, seed=seed).noisy for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    for a, b in ((first, other), (first[..., 0], first[..., 1])):
        assert abs(np.corrcoef(a.ravel(), b.ravel())[0, 1]) < 0.02
    assert not clean.any()


def test_a_varying_level_follows_its_map_whose_median_in_tissue_is_sigma():
    clean = np.zeros((65, 49, 15), np.float32)
    clean[16:49, 12:37] = 100
    made = scan(clean, sigma=10, noise="gaussian", varying=3)
    assert follows((made.noisy - clean) / made.sigma_map, stats.norm())
    assert np.median(made.sigma_map[clean > 0]) == pytest.approx(made.sigma) == 10
    assert made.sigma_map[32, 24, 7] / made.sigma_map[0, 0, 0] == pytest.approx(3, rel=1e-3)


def test_zero_filling_empties_outer_k_space_and_keeps_sigma():
    clean = np.random.default_rng(0).random(SHAPE, np.float32)
    made = scan(clean, sigma=10, noise="gaussian", zero_fill=(2, 3, 1))
    x, y = np.ix_(*(np.abs(np.fft.fftfreq(n)) for n in SHAPE[:2]))
    acquired = (x <= 1 / 4) & (y <= 1 / 6)
    assert np.abs(np.fft.fftn(made.noisy))[~acquired].max() < 0.1
    np.testing.assert_allclose(
        np.fft.fftn(made.truth)[acquired], np.fft.fftn(clean)[acquired], atol=0.01
    )
    assert np.std(made.noisy - made.truth) == pytest.approx(10, rel=0.02)


def test_zero_filled_air_is_still_rayleigh():
    noisy = scan(0, sigma=10, zero_fill=(2, 2, 1)).noisy
    assert follows(noisy[::4, ::4], stats.rayleigh(scale=10))


def test_blur_is_a_gaussian_in_millimetres():
    point = np.zeros((41, 41, 41), np.float32)
    point[20, 20, 20] = 1
    spacing = (0.5, 1, 2)
    truth = scan(point, spacing, noise="none", blur=2).truth
    for offsets, step in zip(np.indices(point.shape) - 20, spacing, strict=True):
        assert math.sqrt(np.sum(truth * (offsets * step) ** 2)) == pytest.approx(2, rel=0.01)


@pytest.mark.parametrize("how", [{}, {"blur": 2}, {"zero_fill": (2, 2, 2)}])
@pytest.mark.parametrize("value", [100.0, 60 + 80j])
def test_voxels_that_are_not_finite_stay_and_darken_nothing(how, value):
    clean = np.full(SHAPE, value)
    clean[20:24, 20:24, 5], clean[1, 1, 1] = np.nan, np.inf
    finite = np.isfinite(clean)
    made = scan(clean, sigma=1, **how)
    np.testing.assert_array_equal(made.noisy[~finite], clean[~finite].real)
    np.testing.assert_allclose(made.truth[finite], 100, rtol=1e-4)
    assert np.isfinite(made.noisy[finite]).all()
