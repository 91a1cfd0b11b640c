"""The wheel, built from the source distribution, and used far from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.xdist_group("packaging")

ROOT = Path(__file__).parents[1]
FOLDERS = ("analysis", "devices", "plans", "profile", "servo")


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


def test_the_wheel_holds_every_file_under_one_package(wheel):
    expected = set()
    for name in ("bigg", *FOLDERS):
        for folder, _, files in os.walk(ROOT / name):  # It does not follow the links.
            if "__pycache__" not in folder:
                inside = Path("" if name == "bigg" else "bigg", Path(folder).relative_to(ROOT))
                expected |= {(inside / file).as_posix() for file in files}
    held = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert held == expected


def test_the_installed_wheel_runs_and_reports(wheel, tmp_path):
    site = tmp_path / "site"
    install = ["-m", "pip", "install", "--no-deps", "--no-index", "--target", site, wheel]
    subprocess.run([sys.executable, *install], check=True, capture_output=True)
    # Without `site`, the checkout's editable install is out of sight, and its libraries are not.
    libraries = [path for path in sys.path if path.endswith("site-packages")]
    env = os.environ | {"PYTHONPATH": os.pathsep.join([str(site), *libraries]), "BIGG_STORE": ""}
    for arguments in (
        ["run", "--duration", "4h", "--set", "schedule.swings=2"],
        ["report", "latest", "--out", "report.html"],
    ):
        command = [sys.executable, "-S", site / "bin" / "bigg", *arguments]
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    assert "mass integration" in (tmp_path / "report.html").read_text(encoding="utf-8")
