"""`estimate-noise`, and giving what it found to `denoise --sigma`."""

from pathlib import Path

import numpy as np
import pytest
from support import cli, cli_results, gaussian, head, read_image, rician, rmse, write_image

from mri_denoise.noise.estimate import ESTIMATORS


@pytest.fixture
def uneven(tmp_path, monkeypatch):
    """A scan whose noise is smooth in plane and strongest in the middle."""
    monkeypatch.chdir(tmp_path)
    options = ("--shape", "72,72,32", "--varying", 2, "--zero-fill", 1.5, "--sigma", "3%")
    cli_results("phantom", "shepp-logan", "-o", "in.nii", "--truth", "truth.nii", *options)
    return "in.nii"


def test_a_report_gives_the_voxels_of_auto_and_a_map_nearly(uneven):
    (entry,) = cli_results("estimate-noise", uneven, "--report", "n.json", "--save-map", "m.nii")
    assert entry["noise"]["level"] and np.ptp(entry["noise"]["spectra"][0]) > 0.5
    Path("windows.json").write_text(Path("n.json").read_text(), "utf-16", newline="\r\n")
    for sigma in ("auto", "n.json", "windows.json", "m.nii"):
        cli_results("denoise", uneven, "--sigma", sigma, "-o", f"{sigma}.nii")
    auto = read_image("auto.nii")
    np.testing.assert_array_equal(read_image("n.json.nii"), auto)
    np.testing.assert_array_equal(read_image("windows.json.nii"), auto)
    assert rmse(read_image("m.nii.nii"), auto) < 0.05 * entry["sigma"]


def test_a_studys_report_gives_each_scan_its_own_noise_even_after_a_move(tmp_path):
    for sigma in (4, 12):
        write_image(tmp_path / f"in/{sigma}.nii", rician(head(), sigma))
    report, maps = tmp_path / "noise.json", tmp_path / "maps"
    found = cli_results("estimate-noise", tmp_path / "in", "--report", report, "--save-map", maps)
    assert [np.median(read_image(e["sigma_map"])) for e in found] == pytest.approx([12, 4], rel=0.1)
    moved = (tmp_path / "in").rename(tmp_path / "moved")
    used = cli_results("denoise", moved, "--sigma", report)
    assert [entry["sigma"] for entry in used] == [entry["sigma"] for entry in found]
    other = write_image(tmp_path / "other.nii", rician(head(), 8))
    assert "no noise estimate for" in cli("denoise", other, "--sigma", report).stderr
    compared = cli_results(
        "compare", used[0]["output"], "--noisy", moved / "12.nii", "--sigma", report
    )
    assert compared[0]["sigma"] == found[0]["sigma"]


def test_the_report_of_another_scan_is_used_with_a_warning(noisy, tmp_path):
    cli_results("estimate-noise", noisy, "--report", "noise.json")
    other = write_image(tmp_path / "other.nii", rician(head(), 8, seed=1))
    (entry,) = cli_results("denoise", other, "--sigma", "noise.json")
    assert "another image" in entry["warnings"][0]


def test_all_estimators_stand_side_by_side_and_nothing_is_written(noisy, tmp_path):
    (entry,) = cli_results("estimate-noise", noisy, "--estimator", "all")
    table = cli("estimate-noise", noisy, "--estimator", "all").stdout
    for name in ESTIMATORS:
        (alone,) = cli_results("estimate-noise", noisy, "--estimator", name)
        assert entry["estimators"][name]["sigma"] == alone["sigma"]
        assert [name, f"{alone['sigma']:.4g}"] in [line.split()[:2] for line in table.splitlines()]
    assert list(tmp_path.iterdir()) == [noisy]


def test_an_estimator_that_cannot_apply_says_why(tmp_path):
    masked = write_image(tmp_path / "in.nii", rician(head(), 8) * (head() > 0))
    (entry,) = cli_results("estimate-noise", masked, "--estimator", "all")
    assert entry["estimators"]["background"]["sigma"] is None
    outcome = cli("estimate-noise", masked, "--estimator", "background")
    assert outcome.exit_code == 1
    assert entry["estimators"]["background"]["reason"] in outcome.stderr


def test_the_mask_chooses_where_noise_is_read(tmp_path):
    left = np.broadcast_to(np.arange(64)[:, None, None] < 32, (64, 40, 24))
    image = write_image(
        tmp_path / "in.nii", gaussian(np.full(left.shape, 200), np.where(left, 3, 9))
    )
    for inside, sigma in ((left, 3), (~left, 9)):
        mask = write_image(tmp_path / "mask.nii", inside.astype(np.uint8))
        (entry,) = cli_results("estimate-noise", image, "--mask", mask)
        assert entry["sigma"] == pytest.approx(sigma, rel=0.1)


def test_the_map_of_a_series_is_one_volume_on_its_grid(tmp_path):
    series = np.stack([rician(head(), 8, seed) for seed in range(3)], 3)
    source = write_image(tmp_path / "in.nii", series, (1, 2, 3))
    cli_results("estimate-noise", source, "--save-map", tmp_path / "map.nii.gz")
    assert read_image(tmp_path / "map.nii.gz").shape == head().shape
    (entry,) = cli_results("denoise", source, "--sigma", tmp_path / "map.nii.gz")
    assert entry["sigma"] == pytest.approx(8, rel=0.1)


def test_each_volumes_sigma_is_shown_and_a_report_of_them_gives_the_voxels_of_auto(tmp_path):
    sigmas = (3, 9, 9, 9, 3)
    series = np.stack([rician(head(), sigma, seed) for seed, sigma in enumerate(sigmas)], 3)
    source, report = write_image(tmp_path / "in.nii", series), tmp_path / "noise.json"
    (entry,) = cli_results("estimate-noise", source, "--report", report)
    found = entry["noise"]["volume_sigmas"]
    assert found == pytest.approx(sigmas, rel=0.05)
    lines = [line.split(maxsplit=1) for line in cli("estimate-noise", source).stdout.splitlines()]
    shown = {words[0]: words[-1].strip() for words in lines if words}
    assert (shown[f"{found[0]:.4g}"], shown[f"{found[1]:.4g}"]) == ("1, 5", "2-4")
    for name, sigma in (("auto", "auto"), ("stored", report)):
        (used,) = cli_results("denoise", source, "--sigma", sigma, "-o", tmp_path / f"{name}.nii")
        assert used["warnings"] == []
    assert np.array_equal(read_image(tmp_path / "stored.nii"), read_image(tmp_path / "auto.nii"))
