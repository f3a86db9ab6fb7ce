"""A nibabel image stands wherever what `load` gives does."""

import nibabel as nib
import numpy as np
import pytest

from mri_denoise import load, save
from mri_denoise.errors import UsageError
from mri_denoise.io.files import from_nibabel

VOXELS = np.arange(6 * 5 * 4 * 3, dtype=np.int16).reshape(6, 5, 4, 3)
OBLIQUE = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.2, 0.1) * [1, 2, 3], [4, 5, 6])


def scaled(voxels):
    image = nib.Nifti1Image(voxels, OBLIQUE)
    image.header.set_slope_inter(0.3, 10)
    return image


def in_microns():
    image = nib.Nifti2Image(VOXELS, OBLIQUE)
    image.header.set_xyzt_units("micron", "msec")
    return image


def assert_same(a, b):
    assert a.data.dtype == b.data.dtype and np.array_equal(a.data, b.data)
    assert (a.spacing, a.time_step) == (b.spacing, b.time_step)
    assert np.array_equal(a.affine, b.affine)


@pytest.mark.parametrize(
    ("name", "image", "also_in_memory"),
    [
        ("a.nii.gz", scaled(VOXELS), False),
        ("a.nii", scaled(VOXELS.astype(np.complex64)), False),
        ("a.nii", in_microns(), True),
        ("a.nii", nib.Nifti1Image(VOXELS[:, :, :, None], OBLIQUE), True),
        ("a.nii", nib.Nifti1Image(VOXELS[..., 0, 0], None), True),
        ("a.img", nib.Nifti1Pair(VOXELS, OBLIQUE), True),
        ("a.mgz", nib.MGHImage(VOXELS, OBLIQUE), True),
    ],
)
def test_it_gives_what_load_gives(tmp_path, name, image, also_in_memory):
    nib.save(image, tmp_path / name)
    assert_same(from_nibabel(nib.load(tmp_path / name)), load(tmp_path / name))
    if also_in_memory:
        assert_same(from_nibabel(image), load(tmp_path / name))


def test_the_callers_image_is_left_alone_and_its_affine_counts():
    image = nib.Nifti1Image(np.ones((4, 4, 4), np.float32, order="F"), np.eye(4))
    image.affine[2, 2] = 3
    volume = from_nibabel(image)
    assert volume.spacing == (1, 1, 3)
    assert image.header.get_zooms() == (1, 1, 1)
    assert not np.shares_memory(volume.data, image.dataobj)


@pytest.mark.parametrize("kind", [nib.Nifti1Image, nib.MGHImage, nib.AnalyzeImage])
def test_save_takes_it_as_the_image_or_its_like(tmp_path, kind):
    image = kind(VOXELS, OBLIQUE)
    save(image, tmp_path / "a.nii")
    save(VOXELS, tmp_path / "b.mgz", like=image)
    for saved in (nib.load(tmp_path / "a.nii"), nib.load(tmp_path / "b.mgz")):
        assert np.array_equal(saved.get_fdata(), VOXELS)
        assert np.allclose(saved.affine, OBLIQUE, atol=1e-5)


def test_minc_has_its_time_axis_moved_last():
    volume = from_nibabel(nib.Minc1Image(np.moveaxis(VOXELS, 3, 0), OBLIQUE))
    assert np.array_equal(volume.data, VOXELS)
    assert volume.spacing == pytest.approx((1, 2, 3))


def test_a_surface_is_refused():
    with pytest.raises(UsageError, match="GiftiImage"):
        from_nibabel(nib.GiftiImage())
