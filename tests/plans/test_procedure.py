"""The wrapper that makes any plan a procedure, and the example that uses it."""

import json
import os
import subprocess
import sys
from pathlib import Path

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import numpy as np
import pandas as pd
import pytest
from bluesky.utils import DuringTask, FailedStatus, RunEngineInterrupted
from ophyd import Signal

from bigg import Session, analyze, load_config, verify
from bigg.core.errors import InputError
from bigg.plans import find_extrema, g_run, lock_servo, procedure, take_row
from bigg.plans.support.recovery import LastingFault
from bigg.plans.wrapper import find_procedure
from bigg.store import Store
from bigg.unattended.resume import resume_run

EXAMPLES = Path(__file__).parents[2] / "examples"
KILLED = """
import os, signal
from bigg import Session, load_config
from our_lab import heater_scan

faults = {"twin.faults": [{"kind": "lost_beam", "at": "65min", "duration": 30}]}
session = Session(load_config(os.environ["PYTHONPATH"] + "/our_lab.toml", faults), seed=1)
session.bench.simulation.world.set_alarm(9000, lambda: os.kill(os.getpid(), signal.SIGKILL))
session.RE(heater_scan(session.bench))
"""


class Probe(Signal):
    """Counts its triggers, and fails at those that `failing` names."""

    triggers, failing = 0, ()
    never_blocks = True  # So it is read with the environment, but not triggered.

    def trigger(self):
        self.triggers += 1
        if self.triggers in self.failing:
            raise OSError("unplugged")
        return self.set(self.triggers)

    def read(self):
        return {self.name: {"value": self.get(), "timestamp": 0.0}}


@procedure
def in_steps(bench, rows=3):
    for _ in range(rows):
        yield from take_row(bench, [bench.carousel.angle, bench.probe], bps.sleep, 1)
    return "done"


@procedure
def as_a_whole(bench):
    yield from bp.list_scan([bench.probe], bench.carousel, [1.0, 2.0, 3.0])


@pytest.fixture
def session(tmp_path):
    settings = {"devices.probe.factory": f"{__name__}:Probe", "watch.attempts": 3}
    options = {"context_managers": [], "during_task": DuringTask(), "call_returns_result": True}
    with Session(load_config(settings=settings), tmp_path, seed=1, **options) as opened:
        yield opened


def abort_after(session, rows):
    def count(name, doc):
        if doc["data"].keys() & {"carousel_angle", "carousel_deg"} and doc["seq_num"] == rows:
            session.RE.unsubscribe(token)
            session.RE.loop.create_task(session.RE._abort_coro(""))

    token = session.RE.subscribe(count, "event")


def test_the_example_survives_a_fault_and_a_kill(tmp_path, cli, monkeypatch):
    assert sum(len(path.read_text().splitlines()) for path in EXAMPLES.glob("our_lab.*")) < 60
    environment = os.environ | {"PYTHONPATH": str(EXAMPLES), "BIGG_STORE": str(tmp_path / "data")}
    assert subprocess.run([sys.executable, "-c", KILLED], env=environment).returncode == -9
    store = Store(tmp_path / "data")
    (run,) = store.runs()
    assert (run.start["plan_name"], run.status) == ("heater_scan", "interrupted")
    assert 0 < len(store.load(run).tables["primary"]) < 10

    monkeypatch.syspath_prepend(EXAMPLES)
    assert cli("resume", "--store", store.root)[0] == 0
    assert sys.modules["our_lab"].SUPPLY["power_W"] == 0
    assert cli("export", "1", "--store", store.root, "--out", tmp_path / "out")[0] == 0
    table = pd.read_csv(tmp_path / "out" / "tables" / "primary.csv")
    assert list(table["heater"][::2]) == [0, 2, 0.5, 1.5, 1]
    assert list(table["wall_temperature_K"]) == pytest.approx(list(295 + 0.8 * table["heater"]))
    output = cli("analyze", "1", "--store", store.root, "--json")[1]
    assert json.loads(output)["G"]["value"] == pytest.approx(6.6743e-11, rel=1e-3, abs=0)
    stored = store.load(1)
    assert json.loads(cli("runs", "--store", store.root, "--json")[1])[0]["dwells"] == 10
    assert list(stored.log["kind"]) == ["fault", "recovery", "interruption", "resume", "end"]
    assert stored.environment["wall_temperature_K"].max() == pytest.approx(296.6)


def test_a_failing_sensor_costs_one_step(session):
    session.bench.probe.failing = (2,)
    assert session.RE(in_steps(session.bench)).plan_result == "done"
    run = session.store.load(1)
    assert list(run.tables["primary"]["probe"]) == [1, 3, 4]
    assert run.log.iloc[0][["source", "message"]].tolist() == [
        "probe",
        "could not be triggered: OSError: unplugged",
    ]
    assert run.metadata["plan_args"] == {"rows": 3}


def test_a_plan_without_steps_is_repeated_whole_and_stores_each_row_once(session):
    session.bench.probe.failing = (2,)
    session.RE(as_a_whole(session.bench))
    table = session.store.load(1).tables["primary"]
    assert list(table["carousel_angle"]) == pytest.approx([1, 2, 3], abs=0.01)
    assert list(table["probe"]) == [1, 4, 5]


def test_a_lasting_fault_parks(session):
    session.bench.probe.failing = range(2, 99)
    with pytest.raises(LastingFault, match="unplugged"):
        session.RE(in_steps(session.bench))
    assert (session.store.find(1).status, session.bench.guard.state.get()) == ("failed", "parked")


@pytest.mark.parametrize(("plan", "readings"), [(in_steps, [1, 2, 3]), (as_a_whole, [1, 2, 5])])
def test_resuming_stores_no_row_twice(session, plan, readings):
    abort_after(session, 2)
    with pytest.raises(RunEngineInterrupted):
        session.RE(plan(session.bench))
    session.RE(resume_run(session.bench, session.store.load(1)))
    assert list(session.store.load(1).tables["primary"]["probe"]) == readings


def test_a_resumed_survey_fits_its_stored_points_too(session):
    abort_after(session, 6)
    with pytest.raises(RunEngineInterrupted):
        session.RE(find_extrema(session.bench, points=5, average="5min"))
    found = session.RE(resume_run(session.bench, session.store.load(1))).plan_result
    assert found["ccw"].value == pytest.approx(18.835, abs=0.3)
    assert len(session.store.load(1).tables["primary"]) == 20


def test_a_resumed_procedure_gets_its_arguments_as_they_were(session):
    @procedure
    def doubled(bench, angles, *further, **named):
        for angle in [*(2 * angles), *further, *named.values()]:
            yield from take_row(bench, [bench.carousel.angle], bps.mv, bench.carousel, angle)

    abort_after(session, 1)
    with pytest.raises(RunEngineInterrupted):
        session.RE(doubled(session.bench, np.array([1.0, 2.0]), 5.0, last=6.0))
    session.RE(resume_run(session.bench, session.store.load(1)))
    angles = session.store.load(1).tables["primary"]["carousel_angle"]
    assert list(angles) == pytest.approx([2, 4, 5, 6], abs=0.01)


@pytest.mark.parametrize("argument", [Probe(name="x"), {1: 0.5}, {"a.b": 1}, [np.ones(2)]])
def test_an_argument_that_cannot_be_stored_rules_out_resuming(session, argument):
    @procedure
    def counting(bench, argument):
        yield from bp.count([bench.carousel], 3)

    abort_after(session, 1)
    with pytest.raises(RunEngineInterrupted):
        session.RE(counting(session.bench, argument))
    with pytest.raises(InputError, match="cannot be resumed"):
        resume_run(session.bench, session.store.load(1))


def test_procedures_are_chained_and_never_nested(session):
    def both(bench):
        yield from in_steps(bench, 1)
        yield from in_steps(bench, 2)

    with pytest.raises(InputError, match="calls another procedure"):
        session.RE(procedure(both)(session.bench))
    assert not session.store.runs()
    session.RE(both(session.bench))
    assert [len(session.store.load(scan).tables["primary"]) for scan in (1, 2)] == [1, 2]


def test_a_wrong_call_gets_a_sentence_and_stores_nothing(session):
    for plan, message in (
        (g_run("8h"), r"takes the bench first"),
        (g_run(duration="8h"), r"takes the bench first"),
        (g_run(session.bench, "8h"), "no mode '8h'"),
        (g_run(session.bench, length="8h"), "It takes bench, mode, duration"),
    ):
        with pytest.raises(InputError, match=message):
            session.RE(plan)
    assert not session.store.runs()


@pytest.mark.parametrize(
    ("name", "message"),
    [("g_rum", "choose .*g_run"), ("no_such:plan", "PYTHONPATH"), ("os:getcwd", "decorator")],
)
def test_a_plan_that_is_not_there_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        find_procedure(name)


def test_a_refusal_is_one_sentence_and_any_other_error_keeps_its_traceback(session, caplog):
    caplog.set_level("ERROR", "bluesky")
    for plan in (g_run(session.bench, "8h"), bps.mv(session.bench.servo.mode, "off")):
        with pytest.raises((InputError, FailedStatus)):
            session.RE(plan)
    assert not [record for record in caplog.records if record.exc_info]
    with pytest.raises(TypeError):
        session.RE(in_steps(session.bench, "3"))
    assert [record.exc_info[0] for record in caplog.records if record.exc_info] == [TypeError]


def test_a_paused_procedure_does_not_keep_another_from_being_listed(session):
    running = in_steps(session.bench)
    for _ in range(30):
        next(running)
    assert [x.command for x in in_steps(session.bench)].count("close_run") == 1
    running.close()


def test_settings_hold_for_one_run_which_records_them(session):
    bench, settings = session.bench, {"schedule.swings": 2, "schedule.dwell": "70min"}
    session.RE(lock_servo(bench))
    before = bench.config
    session.RE(g_run(bench, duration="6h", set=settings | {"actuator.bias": 28}))
    run = session.store.load(1)
    assert (run.config.actuator.bias, run.config.schedule.dwell) == (28, 4200)
    assert list((run.dwells["v1_V"] + run.dwells["v2_V"]) / 2) == pytest.approx([28] * 4, rel=0.01)
    assert list(run.log["kind"]) == ["block", "block", "end"]
    found = analyze(run).G
    assert abs(found.value - before.twin.G) < 3 * found.u_a < 1e-3 * found.value
    assert verify(1, store=session.store)

    session.RE(bps.sleep(5))
    tick = bench.servo.latest_tick()
    assert (tick["v1_V"] + tick["v2_V"]) / 2 == pytest.approx(before.actuator.bias, rel=0.01)
    assert bench.config == before


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"burst.samples": 1000}, "burst.samples is fixed while the bench is open"),
        (["servo.frames_per_tick=20"], "is fixed"),
        ({"actuator.bias": 500}, "lower the bias"),
        ({"actuator.bais": 28}, "the nearest is actuator.bias"),
        ({"schedule.dwell": "30d"}, "dwell"),
    ],
)
def test_settings_that_are_refused_change_nothing(session, settings, message):
    before = session.bench.config
    with pytest.raises(InputError, match=message):
        session.RE(g_run(session.bench, duration="8h", set=settings))
    assert (session.bench.config, session.store.runs()) == (before, [])
