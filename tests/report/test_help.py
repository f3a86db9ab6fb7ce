"""--help is for people who know no Python, and its examples must be real commands."""

import re
import shlex

import pytest
import typer
from support import cli

from mri_denoise.cli.main import app

COMMANDS = typer.main.get_command(app).commands


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_shows_no_python_types(name):
    outcome = cli(*name.split(), "--help")
    assert outcome.exit_code == 0
    assert not re.search(r"<\w+.*>|[{}]|\.\.\.\.", outcome.stdout)


@pytest.mark.parametrize("name", COMMANDS)
def test_help_names_every_option_and_has_examples_that_parse(name):
    text, _, examples = cli(name, "--help").stdout.partition("Examples:")
    flags = {flag for param in COMMANDS[name].params for flag in param.opts if flag[0] == "-"}
    assert flags <= set(re.findall(r"-[\w-]+", text))
    lines = [words for line in examples.splitlines() if (words := shlex.split(line, True))]
    own = [words for words in lines if words[:2] == ["mri-denoise", name]]
    assert 2 <= len(own) <= 3
    for words in own:
        assert {word for word in words if word[0] == "-"} <= flags
