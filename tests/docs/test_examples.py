"""The examples of every page use commands, options, settings and Python names that exist."""

import ast
import importlib
import re
import shlex
import tomllib

import pytest
import typer.main
from support import ROOT

from ptaflow.flows.cli import app
from ptaflow.pipeline.config import Config

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples_in(language):
    return [
        pytest.param(text, id=page.name)
        for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
        for marked, text in BLOCK.findall(page.read_text("utf-8"))
        if marked == language
    ]


def unknown_words(line):
    """Those of a `ptaflow` command line that name no command or option. Brackets mark what may be left out."""
    command, words = typer.main.get_command(app), shlex.split(re.sub(r"[\[\]]", "", line), comments=True)[1:]
    while words and hasattr(command, "commands") and not words[0].startswith("-"):
        if words[0] not in command.commands:
            return words[:1]
        command = command.commands[words.pop(0)]
    known = {"--help", *(name for parameter in command.params for name in parameter.opts + parameter.secondary_opts)}
    return [word for word in words if word.startswith("--") and word.partition("=")[0] not in known]


def test_a_misspelt_command_or_option_is_noticed():
    assert unknown_words("ptaflow data fetsh clock") == ["fetsh"]
    assert unknown_words("ptaflow run RELEASE --out array.zarr [--drect]  # --comment") == ["--drect"]


def test_the_commands_and_their_options_exist():
    scripts = "".join(example.values[0] for example in examples_in("sh")).replace("\\\n", " ")
    lines = re.findall(r"^ptaflow .*", scripts, re.MULTILINE)
    assert len(lines) > 20
    assert {line: unknown for line in lines if (unknown := unknown_words(line))} == {}


@pytest.mark.parametrize("text", examples_in("toml"))
def test_a_configuration_is_valid(text, tmp_path):
    entries = tomllib.loads(text)
    assert Config.model_validate(entries, context={"folder": tmp_path}).model_fields_set >= entries.keys()


@pytest.mark.parametrize("text", examples_in("python"))
def test_python_imports_only_public_names(text):
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and not node.level and node.module.startswith("ptaflow"):
            assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
