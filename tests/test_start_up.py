"""A shell loop pays for every import on every call."""

import os
import re

import pytest
from support import cli_process, head, rician, write_image

from mri_denoise.methods.registry import method_names


def imported_by(*args):
    outcome = cli_process(*args, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert outcome.returncode == 0, outcome.stderr
    return {line.rpartition("|")[2].strip() for line in outcome.stderr.splitlines()}


@pytest.mark.parametrize("args", [["--help"], ["--version"], ["denoise", "--help"]])
def test_help_loads_no_numerical_library(args):
    modules = imported_by(*args)
    assert "typer" in modules
    assert not modules & {"numpy", "numba", "nibabel", "pydicom", "scipy"}


def test_the_main_job_loads_only_what_it_uses(tmp_path):
    modules = imported_by("denoise", write_image(tmp_path / "a.nii", rician(head(), 8)))
    assert "llvmlite" in modules
    assert not modules & {"gdcm", "PIL", "matplotlib", "pywt", "distributed", "pydantic"}
    # Each of SciPy's subpackages costs a quarter of a small run.
    assert not {name for name in modules if re.match(r"scipy\.(?!_|version)\w+\.", name)}


@pytest.mark.parametrize("method", method_names())
def test_with_a_full_cache_numba_is_not_imported(tmp_path, method):
    scan = write_image(tmp_path / "a.nii", rician(head(), 8))
    assert cli_process("denoise", scan, "-m", method).returncode == 0
    assert "numba" not in imported_by("denoise", scan, "-m", method, "--force")
