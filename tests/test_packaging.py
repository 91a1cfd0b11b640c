"""The wheel, built from the source distribution, and used far from the checkout."""

import ast
import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

pytestmark = pytest.mark.xdist_group("packaging")

ROOT = Path(__file__).parents[1]
FOLDERS = ("analysis", "devices", "plans", "profile", "servo")
# In one process, since without a cache each would compile everything anew.
EACH_LINE = """
import json, runpy, sys
script, lines = sys.argv[1:]
for sys.argv[1:] in json.loads(lines):
    try:
        runpy.run_path(script, run_name="__main__")
    except SystemExit as end:
        assert not end.code
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("build")
    source = folder / "source"
    for name in ("bigg", *FOLDERS):
        caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, source / name, symlinks=True, ignore=caches)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, source]
    subprocess.run(command, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = (each for name, each in project["optional-dependencies"].items() if name != "dev")
    lines = [*project["dependencies"], *(line for each in extras for line in each)]
    declared = {canonicalize_name(Requirement(line).name) for line in lines} | {"distributed"}
    imported = set()
    for path in (path for name in ("bigg", *FOLDERS) for path in (ROOT / name).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    owners = packages_distributions()
    assert not [
        name
        for name in imported - sys.stdlib_module_names - {"bigg"}
        if not declared & set(map(canonicalize_name, owners.get(name, [name])))
    ]


def test_nothing_tells_users_to_install_by_a_name_that_is_not_published():
    texts = [path for name in ("bigg", "docs", *FOLDERS) for path in (ROOT / name).rglob("*.*")]
    texts = [path for path in texts if path.suffix in (".py", ".md", ".toml", ".txt")]
    assert not [path for path in texts if re.search(rb"install\W+bigg", path.read_bytes())]


def test_the_wheel_holds_every_file_under_one_package(wheel):
    expected = set()
    for name in ("bigg", *FOLDERS):
        for folder, _, files in os.walk(ROOT / name):  # It does not follow the links.
            if "__pycache__" not in folder:
                inside = Path("" if name == "bigg" else "bigg", Path(folder).relative_to(ROOT))
                expected |= {(inside / file).as_posix() for file in files}
    held = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert held == expected


def test_the_wheel_runs_and_reports_read_only_without_a_home_or_greek_letters(wheel, tmp_path):
    site = tmp_path / "site"
    install = ["-m", "pip", "install", "--no-deps", "--no-index", "--no-compile", "-t", site, wheel]
    subprocess.run([sys.executable, *install], check=True, capture_output=True)
    # Without `site`, the checkout's editable install is out of sight, and its libraries are not.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries]), "BIGG_STORE": ""}
    # A file in the way stops even root, who may write anywhere.
    for folder in {path.parent for path in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    env |= dict.fromkeys(["HOME", "XDG_CACHE_HOME", "XDG_DATA_HOME"], os.devnull)
    env |= {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    schedule = ["--set", "schedule.swings=2", "--set", "schedule.dwell=15min"]
    lines = [["run", "--duration", "2h", *schedule], ["report", "latest", "--out", "report.html"]]
    command = [sys.executable, "-S", "-c", EACH_LINE, site / "bin" / "bigg", json.dumps(lines)]
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "mass integration" in (tmp_path / "report.html").read_text(encoding="utf-8")
