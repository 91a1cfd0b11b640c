"""The commands in the manual: `sh` blocks are run, and `console` blocks are looked up."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
import typer

from bigg.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
INSTALLING = re.compile(r"(make|git clone|pip|python3? -m (venv|pip)|source|\. )\b.*")
PLAIN = re.compile(r"bigg (?P<arguments>[^|&;<>$`*~(#\n]*)(> *(?P<file>[\w.-]+) *)?(#.*)?")
ONE_SHELL = re.compile(r"<<|&$|^(cd|export|for|if|while) |^\w+=\S*$", re.MULTILINE)


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    found = re.findall(rf"^( *)```{language}\n(.*?)^\1```", text, re.MULTILINE | re.DOTALL)
    return [re.sub(rf"(?m)^{indent}", "", block).replace("\\\n", " ") for indent, block in found]


def statements(block):
    """Yield a block's statements; or all as one, if they may depend on the shell's state."""
    lines = [line for line in block.splitlines() if not INSTALLING.fullmatch(line)]
    if ONE_SHELL.search("\n".join(lines)):
        lines = ["\n".join(lines)]
    statement = ""
    for line in lines:
        statement = f"{statement}\n{line}".strip()
        with suppress(ValueError):  # A quotation goes on in the next line.
            if shlex.split(statement, comments=True):
                yield statement
            statement = ""
    if statement:
        yield statement


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if blocks(page, language)]


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_commands_run_in_order_in_an_empty_folder(page, cli, monkeypatch, tmp_path):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / ".envelopes"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for block in blocks(page, "sh"):
        for statement in statements(block):
            alternatives = [PLAIN.fullmatch(each) for each in statement.split(" || ")]
            if all(alternatives):  # In this process, to save seconds of imports.
                for plain in alternatives:
                    status, output, errors = cli(*shlex.split(plain["arguments"]))
                    if plain["file"]:
                        Path(plain["file"]).write_text(output, encoding="utf-8")
                    if not status:
                        break
            else:
                script = ["bash", "-euo", "pipefail", "-c", statement]
                done = subprocess.run(script, capture_output=True, text=True, timeout=900)
                status, errors = done.returncode, done.stderr
            assert not status, f"{statement}\n{errors}"


def unknown_words(line):
    """Return the command or the options in a line that `bigg` does not have."""
    commands = typer.main.get_command(app).commands
    unknown = []
    for name, rest in re.findall(r"(?:^|[\s/])bigg +([a-z]+)\b([^|&;#]*)", line):
        if name not in commands:
            unknown.append(name)
            continue
        known = {"--help"}.union(
            *(each.opts + each.secondary_opts for each in commands[name].params)
        )
        unknown += [each for each in re.findall(r"\s(--[\w-]+)", rest) if each not in known]
    return unknown


@pytest.mark.parametrize("page", pages_with("console"))
def test_the_commands_that_cannot_run_here_exist(page, cli):
    cli("--help")  # Loads them all.
    for block in blocks(page, "console"):
        lines = block.splitlines()
        for line in [each for each in lines if each.startswith("$ ")] or lines:
            assert not unknown_words(line), line


def test_a_wrong_command_or_option_would_be_noticed(cli):
    cli("--help")
    assert unknown_words("$ bigg rum --duration 1d") == ["rum"]
    assert unknown_words("$ .venv/bin/bigg run --json --lenght=1d | jq --tab") == ["--lenght"]
