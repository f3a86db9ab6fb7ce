"""Each test compiles one small kernel in fresh processes."""

import os
import subprocess
import sys

SCRIPT = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
from mri_denoise.noise.rician import remove_bias
image = np.full((1, 1, 1, 1), 10, np.float32)
remove_bias(image, np.ones((1, 1, 1), np.float32), 1, 0)
print(round(float(image.sum()), 2))
"""


def compiled_in(count, **settings):
    """Run that many processes at once, and tell for each whether it had to compile."""
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    env = {key: value for key, value in os.environ.items() if key not in unset}
    env |= {key: str(value) for key, value in settings.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    running = [
        subprocess.Popen([sys.executable, "-c", SCRIPT], env=env, **pipes) for _ in range(count)
    ]
    outputs = [process.communicate() for process in running]
    assert [out for out, _ in outputs] == ["9.95\n"] * count, outputs
    return ["Compiling" in err for _, err in outputs]


def test_a_cold_cache_is_shared_then_reused_and_survives_damage(tmp_path):
    assert any(compiled_in(3, NUMBA_CACHE_DIR=tmp_path))
    assert compiled_in(1, NUMBA_CACHE_DIR=tmp_path) == [False]
    for path in tmp_path.rglob("*.nb?"):
        path.write_bytes(path.read_bytes()[:40])
    assert compiled_in(1, NUMBA_CACHE_DIR=tmp_path) == [True]
    assert compiled_in(1, NUMBA_CACHE_DIR=tmp_path) == [False]


def test_with_no_home_the_cache_goes_to_a_private_temporary_folder(tmp_path):
    assert compiled_in(1, HOME=tmp_path / "missing", TMPDIR=tmp_path) == [True]
    (folder,) = tmp_path.iterdir()
    assert folder.stat().st_mode & 0o077 == 0
    assert list(folder.rglob("*.nbc"))


def test_with_nowhere_safe_to_write_it_still_runs(tmp_path):
    planted = tmp_path / f"mri-denoise-cache-{os.getuid()}"
    planted.mkdir()
    planted.chmod(0o777)
    assert compiled_in(1, HOME=tmp_path / "missing", TMPDIR=tmp_path) == [True]
    assert not list(planted.iterdir())
