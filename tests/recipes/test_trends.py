"""The trends of stored campaigns, against the twin's truth."""

import json
import math
import subprocess
import sys
import time
from dataclasses import replace

import pytest

import bigg
from bigg import Session, load_config
from bigg.analysis.budget.blinding import Envelope
from bigg.monitor.results import Results
from bigg.monitor.run_list import run_list
from bigg.plans import g_run
from bigg.recipes.trends import apparatus_text
from bigg.store import Store

pytestmark = pytest.mark.xdist_group("trends")

ZERO_RAD, DRIFT_NM_S, Q = -9.6963e-5, 3e-15, 8000
DRIFT_RAD_S = DRIFT_NM_S / (0.07648 * (math.tau * 8.28e-3) ** 2)
SETTINGS = {"twin.noise": 0, "twin.drift": DRIFT_NM_S, "pendulum.q": Q, "schedule.swings": 1}
SETTINGS |= {"schedule.dwell": "15min", "servo.setpoint": ZERO_RAD + 5e-6}
ENVELOPE = Envelope("known", "11" * 16, None, "2026-01-01T00:00:00+00:00")
FACTOR = replace(ENVELOPE, part="simulated").factor


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Runs 1 and 2 are open, and 3 and 4 the same but blind. Run 5 has another strip."""
    folder = tmp_path_factory.mktemp("trends")
    (folder / "known.json").write_text(json.dumps(vars(ENVELOPE)), "utf-8")
    blind = {"blinding.enabled": True, "blinding.envelope": "known"}

    def take(mode, settings):
        with Session(load_config(settings=SETTINGS | settings), folder, seed=1) as session:
            session.RE(g_run(session.bench, mode, "2h"))

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BIGG_ENVELOPES", str(folder))
        for settings in ({}, blind):
            take("servo", settings)
            take("cavendish", settings)
        time.sleep(0.5)  # The twin dates a run 0.3 s ahead, which may be after it has ended.
        bigg.note(bench="A new strip", store=folder)
        take("cavendish", {"pendulum.frequency": 8.29e-3})
    return folder


@pytest.fixture(autouse=True)
def envelopes(store, monkeypatch):
    monkeypatch.setenv("BIGG_ENVELOPES", str(store))


@pytest.mark.parametrize("run", [1, 2])
def test_a_result_has_the_twins_q_zero_and_drift(store, run):
    result = bigg.analyze(run, store=store)
    found, middle_s = result.to_json(), result.signals[result.mode].dwells["time_s"].mean()
    assert found["Q"]["value"] == pytest.approx(Q, rel=1e-3)
    assert found["drift"]["value"] == pytest.approx(DRIFT_RAD_S, rel=0.01, abs=0)
    assert found["zero"]["value"] == pytest.approx(ZERO_RAD + DRIFT_RAD_S * middle_s, abs=5e-9)


@pytest.mark.parametrize(("run", "twist_rad"), [(1, -5e-6), (2, 0)])
def test_a_blind_run_is_that_of_a_balance_with_a_wrong_scale(store, run, twist_rad):
    true, blind = (bigg.trends(n, store=store).to_json()["runs"][0] for n in (run, run + 2))
    assert blind["blinded"] and abs(FACTOR - 1) > 1e-4
    for key in ("G", "torque_difference", "noise", "drift"):
        assert blind[key]["value"] / true[key]["value"] == pytest.approx(FACTOR, abs=1e-9)
    moved_rad = blind["zero"]["value"] - true["zero"]["value"]
    assert moved_rad / (FACTOR - 1) == pytest.approx(twist_rad, abs=1e-7)
    assert (blind["period"], blind["Q"]) == (true["period"], true["Q"])


def test_a_new_strip_is_named_and_other_factors_are_withheld(store, cli):
    status, out, _ = cli("trends", "--store", store, "--plot", "trends.png", "--json")
    found = json.loads(out)
    assert status == 0 and [doubt["code"] for doubt in found["doubts"]] == ["mixed_blinding"]
    for key in ("G", "torque_difference", "noise", "zero", "drift"):
        assert [run[key] is None for run in found["runs"]] == [False, False, True, True, False]
    assert found["runs"][0]["gradients"]["k13"]["value"] == pytest.approx(-54.235e-12, 1e-4, 0)
    assert found["runs"][0]["channels"]["room_K"]["value"] == pytest.approx(293.15)
    assert {change["uid"] for change in found["changes"]} == {found["runs"][4]["uid"]}
    (step,) = (change for change in found["changes"] if change["figure"] == "period")
    assert step["size"]["value"] == pytest.approx(1 / 8.29e-3 - 1 / 8.28e-3, rel=1e-3)
    assert {"key": "pendulum.frequency", "before": 8.28e-3, "after": 8.29e-3} in step["settings"]
    assert [mark["text"] for mark in step["marks"]] == ["A new strip"]

    # Now the cache must do, without the analysis and its heavy imports.
    heavy = ["bigg.analysis.analyze", "h5py", "matplotlib", "numba"]
    code = f"import sys; sys.modules.update(dict.fromkeys({heavy})); import bigg.cli"
    command = [sys.executable, "-c", f"{code}; bigg.cli.main()", "trends", "--json"]
    assert json.loads(subprocess.check_output([*command, "--store", store])) == found


def test_the_monitor_and_the_daily_alert_name_it_too(store):
    runs, results = Store(store).runs(), Results(Store(store), lambda config: config)
    for run in runs:
        results.renew(run)
    latest, *earlier = (" ".join(row["changes"]) for row in run_list(runs, runs, results)["runs"])
    assert "period stepped" in latest and not any(earlier)
    assert "period stepped" in apparatus_text(str(store), runs[-1].uid)


def test_a_run_without_a_result_keeps_its_row(store, monkeypatch, tmp_path):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path))
    found = bigg.trends([2, 4], store=store)
    assert found.table["period.value"].isna().tolist() == [False, True]
    assert [doubt.code for doubt in found.doubts] == ["no_figures"]
