"""Programs go by the codes of doubts, so the manual lists just those that the source gives."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("analysis", "bigg", "devices", "plans", "servo")


def codes_in_the_source():
    """Return every literal code. Any other is that of a doubt which is copied or read back."""
    return {
        call.args[0].value
        for package in PACKAGES
        for file in (ROOT / package).rglob("*.py")
        if "Doubt(" in (text := file.read_text("utf-8"))
        for call in ast.walk(ast.parse(text))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") == "Doubt"
        if call.args and isinstance(call.args[0], ast.Constant)
    }


def test_the_manual_lists_every_code_and_no_other():
    first_cells = re.findall(r"(?m)^\| (`.*?) \|", (ROOT / "docs/checks.md").read_text("utf-8"))
    listed = set(re.findall(r"`(\w+)`", " ".join(first_cells)))
    assert "implausible_g" in listed
    assert listed == codes_in_the_source()
