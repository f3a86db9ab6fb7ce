"""DICOM through the command line."""

import json
import re
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from dicom import makers
from dicom.makers import PATIENT, pixels, scans, stack, write
from support import cli, cli_process, cli_results, head, read_image, rician

from mri_denoise.io.files import load
from mri_denoise.io.grid import data_on_grid


def noisy(seed=0):
    return np.ascontiguousarray(rician(4 * head((24, 20, 6)), 30, seed).T, "<u2")


def test_an_export_with_good_bad_and_other_series(tmp_path):
    export, out = tmp_path / "export", tmp_path / "out"
    write(export / "a", stack(noisy(), SeriesDescription="Zyxwv ../t1"))
    write(export / "a", stack(pixels(5), series=8))[2].unlink()
    write(export / "b" / "c", stack(pixels(2), series=9, ComplexImageComponent="PHASE"))
    outcome = cli("denoise", export, "-o", out, "--sigma", 30, "--json")
    results = {entry["status"]: entry for entry in json.loads(outcome.stdout)["results"]}
    assert outcome.exit_code == 1
    assert "missing between" in results["failed"]["reason"]
    assert "phase" in results["skipped"]["reason"]
    (scan,) = scans(out)
    assert scan.denoised and str(scan.path) == results["ok"]["output"]
    assert len(scan.files) == 6
    said = outcome.stdout + outcome.stderr + str(list(out.rglob("*")))
    said += "".join(path.read_text() for path in out.rglob("*.json"))
    assert not any(word in said for word in ("Zyxwv", "1.2.3.7", *PATIENT.values()))


def test_a_folder_with_nothing_usable_is_an_error(tmp_path):
    write(tmp_path / "in", stack(pixels(2), Modality="CT"))
    outcome = cli("denoise", tmp_path / "in")
    assert outcome.exit_code != 0
    assert "CT" in outcome.stderr


def test_a_folder_with_only_a_computed_map_is_skipped(tmp_path):
    write(tmp_path / "in", stack(pixels(2), ImageType=["DERIVED", "PRIMARY", "ASL", "RELCBF"]))
    assert [entry["status"] for entry in cli_results("denoise", tmp_path / "in")] == ["skipped"]


def test_files_from_a_shell_pattern_are_one_series(tmp_path):
    files = write(tmp_path / "in", stack(noisy()))
    cli_results("denoise", *files, "-o", tmp_path / "out.nii", "--sigma", 0)
    np.testing.assert_array_equal(read_image(tmp_path / "out.nii"), noisy().T)


def test_dtype_input_keeps_the_stored_values_in_nifti(tmp_path):
    write(tmp_path / "in", stack(noisy(), RescaleSlope=2.5, RescaleIntercept=-4))
    cli_results(
        "denoise", tmp_path / "in", "-o", tmp_path / "out.nii", "--sigma", 0, "--dtype", "input"
    )
    voxels = nib.load(tmp_path / "out.nii").dataobj
    assert (voxels.dtype, voxels.slope, voxels.inter) == (np.uint16, 2.5, -4)
    np.testing.assert_array_equal(voxels.get_unscaled(), noisy().T)


def test_a_mask_drawn_on_the_conversion_by_dcm2niix_fits(tmp_path):
    write(tmp_path / "in", stack(noisy()))
    theirs = nib.load(makers.converted(tmp_path / "in", tmp_path / "n")[0])
    nib.save(nib.Nifti1Image(np.uint8(theirs.get_fdata() > 350), theirs.affine), tmp_path / "m.nii")
    cli_results(
        "denoise",
        tmp_path / "in",
        "-o",
        tmp_path / "out",
        "--sigma",
        30,
        "--mask",
        tmp_path / "m.nii",
    )
    changed = load(tmp_path / "out").data != noisy().T
    assert changed[noisy().T > 350].mean() > 0.5
    assert not changed[noisy().T <= 350].any()


def test_echoes_are_coupled_as_a_fourth_axis_would_be(tmp_path):
    write(tmp_path / "in", stack(noisy(0), EchoNumbers=1) + stack(noisy(1) // 2, EchoNumbers=2))
    both = load(tmp_path / "in")
    nib.save(nib.Nifti1Image(both.data, both.affine), tmp_path / "in.nii")
    flags = ["-m", "perona-malik", "--sigma", 30, "--fourth-axis", "channels"]
    cli_results("denoise", tmp_path / "in", "-o", tmp_path / "out", *flags)
    cli_results("denoise", tmp_path / "in.nii", "-o", tmp_path / "out.nii", *flags)
    echoes = np.stack([scan.load().data for scan in scans(tmp_path / "out")], -1)
    np.testing.assert_allclose(echoes, read_image(tmp_path / "out.nii"), atol=0.501)


def test_the_phantom_is_valid_and_can_be_denoised(tmp_path):
    cli_results(
        "phantom", "shepp-logan", "--shape", "32,32,4", "--format", "dicom", "-o", tmp_path / "in"
    )
    cli_results("denoise", tmp_path / "in", "-o", tmp_path / "out")
    for scan in scans(tmp_path / "in") + scans(tmp_path / "out"):
        assert makers.validator_errors(scan.files[0]) == set()
    assert load(tmp_path / "out").data.shape == (32, 32, 4)


@pytest.mark.parametrize(
    "name",
    [
        "canon-dwi-oblique",
        "siemens-mosaic-reversed",
        "siemens-mosaic-big-endian",
        "siemens-enhanced-fmri",
        "philips-fmri",
        "philips-enhanced-fieldmap",
        "uih-dwi-grid",
    ],
)
def test_a_real_denoised_series_is_valid_and_equals_the_nifti_output(real_data, tmp_path, name):
    source = real_data / "dicom" / name
    for kind in ("dicom", "nifti"):
        cli_results(
            "denoise",
            source,
            "-o",
            tmp_path / kind,
            "--format",
            kind,
            "-m",
            "perona-malik",
            "--sigma",
            20,
        )
    before, ours = load(source), load(tmp_path / "nifti")
    (theirs,) = makers.converted(tmp_path / "dicom", tmp_path / "back")
    rounding = 0.501 * before.storage.slope
    np.testing.assert_allclose(
        data_on_grid(load(theirs), "", ours, ""), ours.data, rtol=0, atol=rounding
    )
    assert np.abs(ours.data - before.data).max() > 10 * rounding
    known = makers.validator_errors(scans(source)[0].files[0])
    assert makers.validator_errors(scans(tmp_path / "dicom")[0].files[0]) <= known


def test_every_real_series_reads_as_dcm2niix_read_it(real_data):
    cases = json.loads((real_data / "manifest.json").read_text())
    for case in (case for case in cases if case["expected"]):
        ours = [scan.load() for scan in scans(real_data / case["path"]) if not scan.skip_reason]
        wanted = [path for path in case["expected"] if not re.search(r"_(ph|fieldmaphz)\.", path)]
        for volume, path in zip(ours, wanted, strict=True):
            theirs = data_on_grid(load(real_data / path), path, volume, case["name"])
            np.testing.assert_allclose(volume.data, theirs, rtol=1e-6, err_msg=path)


@pytest.mark.parametrize("name", ["dl", "DLFCN"])
def test_a_folder_named_like_a_python_2_module_does_not_break_decoding(tmp_path, name):
    (tmp_path / name).mkdir()
    source = makers.pydicom_sample("MR_small_jp2klossless.dcm")
    done = cli_process("denoise", source, "-o", "out.nii", "--sigma", 0, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    code = f"import nibabel, mri_denoise; mri_denoise.load({str(source)!r}); import {name}"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
