"""What the engine does around any method: gaps, masks, units and bad requests."""

import numpy as np
import pytest
from support import gaussian, head, rician, rmse

import mri_denoise
from mri_denoise import denoise

TRUTH = head()
NOISY = rician(TRUTH, 8)


def test_the_public_names():
    assert dir(mri_denoise) == [
        *("InputError", "MriDenoiseError", "NoiseModel", "Result", "UsageError", "Volume"),
        *("__version__", "denoise", "estimate_noise", "load", "save"),
    ]


def test_sigma_zero_passes_the_voxels_through():
    assert np.array_equal(denoise(NOISY, sigma=0).array, NOISY)


def test_nan_and_inf_are_kept_counted_and_not_spread():
    image = NOISY.copy()
    image[20, 18, 6], image[12:15, 18, 14], image[0, 0, 0] = np.nan, np.inf, -np.inf
    result, bad = denoise(image), ~np.isfinite(image)
    assert np.array_equal(result.array[bad], image[bad], equal_nan=True)
    assert result.report["non_finite_voxels"] == 5
    assert result.noise.distribution == "rician"
    assert np.abs(result.array - denoise(NOISY).array)[~bad].max() < 16


def test_an_image_of_nothing_but_nan():
    with pytest.raises(ValueError, match="no finite voxel"):
        denoise(np.full((9, 9, 9), np.nan))


def test_voxels_outside_the_mask_are_exactly_as_they_were():
    mask = TRUTH > 0
    result = denoise(NOISY, mask=mask).array
    assert np.array_equal(result[~mask], NOISY[~mask])
    assert rmse(result[mask], TRUTH[mask]) < 0.7 * rmse(NOISY[mask], TRUTH[mask])


def test_zeroed_regions_stay_zero_and_do_not_darken_their_neighbours():
    image = rician(np.full((40, 40, 40), 100.0), 10)
    image[:15] = 0
    result = denoise(image).array
    assert not result[:15].any()
    assert result[15].mean() == pytest.approx(100, abs=0.7)


def test_bias_correction_follows_the_coil_count():
    truth = np.where(TRUTH > 0, 25.0, 0)
    noisy, core = rician(truth, 8, coils=4), TRUTH > 130
    assert denoise(noisy).array[core].mean() == pytest.approx(25, abs=1)
    uncorrected = denoise(noisy, noise_model="gaussian").array
    assert uncorrected[core].mean() == pytest.approx(noisy[core].mean(), abs=0.5)


def test_a_sigma_that_the_air_contradicts_cuts_no_holes():
    result = denoise(rician(TRUTH / 5, 2), sigma=20)
    assert result.array[TRUTH > 0].min() > 0


@pytest.mark.parametrize("scale", [1e-8, 1e7])
def test_extreme_intensities(scale):
    assert rmse(denoise(NOISY * scale).array / scale, denoise(NOISY).array) < 0.02


def test_complex_data_stays_complex_and_keeps_its_phase():
    real, imaginary = gaussian(TRUTH, 8), gaussian(-TRUTH / 2, 8, seed=1)
    result = denoise(real + 1j * imaginary, sigma=8).array
    assert result.dtype == np.complex64
    apart = denoise(real, sigma=8).array + 1j * denoise(imaginary, sigma=8).array
    joint_error, apart_error = (
        rmse(abs(z - TRUTH * (1 - 0.5j))[TRUTH > 0], 0) for z in (result, apart)
    )
    assert joint_error < 1.05 * apart_error


def test_separate_volumes_never_mix():
    other = rician(TRUTH[::-1] * 3, 8, seed=1)
    together = denoise(np.stack([NOISY, other], axis=-1), sigma=8).array
    assert np.array_equal(together[..., 0], denoise(NOISY, sigma=8).array)


def test_the_unit_of_length_changes_nothing_but_the_voxels_shape_does():
    mm, metres, cubes = (
        denoise(NOISY, spacing=s).array for s in ((1, 1, 2), (1e-3, 1e-3, 2e-3), 1)
    )
    assert np.array_equal(mm, metres)
    assert rmse(mm, cubes) > 0.5


@pytest.mark.parametrize("dtype", [np.uint8, ">i2", np.float16, np.float64])
def test_any_numeric_type_keeps_its_units(dtype):
    whole = np.rint(NOISY)
    assert rmse(denoise(whole.astype(dtype)).array, denoise(whole).array) < 0.01


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((2,) * 5), {}, "one to four axes"),
        (np.ones((0, 3)), {}, "some voxels"),
        (np.array(["a"]), {}, "numbers"),
        (NOISY, {"sigma": -1}, "sigma must be"),
        (NOISY, {"sigma": np.nan}, "sigma must be"),
        (NOISY, {"sigma": np.ones((3, 3, 3))}, "shape"),
        (NOISY, {"sigma": -np.ones_like(NOISY)}, "positive"),
        (NOISY, {"spacing": (1, 0, 1)}, "spacing"),
        (NOISY, {"spacing": (1, np.nan, 1)}, "spacing"),
        (NOISY, {"mask": np.zeros_like(NOISY)}, "empty"),
        (NOISY, {"strength": 0}, "strength"),
        (NOISY, {"threads": -1}, "threads"),
        (NOISY, {"coils": 4, "noise_model": "gaussian"}, "--coils"),
        (NOISY, {"time_weight": 2}, "--fourth-axis time"),
    ],
)
def test_a_wrong_request_is_refused(image, options, message):
    with pytest.raises(ValueError, match=message):
        denoise(image, **options)
