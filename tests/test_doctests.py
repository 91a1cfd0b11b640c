"""Every example in a docstring runs, and shows something."""

import ast
import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
TAKES_DATA = re.compile(r"\b(Session|audit|commission|run|simulate|study)\(")
DOCUMENTED = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef)


def examples():
    """Read the source, since doctest's own finder misses compiled and wrapped functions."""
    for folder in ("analysis", "bigg", "devices", "plans", "servo"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            source = path.read_text("utf-8")
            if ">>> " not in source:
                continue
            parts = path.relative_to(ROOT).with_suffix("").parts
            module = ".".join(["bigg", *(x for x in parts if x not in ("bigg", "__init__"))])
            for node in ast.walk(ast.parse(source)):
                text = isinstance(node, DOCUMENTED) and ast.get_docstring(node)
                if text and ">>> " in text:
                    marks = [pytest.mark.slow] if TAKES_DATA.search(text) else []
                    name = f"{module}.{getattr(node, 'name', '')}"
                    yield pytest.param(module, text, id=name, marks=marks)


@pytest.mark.parametrize(("module", "text"), list(examples()))
def test_an_example_gives_what_it_shows(module, text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BIGG_STORE", raising=False)
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    names = dict(vars(import_module(module)))
    test = doctest.DocTestParser().get_doctest(text, names, module, None, None)
    assert any(example.want for example in test.examples), "It shows no outcome."
    report = []
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test, out=report.append)
    assert not outcome.failed, "".join(report)
