"""The list of public names in the manual: it is complete, and each name explains itself."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ROWS = re.findall(
    r"(?m)^\| `(bigg[\w.]*)` \| (.*) \|$", (ROOT / "docs/interface.md").read_text("utf-8")
)
PUBLIC = [f"{module}.{name}" for module, names in ROWS for name in re.findall(r"`(\w+)`", names)]


def load(name):
    module, _, attribute = name.rpartition(".")
    found = getattr(import_module(module), attribute)
    return getattr(found, "py_func", found)  # The function behind a compiled one.


@pytest.mark.parametrize("package", ["bigg", "bigg.plans", "bigg.servo"])
def test_all_that_a_package_exports_is_listed(package):
    assert {f"{package}.{name}" for name in import_module(package).__all__} <= set(PUBLIC)


def test_the_manual_and_the_examples_import_only_listed_names():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/*.py")]
    imported = {
        f"{module}.{name}"
        for page in pages
        for module, names in re.findall(r"from (bigg\S*) import ([\w, ]+)", page.read_text("utf-8"))
        for name in names.replace(",", " ").split()
    }
    assert imported
    assert imported <= set(PUBLIC)


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.split(".")[-1].isupper()])
def test_a_public_name_has_an_example_and_describes_its_parameters(name):
    found = load(name)
    assert ">>> " in found.__doc__
    if inspect.isfunction(found):
        described = found.__doc__.partition(">>>")[0]
        assert not [each for each in inspect.signature(found).parameters if each not in described]
