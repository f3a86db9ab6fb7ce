"""The public names: their documentation runs, and they take images as well as arrays."""

import doctest
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pytest
from support import head, rician, write_image

import mri_denoise
from mri_denoise import UsageError, denoise, estimate_noise, load, methods
from mri_denoise.engine import recipe

NOISY = rician(head(), 8)
PUBLIC = {
    name: getattr(module, name)
    for module in (mri_denoise, methods)
    for name in module.__all__
    if name != "__version__"
}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("opened", [load, nib.load])
def test_an_image_brings_its_spacing(tmp_path, opened):
    image = opened(write_image(tmp_path / "in.nii", NOISY, (1, 1, 3)))
    np.testing.assert_array_equal(denoise(image).array, denoise(NOISY, spacing=(1, 1, 3)).array)
    np.testing.assert_array_equal(denoise(image, spacing=1).array, denoise(NOISY).array)
    assert estimate_noise(image).sigma == estimate_noise(NOISY, (1, 1, 3)).sigma


def test_a_mask_stored_the_other_way_round_is_turned_to_fit():
    image, mask = nib.Nifti1Image(NOISY, np.eye(4)), np.zeros(NOISY.shape, "u1")
    mask[:15] = 1
    flipped = nib.Nifti1Image(mask, np.eye(4)).as_reoriented([[0, -1], [1, 1], [2, 1]])
    expected = denoise(NOISY, mask=mask).array
    np.testing.assert_array_equal(denoise(image, mask=flipped).array, expected)


def test_params_reaches_a_parameter_that_shares_a_keywords_name(monkeypatch):
    @dataclass(frozen=True)
    class Parameters:
        sigma: float = methods.parameter(1.0, "A factor.")

    def run(problem, params):
        return methods.Solution(problem.image * params.sigma, unbiased=True)

    monkeypatch.setattr(
        recipe, "get_method", lambda name: methods.Method(name, "", Parameters, run)
    )
    result = denoise(NOISY, "scale", sigma=8, params={"sigma": 2})
    np.testing.assert_allclose(result.array, 2 * NOISY, rtol=1e-6)


def test_a_parameter_given_twice_is_refused():
    with pytest.raises(UsageError, match="order"):
        denoise(NOISY, params={"order": 1}, order=3)
