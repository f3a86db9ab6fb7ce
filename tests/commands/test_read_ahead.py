"""A command's one scan is read on another thread while the imports go on."""

import hashlib
import threading

import numpy as np
import pytest
from support import cli, cli_results, head, rician, write_image

from mri_denoise.io.nifti.read import NiftiScan


@pytest.fixture
def scan(tmp_path):
    return write_image(tmp_path / "a.nii.gz", rician(head(), 8).astype(np.float64))


@pytest.fixture
def readers(monkeypatch):
    """For each load, whether it was on the main thread."""
    load, seen = NiftiScan.load, []

    def watched(self, **options):
        seen.append(threading.current_thread() is threading.main_thread())
        return load(self, **options)

    monkeypatch.setattr(NiftiScan, "load", watched)
    return seen


@pytest.mark.parametrize("flags", [[], ["--dtype", "input"], ["--phase", "auto"]])
def test_it_is_read_once_and_gives_the_same_file_as_on_one_thread(scan, readers, flags):
    outputs = [scan.with_name(f"{threads}.nii.gz") for threads in (1, 2)]
    for threads, output in enumerate(outputs, 1):
        (result,) = cli_results("denoise", scan, "-o", output, "--threads", threads, *flags)
        assert result["input_sha256"] == hashlib.sha256(scan.read_bytes()).hexdigest()
    assert readers == [True, False]
    assert outputs[0].read_bytes() == outputs[1].read_bytes()


def test_a_dry_run_or_a_finished_scan_reads_no_voxels(scan, readers):
    cli_results("denoise", scan, "--threads", 1)
    for flags in (["--dry-run", "--force"], ["--resume"]):
        cli_results("denoise", scan, "--threads", 2, *flags)
    assert readers == [True]


def test_damage_is_told_as_on_one_thread(scan):
    scan.write_bytes(scan.read_bytes()[:-3000])
    one, two = (cli("denoise", scan, "--threads", threads) for threads in (1, 2))
    assert (two.exit_code, two.stderr) == (1, one.stderr) and "truncated" in two.stderr
