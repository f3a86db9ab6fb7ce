"""The diffusion phantom's files, read as the next tool would read them."""

import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest
from support import cli, cli_results, read_image


def make(folder, name="dwi.nii.gz", volumes=33):
    shape, regions = f"41,41,9,{volumes}", folder / "regions.nii"
    flags = "--shape", shape, "--noise", "none", "--regions", regions
    (entry,) = cli_results("phantom", "diffusion", "-o", folder / name, *flags)
    return entry, read_image(regions)


def assert_fibres(found, labels):
    """`found` holds unit vectors in RAS, of either sign."""
    x, y, _ = np.indices(labels.shape) - 20.0
    angle, climb = np.arctan2(y, x), np.radians(30)
    screw = np.stack([-np.sin(angle), np.cos(angle), np.full(x.shape, np.tan(climb))], axis=-1)
    for label, expected in {2: np.cos(climb) * screw, 5: (1, 0, 0), 6: (0, 0, 1)}.items():
        region = (labels == label) & (np.hypot(x, y) > 0)
        assert region.sum() > 20
        assert np.abs(np.sum(found * expected, axis=-1))[region].min() > 0.999


@pytest.mark.parametrize(("name", "volumes"), [("dwi.nii.gz", 33), ("dwi.mgz", 7)])
def test_a_tensor_fit_recovers_the_fibres(tmp_path, name, volumes):
    entry, labels = make(tmp_path, name, volumes)
    image = nib.load(entry["output"])
    b_values, directions = np.loadtxt(entry["bval"]), np.loadtxt(entry["bvec"]).T
    assert np.linalg.norm(directions, axis=1) == pytest.approx(b_values / 1000, abs=1e-5)
    assert np.linalg.det(image.affine) > 0
    directions[:, 0] *= -1  # FSL's rule for such an image
    design = np.einsum("v,vi,vj->vij", -b_values, directions, directions).reshape(-1, 9)
    signal = np.maximum(image.get_fdata(), 1e-3)
    tensors = np.log(signal / signal[..., :1]) @ np.linalg.pinv(design, 1e-6).T
    values, vectors = np.linalg.eigh(tensors.reshape(*labels.shape, 3, 3))
    assert_fibres(vectors[..., -1], labels)
    for label, expected in {1: (0.8,) * 3, 2: (0.45, 0.45, 1.4), 5: (0.3, 0.3, 1.7)}.items():
        assert np.abs(1000 * values[labels == label] - expected).max() < 0.01


@pytest.mark.skipif(not shutil.which("dwi2tensor"), reason="needs MRtrix3")
def test_mrtrix_finds_the_fibres_in_scanner_space(tmp_path):
    entry, labels = make(tmp_path)
    for command in (
        ["dwi2tensor", "-fslgrad", entry["bvec"], entry["bval"], entry["output"], "tensor.nii"],
        ["tensor2metric", "tensor.nii", "-vector", "fibres.nii", "-modulate", "none"],
    ):
        subprocess.run([*command, "-quiet"], cwd=tmp_path, check=True)
    assert_fibres(read_image(tmp_path / "fibres.nii"), labels)


def test_an_existing_table_is_refused_and_nothing_is_written(tmp_path):
    (tmp_path / "dwi.bvec").write_text("mine")
    command = "phantom", "diffusion", "-o", tmp_path / "dwi.nii", "--shape", "16,16,4,7"
    outcome = cli(*command)
    assert outcome.exit_code == 2 and "dwi.bvec" in outcome.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert cli(*command, "--force", "--report", tmp_path / "dwi.bval").exit_code == 2
    assert cli(*command, "--force").exit_code == 0
    assert np.loadtxt(tmp_path / "dwi.bvec").shape == (3, 7)


@pytest.mark.parametrize(
    ("flags", "words"),
    [(("--shape", "16,16,4,6"), "at least 7"), (("--format", "dicom"), "no gradient table")],
)
def test_what_could_not_be_fitted_is_refused(tmp_path, flags, words):
    outcome = cli("phantom", "diffusion", "-o", tmp_path / "out", *flags)
    assert outcome.exit_code == 2 and words in outcome.stderr
    assert not list(tmp_path.iterdir())
