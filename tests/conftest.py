import gc
import os
import shutil
import sys
from pathlib import Path

import pytest
from bluesky.utils import DuringTask

from bigg import Session, load_config
from bigg.cli import main

BROWSER_PATIENCE_S = 180
SLOW_FIXTURES = {"chromium", "environment", "errors_ppm", "open_session", "quiet", "serving"}
SLOW_IMPORTS = {"Session", "simulate", "subprocess"}
SLOW_PATHS = (
    "analysis/checks/",
    "analysis/crosscheck/test_crosscheck.py",
    "analysis/exchange/test_outside_laboratory.py",
    "analysis/linearity/",
    "analysis/records/test_motions.py",
    "analysis/methods/",
    "analysis/reduction/test_couplings.py",
    "analysis/reduction/test_switches.py",
    "analysis/reduction/test_torques.py::test_the_uncertainty",
    "cli/",
    "compatibility/test_released_store.py",
    "devices/drivers/link/",
    "devices/live/",
    "devices/test_commissioning.py",
    "devices/test_first_day.py",
    "monitor/",
    "plans/test_response.py",
    "servo/test_tune.py",
    "shell/",
    "store/test_logbook.py",
    "test_doctests.py",
    "unattended/",
)


def pytest_itemcollected(item):
    """Mark as slow the tests that start a service, a browser, a process or a campaign."""
    if (
        SLOW_FIXTURES & set(item.fixturenames)
        or SLOW_IMPORTS & vars(item.module).keys()
        or item.nodeid.removeprefix("tests/").startswith(SLOW_PATHS)
    ):
        item.add_marker("slow")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """Keep cached results out of the user's folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run `bigg` in this process, in an empty folder. Gives exit status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("BIGG_STORE", raising=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["bigg", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        gc.unfreeze()  # A command expects its process to end with it.
        return stopped.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def blank_plates(monkeypatch):
    """Leave a report's pictures empty, which halves its time."""
    svg = b'<svg xmlns="http://www.w3.org/2000/svg"/>'
    monkeypatch.setattr(
        "bigg.analysis.report.plates.Plate.save", lambda _, file, **how: file.write(svg)
    )


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=BROWSER_PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


def _page(chromium, **options):
    """Yield a page that collects its complaints, its dialogs and what it asks for."""
    page = chromium.new_page(**options)
    page.set_default_timeout(BROWSER_PATIENCE_S * 1000)
    page.complaints, page.asked = [], []
    page.on("console", lambda message: page.complaints.append(message.text))
    page.on("pageerror", lambda error: page.complaints.append(str(error)))
    page.on("dialog", lambda dialog: (page.complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: page.asked.append(request.url))
    yield page
    page.close()


@pytest.fixture
def phone(chromium):
    yield from _page(chromium, viewport={"width": 360, "height": 740}, has_touch=True)


@pytest.fixture
def desk(chromium):
    yield from _page(chromium, viewport={"width": 1280, "height": 800})


@pytest.fixture(scope="session")
def open_session():
    def open_session(store, *settings, **options):
        config = load_config(settings=["schedule.swings=2", "schedule.dwell=15min", *settings])
        options |= {"context_managers": [], "during_task": DuringTask()}
        return Session(config, store, seed=5, **options)

    return open_session


@pytest.fixture
def environment(tmp_path):
    """For a process of a user who has no display and no settings of their own."""
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("BIGG_", "QSERVER_"))
    }
    return kept | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "IPYTHONDIR": str(tmp_path / "ipython"),
        "BIGG_ENVELOPES": str(tmp_path / "envelopes"),
        "MPLBACKEND": "agg",
    }
