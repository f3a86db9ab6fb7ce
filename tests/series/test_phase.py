"""Complex data, and a magnitude with --phase."""

import numpy as np
import pytest
from scipy import ndimage
from series.made import SIGMA, complex_noise, diffusion, gain, texture
from support import cli, cli_results, read_image, rmse, write_image

from mri_denoise import denoise

TRUTH = 0.5 * diffusion((40, 40, 12), 6)
X = np.arange(40)[:, None, None, None]
PHASES = {
    "constant": 1.0,
    "new in each slice": 2 * texture(TRUTH.shape, 0, (8, 8, 0, 0)),
    "new in each sagittal slice": 2 * texture(TRUTH.shape, 0, (0, 8, 8, 0)),
    "steep ramp": 2.0 * X,
    "rough": 2 * texture(TRUTH.shape, 0, (2, 2, 0, 0)),
    "random": np.random.default_rng(0).uniform(-np.pi, np.pi, TRUTH.shape),
}
MEASURED = TRUTH * np.exp(1j * PHASES["new in each slice"]) + complex_noise(TRUTH.shape)
MAGNITUDE, PHASE = np.abs(MEASURED).astype("f4"), np.angle(MEASURED).astype("f4")


@pytest.mark.parametrize("method", ["llt", "pca-bayes"])
@pytest.mark.parametrize("brightness", [1, 8])
@pytest.mark.parametrize("phase", PHASES.values(), ids=PHASES)
def test_complex_data_does_no_worse_than_its_magnitude(phase, brightness, method):
    truth = brightness * TRUTH
    noisy = truth * np.exp(1j * phase) + complex_noise(truth.shape)
    results = [abs(denoise(image, method).array) for image in (noisy, abs(noisy))]
    # At this small head's rim, a magnitude's floor offsets the blur from the air beside it.
    core = ndimage.binary_erosion(truth > 0, np.ones((3, 3, 3, 1)))
    for where in (truth >= 0, core):
        with_phase, without = (gain(abs(noisy), result, truth, where) for result in results)
        assert with_phase > without - 0.15


def test_phase_takes_the_floor_out_of_the_darkest_tissue():
    truth = np.pad(np.full((32, 32, 12, 4), 0.8 * SIGMA), [(8,), (8,), (0,), (0,)])
    noisy = truth * np.exp(0.05j * np.arange(48))[:, None, None] + complex_noise(truth.shape)
    result = np.abs(denoise(noisy, "pca-bayes", sigma=SIGMA).array)
    assert result[10:-10, 10:-10].mean() == pytest.approx(0.8 * SIGMA, rel=0.1)
    assert result[:5].mean() < 0.15 * SIGMA


def test_a_vein_keeps_its_own_phase_and_brightness():
    truth = np.full((32, 32, 12), 15 * SIGMA, complex)
    truth[16, 16] *= np.exp(1.5j)
    result = denoise(truth + complex_noise(truth.shape), sigma=SIGMA).array
    assert abs(result[16, 16].mean() - truth[16, 16, 0]) < SIGMA


def test_gaps_and_voxels_outside_the_mask_are_kept():
    image, mask = MEASURED.astype("c8"), np.ones(TRUTH.shape[:3], bool)
    image[20, 20, 6, 1], image[:6], mask[:, :14] = np.nan, 0, False
    kept = ~mask[..., None] | ~np.isfinite(image) | (image == 0)
    np.testing.assert_array_equal(denoise(image, mask=mask).array[kept], image[kept])


def denoised(folder, phase, magnitude=MAGNITUDE):
    paths = write_image(folder / "m.nii", magnitude), write_image(folder / "p.nii", phase)
    return cli("denoise", paths[0], "--phase", paths[1], "--force", "--json")


@pytest.mark.parametrize(
    ("scale", "offset"),
    [(1, np.pi), (4096 / np.pi, 0), (2048 / np.pi, 2048), (1000, 0), (180 / np.pi, 0)],
    ids=["0 to 2π", "-4096 to 4095", "0 to 4095", "milliradians", "degrees"],
)
def test_phase_in_any_unit_gives_the_magnitude_of_the_complex_result(tmp_path, scale, offset):
    stored = scale * PHASE + offset
    assert (
        denoised(tmp_path, stored if scale == 1 else np.floor(stored).astype("i2")).exit_code == 0
    )
    result, tissue = read_image(tmp_path / "m_denoised.nii"), TRUTH > SIGMA
    assert result.min() >= 0
    assert rmse(result[tissue], np.abs(denoise(MEASURED).array)[tissue]) < 0.05 * SIGMA


@pytest.mark.parametrize(
    ("phase", "magnitude", "message"),
    [
        (PHASE[:-2], MAGNITUDE, "not on the grid"),
        (PHASE[..., :4], MAGNITUDE, "has 4 volumes"),
        (0.3 * MAGNITUDE, MAGNITUDE, "looks like a magnitude"),
        (np.abs(TRUTH + complex_noise(TRUTH.shape, seed=1)), MAGNITUDE, "looks like a magnitude"),
        (MAGNITUDE, PHASE, "swapped"),
        (0 * PHASE, MAGNITUDE, "the same everywhere"),
        (PHASE, MEASURED.astype("c8"), "has its own phase"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_phase_that_does_not_fit_is_an_error(tmp_path, phase, magnitude, message):
    outcome = denoised(tmp_path, phase, magnitude)
    assert outcome.exit_code == 1
    assert message in outcome.stderr
    assert not (tmp_path / "m_denoised.nii").exists()


def test_a_smoothed_phase_is_passed_over_with_a_warning(tmp_path):
    smooth = np.angle(np.exp(0.1j * X + 0 * TRUTH)).astype("f4")
    assert "smoothed" in denoised(tmp_path, smooth).stderr
    np.testing.assert_array_equal(read_image(tmp_path / "m_denoised.nii"), denoise(MAGNITUDE).array)


def test_auto_pairs_the_scans_of_a_study_and_resume_notices_a_new_phase(tmp_path):
    pairs = {"sub-1_part-mag_dwi": "sub-1_part-phase_dwi", "b": "b_ph", "c_7": "c_8_ph"}
    for magnitude, phase in pairs.items():
        write_image(tmp_path / f"in/{magnitude}.nii.gz", MAGNITUDE)
        write_image(tmp_path / f"in/{phase}.nii.gz", PHASE)
    write_image(tmp_path / "in/alone.nii.gz", MAGNITUDE)
    call = ("denoise", tmp_path / "in", "--phase", "auto", "--resume", "--jobs", 1)
    done = {r["input"]: r for r in cli_results(*call) if r["status"] == "ok"}
    assert "no phase image" in done.pop(str(tmp_path / "in/alone.nii.gz"))["warnings"][0]
    assert {name: result["phase"] for name, result in done.items()} == {
        f"{tmp_path}/in/{one}.nii.gz": f"{tmp_path}/in/{other}.nii.gz"
        for one, other in pairs.items()
    }
    write_image(tmp_path / "in/b_ph.nii.gz", -PHASE)
    again = [r["input"] for r in cli_results(*call) if r["status"] == "ok"]
    assert again == [str(tmp_path / "in/b.nii.gz")]


def test_wrong_uses_of_phase_are_refused_before_anything_is_done(tmp_path):
    one, other, phase = (write_image(tmp_path / f"{name}.nii", PHASE) for name in "abp")
    for args in (
        (one, other, "--phase", phase),
        (one, "--phase", one),
        (one, "--phase", tmp_path / "missing.nii"),
        (one, "--phase", phase, "--coils", 8),
        (one, "--phase", phase, "-o", phase, "--force"),
    ):
        assert cli("denoise", *args).exit_code == 2, args
    assert len(list(tmp_path.iterdir())) == 3
