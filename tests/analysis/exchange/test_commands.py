"""`bigg export`, `import` and `fit` on a real campaign of the twin."""

import csv
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bigg import analyze
from bigg.core.config import load_config
from bigg.plans import g_run
from bigg.session.session import Session
from bigg.store import Store

pytestmark = pytest.mark.xdist_group("exchange")

NOTE = "=1+1 <script>"
SETTINGS = ["schedule.swings=2", "schedule.dwell=15min", "blinding.enabled=true"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BIGG_ENVELOPES", str(tmp_path_factory.mktemp("envelopes")))
        with Session(load_config(settings=SETTINGS), folder, seed=2) as session:
            session.RE(g_run(session.bench, "both", "3h", note=NOTE))
        yield folder


@pytest.fixture
def answer(cli):
    def run(*arguments):
        status, printed, said = cli(*arguments, "--json")
        assert status == 0, said
        return json.loads(printed)

    return run


@pytest.fixture(scope="module")
def expected(store):
    return analyze(Store(store).load("latest")).G


@pytest.mark.parametrize("format", ["csv", "hdf5"])
def test_export_import_and_analyze_give_the_same_G(answer, store, expected, format):
    answer("export", "latest", "--store", store, "--out", "out", "--format", format, "--frames")
    assert answer("import", "out")["note"] == NOTE
    for source in ("out", "latest"):
        result = answer("analyze", source)
        assert result["blinded"] and result["simulated"]
        assert (result["G"]["value"], result["G"]["u"]) == (expected.value, expected.u)
    frames = [Store(each).load("latest").frames for each in (store, "bigg-data")]
    pd.testing.assert_frame_equal(*frames)
    for path in Path("out").glob("*.csv"):
        with path.open(newline="") as file:
            assert not any(cell[:1] in ("=", "@") for row in csv.reader(file) for cell in row)


def test_an_export_saved_again_by_a_german_spreadsheet(answer, store, expected):
    answer("export", "latest", "--store", store, "--out", "out")
    for path in Path("out").glob("*.csv"):
        table = pd.read_csv(path)
        for name in {"time_s", "start_s", "end_s"} & set(table):
            dates = pd.Timestamp("2026-03-28 23:30Z") + pd.to_timedelta(table.pop(name), "s")
            local = dates.dt.tz_convert("Europe/Berlin")  # Summer time begins during the run.
            table[name.removesuffix("_s")] = local.map(pd.Timestamp.isoformat)
        if "angle_rad" in table:
            table["Angle (µrad)"] = table.pop("angle_rad") * 1e6
        if "capacitance_F" in table:
            table["capacitance_pF"] = table.pop("capacitance_F") * 1e12
        if "position" in table:
            table["position"] = table["position"].str.upper()
        text = table.rename(columns=str.capitalize).to_csv(sep=";", decimal=",", index=False)
        path.write_text(f"Meßreihe 7\n\n{text};;\n", "cp1252", newline="\r\n")
    assert answer("analyze", "out")["G"]["value"] / expected.value == pytest.approx(1, abs=1e-9)


def test_fit_finds_the_twins_period_in_a_free_dwell(answer, cli, store):
    run = Store(store).load("latest")
    dwell = run.dwells[run.dwells["mode"] == "cavendish"].iloc[1]
    ticks = run.ticks[run.ticks["time_s"].between(dwell["start_s"], dwell["end_s"])]
    np.savetxt("swing.txt", ticks[["time_s", "angle_rad"]])
    found = answer("fit", "swing.txt")
    assert abs(found["period"]["value"] - 1 / 8.28e-3) < 4 * found["period"]["u"] < 0.1
    assert f"{found['period']['value']:.1f}"[:4] in cli("fit", "swing.txt")[1]
    assert Path(found["plot"]).read_bytes().startswith(b"\x89PNG")
