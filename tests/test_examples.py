"""The examples run as their headers say."""

import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from study.studies import SHAPE, scan, scans
from support import REPOSITORY, head, read_image, rmse

EXAMPLES = REPOSITORY / "examples"


@pytest.fixture
def run(tmp_path):
    def in_a_shell(*words, **variables):
        path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
        env = os.environ | {"PATH": path} | variables
        return subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)

    return in_a_shell


def is_denoised(path):
    return rmse(read_image(path), head(SHAPE)) < 7


def test_the_shell_loop_goes_on_past_a_failure(tmp_path, run):
    scans(tmp_path / "study/second one", "a")
    scans(tmp_path / "study/first", "a")[0].write_bytes(b"")
    outcome = run("bash", EXAMPLES / "shell_loop.sh", "study", "out")
    assert (outcome.returncode, outcome.stdout) == (1, "second one: done\n")
    assert is_denoised(tmp_path / "out/second one/a_denoised.nii.gz")


def test_the_slurm_job_does_its_own_subject(tmp_path, run):
    for name in ("sub-01", "sub-02"):
        scan(tmp_path / f"raw/{name}/anat/{name}_T1w.nii.gz")
    (tmp_path / "raw/dataset_description.json").write_text('{"Name": "Two"}')
    grant = {"SLURM_ARRAY_TASK_ID": "1", "SLURM_CPUS_PER_TASK": "1"}
    assert run("bash", EXAMPLES / "slurm_job.sh", "raw", **grant).returncode == 0
    (entry,) = json.loads((tmp_path / "reports/sub-02.json").read_text())["results"]
    assert is_denoised(tmp_path / entry["output"])
    assert not (tmp_path / "raw/derivatives/mri-denoise/sub-01").exists()


def test_the_smoke_test_passes(run):
    outcome = run("bash", EXAMPLES / "ci_smoke_test.sh")
    assert outcome.returncode == 0 and "passed" in outcome.stdout


def test_the_python_api(tmp_path, run):
    outcome = run("python", EXAMPLES / "python_api.py", scan(tmp_path / "in.nii"), "out.nii.gz")
    assert "rician" in outcome.stdout and is_denoised(tmp_path / "out.nii.gz")


def test_the_plugin_is_found_by_the_entry_point_that_it_declares(tmp_path, run):
    project = tomllib.loads((EXAMPLES / "plugin/pyproject.toml").read_text())["project"]
    ((group, points),) = project["entry-points"].items()
    ((name, target),) = points.items()
    info = tmp_path / "gaussian_blur-1.0.dist-info"  # as pip would write it, but offline
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: gaussian-blur\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[{group}]\n{name} = {target}\n")
    source = scan(tmp_path / "in.nii", sigma=25)
    places = os.pathsep.join(map(str, [tmp_path, EXAMPLES / "plugin"]))
    assert run("mri-denoise", "denoise", source, "-m", name, PYTHONPATH=places).returncode == 0
    errors = [rmse(read_image(p), head(SHAPE)) for p in (source, tmp_path / "in_denoised.nii")]
    assert errors[1] < 0.7 * errors[0]
