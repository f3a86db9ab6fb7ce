"""Each test compiles one small kernel in fresh processes."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from support import cli_process, head, read_image, rician, rmse, write_image

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX users and file modes")

SCRIPT = """
import logging, numpy as np
logging.basicConfig(level=logging.INFO)
from mri_denoise.numerics.fill import _copy_cells
volume, cells = np.zeros((1, 1, 1), np.float32), np.full((1, 1, 1), 7, np.float32)
_copy_cells(volume, volume == 0, cells, 0, 1)
print(volume.sum())
"""


def python(script, **settings):
    """Start a script with no more power over files than their modes give, even as root."""
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")
    env = {key: value for key, value in os.environ.items() if key not in unset}
    env |= {key: str(value) for key, value in settings.items()}
    prefix = ["setpriv", "--bounding-set", "-all", "--inh-caps", "-all"] * (os.getuid() == 0)
    if prefix and not shutil.which("setpriv"):
        pytest.skip("as root, this needs setpriv")
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*prefix, sys.executable, "-c", script], env=env, **pipes)


def compiled_in(count, script=SCRIPT, **settings):
    """Run that many processes at once, and tell for each whether it had to compile."""
    running = [python(script, **settings) for _ in range(count)]
    outputs = [process.communicate() for process in running]
    assert [out for out, _ in outputs] == ["7.0\n"] * count, outputs
    return ["Compiling" in err for _, err in outputs]


def test_a_cold_cache_is_shared_then_reused_and_survives_damage(tmp_path):
    assert any(compiled_in(3, NUMBA_CACHE_DIR=tmp_path))
    assert compiled_in(1, NUMBA_CACHE_DIR=tmp_path) == [False]
    for path in tmp_path.rglob("*.nbc"):
        content = path.read_bytes()
        path.write_bytes(content[:2000] + bytes(500) + content[2500:])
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


def test_a_read_only_cache_is_used_where_it_was_moved_to_and_what_it_lacks_goes_home(tmp_path):
    built, image, home = (tmp_path / name for name in ("built", "image", "home"))
    home.mkdir()
    assert compiled_in(1, NUMBA_CACHE_DIR=built) == [True]
    built.rename(image)
    for path in [image, *image.rglob("*")]:
        assert path.stat().st_mode & 0o004  # a container runs as another user than built it
        path.chmod(0o555)
    places = {"NUMBA_CACHE_DIR": image, "HOME": home}
    assert compiled_in(1, **places) == [False]
    assert not list(home.rglob("*.nbc"))
    other = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert [compiled_in(1, **places, **other) for _ in range(2)] == [[True], [False]]


def test_editing_a_helper_or_a_constant_two_files_away_refreshes_the_cache(tmp_path):
    header = "from mri_denoise.numerics.parts import inline\n"
    (tmp_path / "near.py").write_text(f"{header}from far import b\n@inline\ndef a(): return b()")
    top = "from mri_denoise.numerics.jit import kernel\nfrom near import a\n"
    (tmp_path / "top.py").write_text(f"{top}@kernel\ndef k(out): out[0] = a()")
    script = f"import sys, numpy; sys.path.append({str(tmp_path)!r}); import top\n"
    script += "top.k(out := numpy.zeros(1, int)); print(*out)"
    for body, constant, expected in (("N[1]", 1, 1), ("-N[1]", 1, -1), ("-N[1]", 200, -200)):
        far = f"{header}from number import N\n@inline\ndef b(): return {body}"
        (tmp_path / "far.py").write_text(far)
        (tmp_path / "number.py").write_text(f"N = (0, {constant})")
        assert python(script, NUMBA_CACHE_DIR=tmp_path).communicate() == (f"{expected}\n", "")


OTHER_INTERNALS = {
    "cannot save": "import numba.core.compiler as c; del c.CompileResult._reduce",
    "asks for more": "import numba.core.caching as c; c.NullCache.vacuum = None",
    "fails to save": "import numba.core.compiler as c; c.CompileResult._reduce = None",
}


@pytest.mark.parametrize("change", OTHER_INTERNALS)
def test_a_numba_with_other_internals_runs_and_says_that_it_will_compile_again(tmp_path, change):
    out, err = python(OTHER_INTERNALS[change] + SCRIPT, NUMBA_CACHE_DIR=tmp_path).communicate()
    assert out == "7.0\n" and not list(tmp_path.rglob("*.nbc"))
    assert re.search("every run will|the next run compiles again", err.splitlines()[-1])


def test_a_numba_that_cannot_load_what_it_saved_does_not_promise_to_reuse_it(tmp_path):
    script = "import numba.core.compiler as c; c.CompileResult._rebuild = None" + SCRIPT
    assert compiled_in(1, script, NUMBA_CACHE_DIR=tmp_path) == [True]
    out, err = python(script, NUMBA_CACHE_DIR=tmp_path).communicate()
    assert out == "7.0\n" and "every run will" in err and "reuse" not in err


@pytest.mark.parametrize("statement", ["out.reshape(2, 2)[1, 1] = 7", "out[:] = out.copy() + 7"])
def test_code_that_calls_numbas_own_functions_is_given_them(tmp_path, statement):
    body = f"@kernel\ndef k(out): {statement}"
    (tmp_path / "top.py").write_text(f"from mri_denoise.numerics.jit import kernel\n{body}")
    script = f"""
import logging, sys, numpy
logging.basicConfig(level=logging.INFO)
sys.path.append({str(tmp_path)!r})
import top
top.k(out := numpy.zeros(4))
print(out[3])
"""
    assert [compiled_in(1, script, NUMBA_CACHE_DIR=tmp_path) for _ in range(2)] == [[True], [False]]


def test_with_the_compiler_switched_off_the_command_works_and_the_library_refuses(tmp_path):
    scan = write_image(tmp_path / "a.nii", rician(head(), 10))
    assert cli_process("denoise", scan, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).returncode == 0
    assert rmse(read_image(tmp_path / "a_denoised.nii"), head()) < 7
    script = f"import mri_denoise as m; m.denoise(m.load({str(scan)!r}).data)"
    errors = python(script, NUMBA_DISABLE_JIT=1, NUMBA_CACHE_DIR=tmp_path).communicate()[1]
    last_line = errors.splitlines()[-1]
    assert "UsageError" in last_line and "Unset NUMBA_DISABLE_JIT" in last_line
