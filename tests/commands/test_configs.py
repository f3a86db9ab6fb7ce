"""Config files and presets."""

from pathlib import Path

import pytest
from support import cli, cli_results, read_image, rmse

from mri_denoise.pipeline.config import find_config, presets, settings_from
from mri_denoise.pipeline.settings import Settings

TEXT = (
    '# für Jürgen\nmethod = "rof"\nnoise-model = "gaussian"\nsigma = 7.5\n[params]\nweight = 0.5\n'
)
MEANT = Settings("rof", {"weight": 0.5}, 7.5, "gaussian")
PHANTOMS = {
    "best-quality": "shepp-logan --shape 48,48,16",
    "low-field": "shepp-logan --shape 48,48,16 --sigma 10%",
    "structural-brain": "ramps --shape 48,48,16",
    "cardiac-enhancement": "rings --shape 96,96",
    "perfusion": "perfusion --shape 32,32,4,30",
    "diffusion": "diffusion --shape 32,32,12",
    "fmri": "perfusion --shape 32,32,4,30",
    "multi-echo": "dual-echo --shape 48,48,16",
}


def test_every_preset_is_tried_here():
    assert set(presets()) == set(PHANTOMS)


@pytest.mark.parametrize("name", PHANTOMS)
def test_a_preset_does_its_job_on_its_kind_of_image(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    cli_results("phantom", *PHANTOMS[name].split(), "-o", "in.nii", "--truth", "truth.nii")
    (entry,) = cli_results("denoise", "in.nii", "--config", name)
    before, after, truth = map(read_image, ("in.nii", entry["output"], "truth.nii"))
    if name == "cardiac-enhancement":
        assert after[truth == 0].mean() < 0.05 * before[truth == 0].mean()
    else:
        assert rmse(after, truth) < 0.7 * rmse(before, truth)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "c.toml").write_text(TEXT, encoding, newline=newline)
    assert settings_from(tmp_path / "c.toml", {}) == MEANT


def test_flags_override_the_file(noisy):
    Path("c.toml").write_text(TEXT + "tolerance = 0.1\n")
    line = ("denoise", noisy, "--config", "c.toml", "--force")
    (entry,) = cli_results(*line, "--sigma", "auto", "-p", "weight=0.7")
    assert (entry["noise"]["estimator"], entry["noise"]["distribution"]) == ("auto", "gaussian")
    assert entry["method"]["parameters"].items() >= {"weight": 0.7, "tolerance": 0.1}.items()
    other = cli(*line, "-m", "perona-malik")
    assert other.exit_code == 0 and "its parameters are for rof" in other.stderr


def test_paths_are_taken_from_the_configs_folder(tmp_path):
    (tmp_path / "brain.nii").touch()
    (tmp_path / "c.toml").write_text('mask = "brain.nii"')
    assert settings_from(find_config(str(tmp_path / "c.toml")), {}).mask == tmp_path / "brain.nii"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('metod = "llt"', "Did you mean 'method'"),
        ('method = "ltt"', "Did you mean 'llt'"),
        ('noise_model = "ricean"', "Did you mean 'rician'"),
        ('fourth_axis = "tim"', "Did you mean 'time'"),
        ("weight = 1", "under [params]"),
        ('method = "rof"\n[params]\nwieght = 1', "Did you mean 'weight'"),
        ("[params]\nwieght = 1", "Did you mean 'weight'"),
        ('method = "rof"\n[params]\nweight = -1', "weight=-1"),
        ("strength = true", "strength"),
        ("strength = -1", "strength"),
        ("strength = 1,5", "decimals with a point"),
        ("method = “llt”", "straight quotes"),
        ('mask = "absent.nii"', "absent.nii"),
    ],
)
def test_a_wrong_key_or_value_is_named(noisy, text, words):
    Path("c.toml").write_text(text, "utf-8")
    outcome = cli("denoise", noisy, "--config", "c.toml")
    assert outcome.exit_code == 2
    assert "c.toml" in outcome.stderr and words in outcome.stderr


def test_a_misspelt_preset_gets_a_suggestion(noisy):
    assert "Did you mean 'low-field'" in cli("denoise", noisy, "--config", "lowfield").stderr
