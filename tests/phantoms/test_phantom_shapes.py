"""The clean phantoms, against scikit-image's and against closed forms."""

import math

import numpy as np
import pytest
from skimage.data import shepp_logan_phantom

from mri_denoise.errors import UsageError
from mri_denoise.phantoms.catalogue import KINDS, make_phantom


def test_shepp_logan_is_scikit_images():
    theirs = shepp_logan_phantom()
    ours = np.rot90(make_phantom("shepp-logan", theirs.shape).image) / 1000
    assert np.mean(np.abs(ours - theirs) > 0.01) < 0.001


def test_shepp_logans_head_has_the_volume_of_its_ellipsoid():
    labels = make_phantom("shepp-logan", (128, 128, 64)).labels
    voxel = (2 / 127) ** 2 * (2 / 64)
    expected = 4 / 3 * math.pi * 0.69 * 0.92 * 0.81
    assert np.count_nonzero(labels) * voxel == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("name", KINDS)
def test_a_phantom_has_all_its_regions_and_peaks_at_1000(name):
    phantom = make_phantom(name)
    assert phantom.image.dtype == np.float32
    assert (phantom.image.min(), phantom.image.max()) == (0, pytest.approx(1000, rel=1e-3))
    assert set(np.unique(phantom.labels)) == set(range(len(phantom.regions) + 1))


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("shape", [(64,), (40, 33), (40, 33, 1), (40, 33, 2), (1, 40, 33), (1,)])
def test_any_matrix_holds_some_tissue(name, shape):
    phantom, volumes = make_phantom(name, shape), KINDS[name].shape[3]
    assert phantom.image.shape == (shape if volumes == 1 else (*(*shape, 1, 1)[:3], volumes))
    assert phantom.labels.shape == phantom.image.shape[:3]
    assert phantom.image.max() > 0


def test_a_still_phantom_repeats_along_a_fourth_axis():
    series = make_phantom("rings", (20, 20, 4, 3)).image
    for volume in np.moveaxis(series, 3, 0):
        np.testing.assert_array_equal(volume, make_phantom("rings", (20, 20, 4)).image)


def test_the_rings_are_flat_and_have_their_annuli_s_areas():
    phantom = make_phantom("rings", (301, 301))
    areas = np.diff(math.pi * (150 * np.array([0, 0.2, 0.38, 0.66, 0.84])) ** 2)
    for name, area, value in zip(phantom.regions, areas, (1000, 450, 100, 600), strict=True):
        assert phantom.region(name).sum() == pytest.approx(area, rel=0.01)
        np.testing.assert_allclose(phantom.image[phantom.region(name)], value)


@pytest.mark.parametrize(("region", "degree"), [("flat", 0), ("sloped", 1), ("curved", 2)])
def test_each_ramp_is_a_polynomial_of_its_degree(region, degree):
    phantom = make_phantom("ramps", (64, 64))
    inside = phantom.region(region)
    row = inside.sum(axis=0).argmax()
    highest = np.diff(phantom.image[inside[:, row], row].astype(float), degree)
    assert abs(highest[0]) > 1
    np.testing.assert_allclose(highest, highest[0], atol=1e-3)


@pytest.mark.parametrize("side", [128, 256])
def test_straws_walls_are_a_voxel_and_a_half_thick_at_any_matrix(side):
    image = make_phantom("straws", (side, side)).image
    plastic = np.sum((1000 - image[image > 0]) / 850)
    circumference = 2 * math.pi * 0.11 * (side - 1) / 2
    assert plastic / (21 * circumference) == pytest.approx(1.5, rel=0.02)


def test_the_bolus_follows_a_flat_baseline_and_reaches_the_lesion_late():
    phantom = make_phantom("perfusion")
    grey, white, lesion, fluid = (phantom.image[phantom.region(r)][0] for r in phantom.regions)
    np.testing.assert_array_equal(grey[:10], 800)
    assert (grey.argmin(), white.argmin(), lesion.argmin()) == (13, 13, 18)
    assert (grey.min(), grey[-1]) == pytest.approx((480, 800), rel=1e-3)
    assert np.ptp(fluid) == 0


def test_each_echo_has_an_edge_that_is_faint_in_the_other():
    phantom = make_phantom("dual-echo", (64, 64))
    grey, white, lesion, _ = (phantom.image[phantom.region(r)][0] for r in phantom.regions)
    np.testing.assert_allclose([grey - white, lesion - white], [[60, 250], [250, 60]], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "shape", "message"),
    [
        ("ring", None, "Did you mean 'rings'"),
        ("rings", (8, 0), "positive"),
        ("rings", (2,) * 5, "one to four"),
        ("perfusion", (1024, 1024, 64), "above the limit"),
        ("dual-echo", (8, 8, 8, 3), "2 volumes"),
    ],
)
def test_a_wrong_request_is_refused(name, shape, message):
    with pytest.raises(UsageError, match=message):
        make_phantom(name, shape)
