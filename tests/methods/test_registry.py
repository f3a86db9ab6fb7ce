import logging
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pytest
from support import cli_results

from mri_denoise import denoise
from mri_denoise.methods import parameter
from mri_denoise.methods.parameters import build
from mri_denoise.methods.registry import all_methods, method_names

PLUGIN = """
from dataclasses import dataclass
from mri_denoise.methods import Method, Solution, parameter

@dataclass(frozen=True)
class Parameters:
    factor: float = parameter(0.5, "Multiplies the image.", above=0)

SCALE = Method("scale", "Scales.", Parameters, lambda p, q: Solution(p.image * q.factor))
CROP = Method("crop", "Crops.", Parameters, lambda p, q: Solution(p.image[..., 1:]))
"""


@pytest.fixture
def plugins(tmp_path, monkeypatch):
    (tmp_path / "some_plugin.py").write_text(PLUGIN)
    info = tmp_path / "some_plugin-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: some-plugin\nVersion: 1\n")
    (info / "entry_points.txt").write_text(
        "[mri_denoise.methods]\nscale = some_plugin:SCALE\ncrop = some_plugin:CROP\n"
        "llt = some_plugin:SCALE\nbroken = no_such_module:METHOD\n"
    )
    monkeypatch.syspath_prepend(tmp_path)


def test_a_plugin_is_listed_and_runs_with_its_parameters(plugins):
    assert "scale" in str(cli_results("methods"))
    result = denoise(np.arange(1.0, 9), "scale", sigma=2, noise_model="gaussian", factor="3")
    assert result.array == pytest.approx(3 * np.arange(1, 9))


def test_a_bad_plugin_spoils_nothing_else(plugins, caplog):
    with caplog.at_level(logging.WARNING):
        methods = {method.name: method for method in all_methods()}
    assert set(method_names()) - set(methods) == {"broken"}
    assert methods["llt"].summary != "Scales."
    with pytest.raises(ValueError, match=r"'broken' .* does not load"):
        denoise(np.ones(8), "broken")
    with pytest.raises(ValueError, match="wrong shape"):
        denoise(np.arange(1.0, 9), "crop", sigma=1)


def test_refusals_name_the_alternatives():
    with pytest.raises(ValueError, match="Did you mean 'rof'"):
        denoise(np.ones(8), "roff")
    with pytest.raises(ValueError, match=r"Did you mean 'weight'.*tolerance"):
        denoise(np.ones(8), wieght=1)
    with pytest.raises(ValueError, match=r"These can: .*perona-malik"):
        denoise(np.ones((4, 4, 4, 2)), "llt", fourth_axis="channels")


@dataclass(frozen=True)
class Declared:
    size: int = parameter(1, "", least=1, most=9)
    step: float | None = parameter(None, "", above=0)
    kind: Literal["a", "b"] = parameter("a", "")
    two_words: bool = parameter(False, "")


def test_text_becomes_typed_values():
    given = {"size": "3", "step": "1/80", "kind": "B", "two-words": "yes"}
    assert build(Declared, given, "it") == Declared(3, 0.0125, "b", True)
    assert build(Declared, {"step": "auto"}, "it").step is None


@pytest.mark.parametrize(
    "text",
    ["size=2.5", "size=0", "size=10", "size=auto", "step=0", "step=nan", "step=1/0", "kind=c"],
)
def test_a_bad_value_is_refused_with_what_it_takes(text):
    with pytest.raises(ValueError, match=f"{text} is not valid. It takes"):
        build(Declared, dict([text.split("=")]), "it")
