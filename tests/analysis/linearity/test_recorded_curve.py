"""A run holds its angle curve, wherever it goes and whatever becomes of the file."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from bigg import analyze, load_config
from bigg.analysis.exchange import read_folder, write_folder
from bigg.core.config import revise
from bigg.core.errors import InputError
from bigg.plans import g_run
from bigg.store import Store
from bigg.unattended.resume import check_same_settings

pytestmark = pytest.mark.xdist_group("linearity")

FILE = "analysis.angle_curve.file"


def write_curve(path, slope):
    rows = f"-1e-3,{-1e-3 * slope},0\n1e-3,{1e-3 * slope},0\n"
    Path(path).write_text("reading_rad,error_rad,u_rad\n" + rows)
    return str(path)


@pytest.fixture(scope="module")
def taken(tmp_path_factory, open_session):
    """A store with a run whose curve had a slope of 100 ppm, and has since been replaced."""
    folder = tmp_path_factory.mktemp("curve")
    file = write_curve(folder / "curve.csv", 100e-6)
    with open_session(folder / "store", f"{FILE}={file}") as session:
        session.RE(g_run(session.bench, "cavendish", "1.5h"))
    G = analyze(Store(folder / "store").load(1)).G.value
    write_curve(file, 300e-6)
    return Store(folder / "store"), file, G


def test_g_stays_when_the_file_is_replaced_and_follows_a_curve_that_is_given(taken):
    store, file, G = taken
    run = store.load(1)
    assert analyze(run).G.value == G
    for settings, change in ({FILE: file}, -200e-6), ({"analysis.angle_curve.rows": []}, 100e-6):
        revised = analyze(run, revise(run.config, settings=settings))
        assert revised.G.value / G - 1 == pytest.approx(change, rel=0.01)
        assert revised.changed_settings


def test_an_export_and_its_import_hold_the_curve(taken, cli, tmp_path):
    store, _, G = taken
    write_folder(store.load(1), "first")
    Path("first").rename("moved")
    assert analyze(read_folder("moved")).G.value == pytest.approx(G, rel=1e-9, abs=0)
    assert cli("import", "moved")[0] == 0
    shutil.rmtree("moved")
    assert analyze(Store("bigg-data").load(1)).G.value == pytest.approx(G, rel=1e-9, abs=0)


def test_an_export_takes_along_the_file_that_its_settings_name(taken, tmp_path):
    store, _, G = taken
    run, file = store.load(1), write_curve(tmp_path / "same.csv", 100e-6)
    write_folder(replace(run, config=revise(run.config, settings={FILE: file})), tmp_path / "out")
    Path(file).unlink()
    assert analyze(read_folder(tmp_path / "out")).G.value == pytest.approx(G, rel=1e-9, abs=0)


def test_the_settings_that_began_a_run_also_resume_it_but_no_others(taken):
    store, file, _ = taken
    recorded = store.load(1).config
    check_same_settings("It", recorded, revise(recorded, load_config(settings={FILE: file})))
    with pytest.raises(InputError, match="bias"):
        check_same_settings("It", recorded, revise(recorded, None, "actuator.bias=30"))


def test_a_run_that_holds_only_the_path_opens_and_doubts_a_newer_file(
    open_session, tmp_path, monkeypatch
):
    monkeypatch.setattr("bigg.session.session.with_curve_rows", lambda config: config)
    file = write_curve(tmp_path / "curve.csv", 100e-6)
    with open_session(tmp_path / "store", f"{FILE}={file}") as session:
        session.RE(g_run(session.bench, "cavendish", "1.5h"))
    run = session.store.load(1)
    assert (run.config.analysis.angle_curve.file, run.doubts) == (file, ())
    os.utime(file, (run.metadata["time"] + 60,) * 2)
    assert "curve_replaced" in [doubt.code for doubt in analyze(session.store.load(1)).doubts]
