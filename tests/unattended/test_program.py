"""Programmes: checked beforehand, run step by step, and resumed like one campaign."""

import json
import pickle
import re
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from bigg.core.child import ChildLost
from bigg.plans import procedure
from bigg.store import Store
from bigg.unattended import supervisor
from bigg.unattended.acquire import acquire

SETTINGS = ["--set=schedule.swings=1", "--set=schedule.dwell=15min", "--set=twin.noise=0"]
THREE = """
name = "holidays"

[[steps]]
plan = "g_run"
duration = "2h"
set = { "actuator.bias" = 28 }

[[steps]]
plan = "noise_spectrum"
duration = "10min"
segment = "5min"

[[steps]]
plan = "g_run"
duration = "4h"
note = "last"
vary = ["schedule.move=45,90"]
set.actuator.frequency = 2000
"""
CAMPAIGN = '[[steps]]\nplan = "g_run"\nduration = "2h"\n'


@procedure
def buggy(bench, strict=False):
    if strict:
        raise ValueError("not like that")
    yield from bench.no_such_device.calibrate()


@pytest.fixture
def program(cli):
    def run(text, *options, command="run"):
        Path("steps.toml").write_text(text)
        status, out, err = cli(command, "--program=steps.toml", *SETTINGS, "--json", *options)
        return status, out and json.loads(out), err

    return run


def statuses(found):
    return [step["status"] for step in found["steps"]]


def test_each_step_is_an_ordinary_run_with_its_own_settings(program, cli):
    status, found, err = program(THREE, "--seed=5")
    assert (status, statuses(found)) == (0, ["success"] * 3)
    assert err.index("Forecast for the programme holidays") < err.index("has begun")
    store = Store("bigg-data")
    first, _, last = runs = store.runs()
    assert [run.uid for run in runs] == [step["uid"] for step in found["steps"]]
    assert [run.start["seed"] for run in runs] == [5, 6, 7]
    assert last.start["program"] == found["program"] | {"step": 3, "steps": 3}
    drives = [store.load(run).config.actuator for run in (first, last)]
    assert [(each.bias, each.frequency) for each in drives] == [(28, 1000), (32.17, 2000)]
    assert list(found["steps"][2]["result"]["switches"]) == ["schedule.move"]
    for step in found["steps"][::2]:
        assert step["result"]["G"]["value"] == pytest.approx(6.6743e-11, rel=3e-6, abs=0)
    assert "complete already" in cli("resume")[2]


def test_a_forecast_runs_nothing(program):
    status, found, _ = program(THREE, command="forecast")
    assert status == 0
    assert found["duration_s"] == pytest.approx(6 * 3600 + 600, abs=1800)
    assert [bool(step["u_a_relative"]) for step in found["steps"]] == [True, False, True]
    assert not Path("bigg-data").exists()


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ('plan = "g_run"\nduration = "6 dyas"', "Step 2 of steps: '6 dyas' is not a duration"),
        ('plan = "g_run"\nduration = "10min"', "Step 2.*too short"),
        ('plan = "g_run"\nlength = "2h"', "Step 2.*unexpected.*length"),
        ('plan = "g_rum"', "Step 2.*no plan 'g_rum'"),
        ('plan = "g_run"\nset = { "actuator.bais" = 28 }', "Step 2.*nearest is actuator.bias"),
        ('plan = "g_run"\nset = { "actuator.bias" = 50 }', "Step 2.*max_voltage"),
        ('plan = "g_run"\nset = { "actuator.bias" = 5 }', "Step 2.*reach"),
        ('plan = "g_run"\nset = { bench = "hardware" }', "Step 2.*bench cannot differ"),
        ('plan = "find_extrema"\npoints = 2', "Step 2.*5 to 101 points"),
        (f'plan = "{__name__}:buggy"\nstrict = true', "Step 2.*not like that"),
        ('duration = "2h"', "steps.1.plan is missing"),
    ],
)
def test_a_bad_step_is_refused_before_the_first_begins(program, step, message):
    status, _, err = program(f"{CAMPAIGN}[[steps]]\n{step}\n")
    assert status == 2 and re.search(message, err)
    assert not Path("bigg-data").exists()


def test_a_step_may_need_a_channel_that_only_a_device_of_the_laboratory_has(program):
    against = 'set.analysis.against = ["field_T"]\n'
    assert "records no channel field_T" in program(CAMPAIGN + against, command="forecast")[2]
    device = 'set.devices.field_T.factory = "ophyd:Signal"\n'
    assert program(CAMPAIGN + against + device, command="forecast")[0] == 0


def test_a_failed_step_does_not_strand_the_others(program, cli):
    lost = 'set.twin.faults = [{ kind = "lost_beam", at = "1h", duration = "1d" }]\n'
    lost += 'set.watch.suspension = "5min"\n'
    bug = f'[[steps]]\nplan = "{__name__}:buggy"\n'
    status, found, err = program(CAMPAIGN + lost + bug + CAMPAIGN)
    assert (status, statuses(found)) == (1, ["failed", "not run", "success"])
    assert "autocollimator" in found["steps"][0]["problem"]
    assert "no_such_device" in found["steps"][1]["problem"]
    assert "1 of 3 steps are complete" in err
    assert "no interrupted campaign" in cli("resume", "--if-interrupted")[1]


def test_a_bench_that_cannot_be_parked_ends_the_programme(program):
    dead = '[{ kind = "timeout", instrument = "relays", at = "1h", duration = "1d" }]'
    status, found, err = program(f"{CAMPAIGN}set.twin.faults = {dead}\n{CAMPAIGN}")
    assert (status, statuses(found)) == (1, ["failed", "not run"])
    assert "may not be parked" in err


def test_it_is_supervised_and_resumed_like_one_campaign(cli, monkeypatch, assert_sound):
    """The workers are in this process; test_supervisor.py has real ones."""
    launches = []

    def run_worker(request, stop):
        def on_open(bench):
            if len(launches) in (1, 3):  # The second copy is what a power cut would leave.
                bench.simulation.world.set_alarm(4000, copy_runs)

        launches.append(request.launch)
        acquire(pickle.loads(pickle.dumps(request)), stop, on_open)
        if len(launches) in (1, 3):
            shutil.rmtree("bigg-data/runs")
            Path("at the kill").rename("bigg-data/runs")
            raise ChildLost("died") if len(launches) == 1 else SystemExit(9)

    def copy_runs():
        shutil.copytree("bigg-data/runs", "at the kill")

    monkeypatch.setattr(supervisor, "_run_worker", run_worker)
    long = CAMPAIGN.replace("2h", "3h")
    Path("steps.toml").write_text(f'{long}{long}set = {{ "actuator.bias" = 28 }}\n{CAMPAIGN}')
    cli("run", "--program=steps.toml", "--supervise", *SETTINGS, "--set=supervisor.backoff=0.01")
    store = Store("bigg-data")
    assert [run.status for run in store.runs()] == ["success", "interrupted"]

    Path("steps.toml").unlink()
    assert "was begun with schedule.swings = 1" in cli("resume", "--set=schedule.swings=2")[2]
    status, out, _ = cli("resume", "--if-interrupted", "--json")
    assert (status, statuses(json.loads(out))) == (0, ["success"] * 3)
    assert [len(run.uids) for run in store.runs()] == [2, 2, 1]
    assert store.runs()[1].records[1].start["program"]["step"] == 2
    for run in store.runs():
        assert_sound(store.load(run))


def test_the_forecast_warns_of_each_step_whose_calibration_will_not_hold(program):
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    Path("lab.toml").write_text(
        "voltmeter1.calibration = 1.0001\n"
        '[[certificates]]\nid = "B-17"\nof = "bridge"\nvalue = 0\nu = 2e-6\n'
        f"date = 2020-01-01\nvalid_until = {tomorrow:%Y-%m-%d}\n"
    )
    long = CAMPAIGN.replace("2h", "3d") + "set.actuator.frequency = 1592\n"
    _, found, _ = program(CAMPAIGN + long, "--config=lab.toml", command="forecast")
    first, second = (" ".join(step["warnings"]) for step in found["steps"])
    assert "B-17" not in first and "first used" not in first
    assert "B-17 expired" in second and "1000, but the run has 1592" in second
