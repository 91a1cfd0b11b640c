"""The manual: its examples run, its links lead somewhere, and its lists match the code.

A page's `sh` and `python` blocks run in order in an empty folder. A `toml` block that begins with
`# NAME.toml` is saved there. `console` blocks need hardware or a server, and are only looked up.
With BIGG_SAVE_PICTURES set, as by `make pictures`, the pictures that they draw replace the old.
"""

import os
import re
import runpy
import shlex
import subprocess
from functools import cache
from pathlib import Path

import pytest
import typer
from PIL import Image

from bigg.cli.app import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RUN_ELSEWHERE = {"another-oscillator.md"}  # tests/servo/test_tune.py checks what it prints too.
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
PICTURE_PIXELS = (900, 900)
PICTURE_COLOURS = 64


def blocks(page, *languages):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [(language, code) for language, code in found if language in languages]


def prose(page):
    return BLOCK.sub("", page.read_text("utf-8"))


def pages_with(*languages):
    return [
        pytest.param(page, id=str(page.relative_to(ROOT)))
        for page in PAGES
        if blocks(page, *languages) and page.name not in RUN_ELSEWHERE
    ]


def run_line(line, cli):
    """Run a line of a shell, and return its exit status and its errors."""
    program, *arguments = shlex.split(line, comments=True)
    if program == "bigg":  # In this process, to save seconds of imports.
        status, output, errors = cli(*arguments)
        return status, output + errors
    done = subprocess.run(["bash", "-c", line], capture_output=True, text=True, timeout=60)
    return done.returncode, done.stderr


@pytest.mark.parametrize("page", pages_with("sh", "python"))
def test_the_examples_run_and_draw_the_pictures(page, cli, monkeypatch, tmp_path):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / ".envelopes"))
    names, transcript = {"__name__": "manual"}, []
    for language, code in blocks(page, "sh", "python", "toml"):
        if language == "python":
            exec(code, names)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                status, said = run_line(line, cli)
                assert status == int(line.endswith("# Exits with status 1.")), f"{line}\n{said}"
                transcript.append(f"$ {line}\n{said}")
        elif file := re.match(r"# (\S+\.toml)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
    Path("transcript.txt").write_text("\n".join(transcript), encoding="utf-8")

    for target in re.findall(r"!\[.*?\]\((.*?)\)", prose(page)):
        with Image.open(Path(target).name) as picture:
            if os.environ.get("BIGG_SAVE_PICTURES"):
                picture.thumbnail(PICTURE_PIXELS)
                picture.convert("RGB").quantize(PICTURE_COLOURS).save(page.parent / target)


@cache
def known_commands():
    return typer.main.get_command(app).commands


def unknown_words(line):
    """Return the command or the options in a line that `bigg` does not have."""
    commands = known_commands()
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


def test_the_commands_that_are_not_run_exist():
    assert unknown_words("$ bigg rum --duration 1d") == ["rum"]
    assert unknown_words("$ .venv/bin/bigg run --json --lenght=1d | jq --tab") == ["--lenght"]
    for page in PAGES:
        lines = re.findall(r"`(bigg [^`]*)`", prose(page))
        for _, code in blocks(page, "console"):
            lines += re.findall(r"(?m)^\$ .*", code)
        assert not [line for line in lines if unknown_words(line)], page.name


def anchors(page):
    """Return the anchors that GitHub gives to a page's headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    plain = [re.sub(r"\]\(.*?\)|[^\w\- ]", "", heading) for heading in headings]
    return {heading.lower().replace(" ", "-") for heading in plain}


def test_every_link_leads_to_a_file_and_a_heading_and_every_page_is_linked():
    broken, linked = [], set()
    for page in [*PAGES, ROOT / "CHANGELOG.md"]:
        for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
            path, _, anchor = link.partition("#")
            target = (page.parent / path).resolve() if path else page
            linked.add(target)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert not broken
    assert {page.resolve() for page in PAGES[1:]} <= linked


def test_every_page_that_the_code_names_exists():
    folders = ("analysis", "benchmarks", "bigg", "devices", "examples", "plans", "servo", "tests")
    files = [file for folder in folders for file in (ROOT / folder).rglob("*")]
    named = {
        page
        for file in [*files, ROOT / "CHANGELOG.md"]
        if file.suffix in {".py", ".toml", ".ipynb", ".md", ".txt"}
        for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8", errors="replace"))
    }
    assert named
    assert not [page for page in named if not (ROOT / page).exists()]


def test_the_lists_of_keys_commands_and_doubts_are_current():
    pages = runpy.run_path(str(ROOT / "docs/make_reference.py"))["pages"]()
    assert "`implausible_g`" in pages[ROOT / "docs/reference/doubts.md"]
    stale = [path.name for path, text in pages.items() if path.read_text("utf-8") != text]
    assert not stale, "Run `make reference`."
