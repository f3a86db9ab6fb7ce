"""`mri-denoise phantom`, as a user runs it."""

import json
from pathlib import Path

import nibabel as nib
import numpy as np
import pydicom
import pytest
from support import cli, cli_results, head, read_image, write_image

from mri_denoise import load
from mri_denoise.phantoms.catalogue import KINDS

SMALL = ("--shape", "32,28,6")
DICOM = ("--format", "dicom")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def phantom(*args):
    (result,) = cli_results("phantom", *args)
    return result


def files_here():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def refused(*args, code=2):
    """The error of a command that must fail and leave every file as it was."""
    before = files_here()
    outcome = cli("phantom", *args)
    assert (outcome.exit_code, outcome.stdout) == (code, "")
    assert files_here() == before
    return outcome.stderr


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_the_noise_that_its_report_states(kind):
    result = phantom(kind, "-o", "n.nii.gz", "--truth", "t.nii", "--noise", "gaussian", *SMALL)
    noisy, truth = read_image("n.nii.gz"), read_image("t.nii")
    assert list(noisy.shape) == result["shape"]
    assert result["sigma"] == pytest.approx(0.05 * truth.max())
    assert np.std(noisy - truth) == pytest.approx(result["sigma"], rel=0.04)


def test_the_defaults():
    result = phantom("shepp-logan", "-o", "folder")
    image = nib.load("folder/shepp-logan.nii.gz")
    assert (image.shape, image.header.get_zooms()) == ((128, 128, 64), (1, 1, 1))
    assert (result["sigma"], result["acquisition"]["noise"]) == (50, "rician")


def test_every_output_lies_on_one_grid():
    extras = ("--truth", "t.nii", "--regions", "r.nii", "--save-map", "s.nii")
    result = phantom("perfusion", "-o", "n.nii", "--spacing", "2,2,5", *SMALL, *extras)
    noisy, *others = (nib.load(f"{name}.nii") for name in "ntrs")
    assert (noisy.shape, noisy.header.get_zooms()) == ((32, 28, 6, 50), (2, 2, 5, 2))
    assert [other.shape for other in others] == [noisy.shape, noisy.shape[:3], noisy.shape[:3]]
    for other in others:
        np.testing.assert_array_equal(other.affine, noisy.affine)
    assert result["labels"]["1"] == "grey matter"
    np.testing.assert_array_equal(read_image("t.nii")[read_image("r.nii") == 1, 0], 800)
    np.testing.assert_array_equal(read_image("s.nii"), 50)


@pytest.mark.parametrize(
    "flag",
    [
        "--seed 1",
        "--sigma 20",
        "--sigma 2%",
        "--coils 4",
        "--varying 2",
        "--zero-fill 2",
        "--zero-fill 1,1,2",
        "--blur 1",
        "--noise gaussian",
        "--noise rayleigh",
        "--noise none",
    ],
)
def test_each_flag_changes_the_image(flag):
    phantom("rings", "-o", "plain.nii", *SMALL)
    phantom("rings", "-o", "changed.nii", *SMALL, *flag.split())
    assert not np.allclose(read_image("plain.nii"), read_image("changed.nii"), atol=1)


def test_an_existing_image_keeps_its_grid_and_gets_noise():
    clean = np.stack([head(), head() / 2], axis=-1).astype(np.int16)
    source = write_image(Path("my scan.nii.gz"), clean, (1, 2, 3))
    extras = ("--truth", "t.nii", "--save-map", "s.nii")
    result = phantom(source, "-o", "out", "--sigma", "10%", "--noise", "gaussian", *extras)
    noisy = nib.load("out/my scan_noisy.nii.gz")
    np.testing.assert_array_equal(noisy.affine, nib.load(source).affine)
    np.testing.assert_array_equal(read_image("t.nii"), clean)
    assert read_image("s.nii").shape == clean.shape[:3]
    assert result["sigma"] == pytest.approx(0.1 * clean.max())
    assert np.std(noisy.get_fdata() - clean) == pytest.approx(result["sigma"], rel=0.02)


def test_the_common_flags():
    assert "rings" in cli("phantom", "rings", "-o", "n.nii", *SMALL).stdout
    first = read_image("n.nii").copy()
    assert "--force" in refused("rings", "-o", "n.nii", *SMALL)
    flags = ("--force", "--quiet", "--threads", "1", "--report", "r.json")
    outcome = cli("phantom", "rings", "-o", "n.nii", *SMALL, *flags)
    assert (outcome.exit_code, outcome.stdout, outcome.stderr) == (0, "", "")
    np.testing.assert_array_equal(read_image("n.nii"), first)
    report = json.loads(Path("r.json").read_text())
    assert (report["command"], report["results"][0]["output"]) == ("phantom", "n.nii")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("shep-logan", "Did you mean 'shepp-logan'"),
        ("rings --shape 8,x", "whole numbers"),
        ("rings --shape 99999,99999,9", "above the limit"),
        ("rings --spacing 1,0,1", "--spacing"),
        ("rings --spacing 1,nan,1", "--spacing"),
        ("rings --spacing 1,1", "--spacing"),
        ("rings --sigma -1", "--sigma"),
        ("rings --sigma nan%", "--sigma"),
        ("rings --sigma much", "a number or a percentage"),
        ("rings --noise ricain", "Did you mean 'rician'"),
        ("rings --noise rayleigh --sigma 3", "takes no --sigma"),
        ("rings --noise none --sigma 3", "takes no --sigma"),
        ("rings --noise gaussian --coils 2", "--coils needs"),
        ("rings --noise none --varying 2", "--varying needs"),
        ("rings --coils 0", "--coils"),
        ("rings --zero-fill 0.5", "--zero-fill"),
        ("rings --zero-fill 2,2,2,2", "one to three"),
        ("rings --blur -1", "--blur"),
        ("rings --seed -1", "--seed"),
        ("rings --format png", "unknown format"),
        ("rings --format dicom", "writes a folder"),
        ("rings --truth t.png", ".nii"),
        ("rings --truth n.nii", "two outputs"),
        ("in.nii --shape 8,8", "for the named phantoms"),
        ("in.nii --truth in.nii --force", "is an input"),
        ("in.nii --report in.nii --force", "is an input"),
    ],
)
def test_wrong_usage_is_named_and_nothing_is_written(arguments, message):
    write_image(Path("in.nii"), head())
    assert message in refused(*arguments.split(), "-o", "n.nii")


def test_an_image_that_cannot_be_used_fails():
    assert "no such file" in refused("missing.nii.gz", "-o", "n.nii", code=1)
    empty = write_image(Path("empty.nii"), np.zeros((4, 4), np.float32))
    assert "--sigma as a number" in refused(empty, "-o", "n.nii", code=1)


def canonical(volume):
    """Voxels and affine in one axis order, whichever a format stores."""
    data = volume.data.reshape(*(*volume.data.shape, 1)[:3], -1)
    image = nib.as_closest_canonical(nib.Nifti1Image(data, volume.affine))
    return image.get_fdata(), image.affine


@pytest.mark.parametrize(
    "arguments",
    [
        "shepp-logan --shape 32,28,6",
        "shepp-logan --shape 32,28 --noise gaussian",
        "perfusion --shape 20,18,3,12",
    ],
)
def test_a_dicom_series_holds_what_the_nifti_file_does(arguments):
    common = (*arguments.split(), "--spacing", "1,2,3")
    phantom(*common, "-o", "n.nii")
    phantom(*common, "-o", "series", *DICOM)
    (voxels, affine), (expected, grid) = (canonical(load(path)) for path in ("series", "n.nii"))
    np.testing.assert_allclose(voxels, expected, atol=0.05)
    np.testing.assert_allclose(affine, grid, atol=1e-4)


def test_a_dicom_series_can_be_given_noise():
    phantom("rings", "-o", "clean", "--noise", "none", *SMALL, *DICOM)
    phantom("clean", "-o", "noisy", "--truth", "t.nii", "--noise", "gaussian", *DICOM)
    noisy, truth = (canonical(load(path))[0] for path in ("noisy", "t.nii"))
    assert np.std(noisy - truth) == pytest.approx(50, rel=0.04)
    assert "is an input" in refused("clean", "-o", "clean", "--force", *DICOM)


def test_force_replaces_an_earlier_series_whole():
    Path("series").mkdir()
    phantom("rings", "-o", "series", *SMALL, *DICOM)
    assert "--force" in refused("rings", "-o", "series", *SMALL, *DICOM)
    phantom("rings", "-o", "series", "--shape", "16,16,2", "--force", *DICOM)
    assert len(files_here()) == 2


def test_force_never_replaces_a_folder_that_holds_anything_else():
    phantom("rings", "-o", "series", *SMALL, *DICOM)
    forced = ("rings", "-o", "series", "--force", *SMALL, *DICOM)
    assert "a folder of its own" in refused(*forced, "--truth", "series/t.nii")
    notes = Path("series/notes.txt")
    notes.write_text("mine")
    assert "would be lost" in refused(*forced)
    notes.unlink()
    path = next(Path("series").iterdir())
    scanned = pydicom.dcmread(path)
    scanned.Manufacturer = "A real scanner"
    scanned.save_as(path)
    assert "would be lost" in refused(*forced)
