"""What a written header says must hold for the voxels that it is written with."""

from xml.etree import ElementTree

import nibabel as nib
import numpy as np
import pytest
from support import cli_results, head, read_image, rician, write_image

from mri_denoise import load, save

NOISY = rician(head((24, 22, 12)), 8)
SERIES = np.stack([rician(head((24, 22, 12)), 8, seed) for seed in range(3)], 3)


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def display_range(name):
    header = nib.load(name).header
    return header["cal_min"], header["cal_max"]


def test_the_display_range_stays_only_where_it_fits():
    image = nib.Nifti1Image(NOISY, np.eye(4))
    image.header["cal_max"] = image.header["glmax"] = 200
    nib.save(image, "a.nii")
    cli_results("denoise", "a.nii", "--save-residual")
    cli_results("estimate-noise", "a.nii", "--save-map", "sigma.nii")
    save(10 * NOISY, "brighter.nii", like=image)
    assert display_range("a_denoised.nii") == (0, 200)
    assert nib.load("a_denoised.nii").header["glmax"] == 0
    for name in ("a_denoised_residual.nii", "sigma.nii", "brighter.nii"):
        assert display_range(name) == (0, 0)


def afni_attributes(name):
    (extension,) = nib.load(name).header.extensions
    root = ElementTree.fromstring(extension.content)
    return root.attrib, {element.get("atr_name") for element in root}


def test_an_afni_extension_loses_only_what_is_no_longer_true():
    names = (
        "HISTORY_NOTE BRICK_STATS TEMPLATE_SPACE BRICK_TYPES IDCODE_STRING BRICK_LABS TAXIS_NUMS"
    )
    elements = "".join(
        f'<AFNI_atr\n  ni_type="String"\n  ni_dimen="1"\n  atr_name="{name}" >\n "1"\n</AFNI_atr>\n'
        for name in names.split()
    )
    xml = (
        "<?xml version='1.0' ?>\n<AFNI_attributes\n  self_idcode=\"XYZ_1\"\n"
        f'  NIfTI_nums="24,22,12,3,1,4"\n  ni_form="ni_group" >\n{elements}</AFNI_attributes>\n'
    )
    image = nib.Nifti1Image(SERIES.astype(np.int16), np.eye(4))
    image.header.extensions.append(nib.nifti1.Nifti1Extension("afni", xml.encode()))
    nib.save(image, "a.nii")
    volume = load("a.nii")
    save(SERIES[..., 0], "one.nii", like=volume)
    save(volume, "all.nii")
    lasting = {"HISTORY_NOTE", "TEMPLATE_SPACE"}
    assert afni_attributes("all.nii") == (
        {"NIfTI_nums": "24,22,12,3,1,16", "ni_form": "ni_group"},
        lasting | {"BRICK_LABS", "TAXIS_NUMS"},
    )
    attributes, kept = afni_attributes("one.nii")
    assert (attributes["NIfTI_nums"], kept) == ("24,22,12,1,1,16", lasting)
    assert np.array_equal(read_image("all.nii"), SERIES.astype(np.int16))


def test_an_intercept_applies_to_both_parts_of_complex_data():
    """nifti1.h: the scaling of a complex type is applied to the real and imaginary parts."""
    stored = (NOISY + 1j * NOISY[::-1]).astype(np.complex64)
    image = nib.Nifti1Image(stored, np.eye(4))
    image.header.set_slope_inter(2, 10)
    nib.save(image, "a.nii")
    assert np.allclose(load("a.nii").data, 2 * stored + (10 + 10j))
    cli_results("denoise", "a.nii", "-o", "b.nii", "--sigma", 0, "--dtype", "input")
    proxy = nib.load("b.nii").dataobj
    assert (proxy.slope, proxy.inter) == (2, 10)
    assert np.allclose(proxy.get_unscaled(), stored)


def test_a_series_on_the_fifth_axis_is_denoised_as_one_on_the_fourth(tmp_path):
    image = nib.Nifti1Image(SERIES[:, :, :, None], np.eye(4))
    image.header.set_intent("vector")
    nib.save(image, "itk.nii")
    (entry,) = cli_results("denoise", "itk.nii", "--save-residual")
    (plain,) = cli_results("denoise", write_image(tmp_path / "plain.nii", SERIES))
    assert entry["warnings"] == plain["warnings"]
    assert np.array_equal(read_image(entry["output"]), read_image(plain["output"])[:, :, :, None])
    assert nib.load(entry["residual"]).shape == image.shape
    assert nib.load(entry["output"]).header.get_intent()[0] == "vector"
    cli_results("estimate-noise", "itk.nii", "--save-map", "sigma.nii")
    sigmas = nib.load("sigma.nii")
    assert (sigmas.shape, sigmas.header.get_intent()[0]) == (NOISY.shape, "none")


@pytest.mark.parametrize(("step", "warns"), [(3.0, False), (3.001, False), (1.0, True)])
def test_a_pixdim_that_contradicts_the_sform_is_told(step, warns):
    rotated = nib.affines.from_matvec(nib.eulerangles.euler2mat(0.2, 0.1) * [1, 1, 3])
    image = nib.Nifti1Image(NOISY, rotated)
    image.header["pixdim"][3] = step
    nib.save(image, "a.nii")
    (entry,) = cli_results("estimate-noise", "a.nii")
    assert any("1×1×1 mm, and the sform 1×1×3" in text for text in entry["warnings"]) == warns
    assert bool(load("a.nii").warnings) == warns
