"""Passing faults are ridden out and logged; lasting ones park the bench and end the run."""

import errno
import re
import shutil
from contextlib import suppress
from types import SimpleNamespace

import pytest

from bigg import analyze
from bigg.core.config.twin import LINK_KINDS
from bigg.core.errors import Fault, InputError
from bigg.core.streamfile import writer
from bigg.core.streams import Flag
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.drivers.roles import CONTACTS
from bigg.plans import g_run
from bigg.plans.support.recovery import LastingFault
from bigg.store.folder import journal
from bigg.unattended.resume import resume_run, twin_start_s

BLAMED = {
    "lost_beam": "autocollimator",
    "earthquake": "pendulum",
    "stuck_carousel": "carousel",
    "stuck_relay": "relays",
    "temperature_step": "environment",
}
IMPATIENT = {"watch.patience": 120, "watch.suspension": 600, "watch.attempts": 3}
GROUNDED = {"1-ground", "2-ground", "3-ground"}


def logged(run, kind):
    return run.log[run.log["kind"] == kind]


def test_passing_faults_of_every_kind_and_instrument_are_ridden_out(open_session, assert_sound):
    kinds = [{"kind": kind} for kind in BLAMED] + [
        {"kind": LINK_KINDS[(number + shift) % 4], "instrument": name}
        for shift in (0, 2)
        for number, name in enumerate(INSTRUMENTS)
    ]
    faults = [each | {"at": 500 + 2700 * n, "duration": 45} for n, each in enumerate(kinds)]
    session = open_session({"twin.faults": faults, "schedule.gradient_interval": "5h"})
    session.RE(g_run(session.bench, duration="22h"))
    run, rack = session.store.load("latest"), session.bench.simulation
    assert_sound(run)
    assert len(rack.struck) == len(faults)
    for time_s, fault in rack.struck:
        soon = logged(run, "fault").query(f"{time_s - 10} < time_s < {time_s + 1800}")
        assert (fault.instrument or BLAMED[fault.kind]) in set(soon["source"]), fault
    assert logged(run, "recovery")["time_s"].max() > logged(run, "fault")["time_s"].max()
    assert not rack.breaches


def test_a_fault_met_while_recovering_from_another_is_logged(open_session):
    faults = [
        {"kind": "lost_beam", "at": 3000, "duration": 30},
        {"kind": "timeout", "instrument": "bridge", "at": 3000, "duration": 5},
    ]
    session = open_session({"twin.faults": faults})
    session.RE(g_run(session.bench, duration="2h"))
    run = session.store.load("latest")
    assert list(logged(run, "fault")["source"]) == ["autocollimator", "bridge"]


@pytest.mark.parametrize("kind", ["temperature_step", "lost_beam"])
def test_the_surroundings_suspend_for_longer_than_an_instrument_may(
    open_session, assert_sound, kind
):
    session = open_session({"twin.faults": [{"kind": kind, "at": "1h", "duration": "40min"}]})
    session.RE(g_run(session.bench, duration="3h"))
    run = session.store.load("latest")
    assert_sound(run)
    assert not run.dwells["end_s"].between(3600 + 300, 6000).any()
    assert len(logged(run, "fault")) == len(logged(run, "recovery")) == 1


def test_a_passing_fault_late_in_a_suspension_does_not_end_the_run(open_session, assert_sound):
    faults = [
        {"kind": "temperature_step", "at": 3600, "duration": "30min"},
        {"kind": "timeout", "instrument": "bridge", "at": 5200, "duration": 20},
    ]
    session = open_session({"twin.faults": faults})
    session.RE(g_run(session.bench, duration="3h"))
    run = session.store.load("latest")
    assert_sound(run)
    assert list(logged(run, "fault")["source"]) == ["environment", "bridge"]


@pytest.mark.parametrize(("suspension", "status"), [("12h", "success"), ("30min", "failed")])
def test_a_temperature_that_comes_and_goes_gets_the_whole_suspension(
    open_session, suspension, status
):
    faults = [{"kind": "temperature_step", "at": 3000, "duration": 30}] * 5
    session = open_session(
        {"twin.faults": faults, "watch.attempts": 3, "watch.suspension": suspension}
    )
    with suppress(LastingFault):
        session.RE(g_run(session.bench, duration="3h"))
    assert session.store.find("latest").status == status


def test_dwells_full_of_late_ticks_are_not_called_done(open_session, monkeypatch):
    session = open_session(IMPATIENT)
    ticks = session.bench.runner.ticks

    def some_late(since_s):
        rows = ticks(since_s).copy()
        rows["flags"][::20] |= Flag.VOLTAGE_LOST.value
        return rows

    monkeypatch.setattr(session.bench.runner, "ticks", some_late)
    with pytest.raises(LastingFault, match="lack an angle or a steady voltage"):
        session.RE(g_run(session.bench, duration="2h"))
    assert session.store.load("latest").dwells.empty


def test_a_ground_whose_loss_would_hardly_show_is_proved_each_time(open_session):
    # Left floating, electrode 2 raises pair 13 by only 1 %.
    bench = open_session({"twin.capacitances": [0.22e-12, 22e-12, 23e-12]}).bench
    bench.bridge.pair.put(13)
    bench.simulation.world.sticking = lambda asked: asked - {"2-ground"}
    for connection in ("12", "13"):
        bench.electrodes.connection.put(connection)
    with pytest.raises(Fault, match="2-ground"):
        bench.bridge.pair.put(13)


def test_the_command_tells_the_cause_and_that_the_bench_is_not_parked(cli, short):
    fault = '--set=twin.faults=[{kind="timeout", instrument="voltmeter1", at=3000}]'
    status, _, err = cli("run", *short, "--set=watch.patience=60", fault)
    assert status == 1
    assert re.search(r"has ended: voltmeter1: .*still so after.*may not be parked: relays", err)


@pytest.mark.parametrize(
    "fault",
    [{"kind": kind} for kind in BLAMED]
    + [
        {"kind": LINK_KINDS[number % 4], "instrument": name}
        for number, name in enumerate(INSTRUMENTS)
        if name != "gauge"  # A run goes on without it.
    ],
    ids=lambda fault: "-".join(fault.values()),
)
def test_a_lasting_fault_parks_and_ends_the_run_with_its_cause(open_session, fault):
    session = open_session({"twin.faults": [fault | {"at": 4500}], **IMPATIENT})
    with pytest.raises(LastingFault):
        session.RE(g_run(session.bench, duration="2h"))
    found, rack = session.store.find("latest"), session.bench.simulation
    name = fault.get("instrument") or BLAMED[fault["kind"]]
    assert found.status == "failed"
    assert name.replace("thermometers", "relays") in found.stop["reason"]  # They share a frame.
    assert not rack.breaches
    # What is dead cannot be switched, and the relays never move unless zero volts are read.
    if rack.world.contacts != GROUNDED:
        assert name in ("generator1", "generator2", "voltmeter1", "voltmeter2", "relays",
                        "thermometers", "autocollimator")  # fmt: skip
        assert "not parked" in found.stop["reason"] or fault["kind"] == "stuck_relay"
    assert rack.world.drive_V(0) == rack.world.drive_V(1) == 0
    run = session.store.load("latest")
    assert run.dwells["end_s"].max() < rack.struck[0][0] + 60
    assert analyze(run).to_json()["G"]["value"] == pytest.approx(6.6743e-11, rel=5e-6, abs=0)


def test_pressure_that_stays_high_ends_the_run(open_session):
    session = open_session({"twin.pressure": 1.0, **IMPATIENT})
    with pytest.raises(LastingFault, match=r"the pressure is 1 Pa.*still so after"):
        session.RE(g_run(session.bench, duration="2h"))
    assert session.bench.guard.state.get() == "parked"


@pytest.mark.parametrize(
    ("contact", "at_s"),
    [(contact, 300) for contact in CONTACTS] + [("1-drive", 0), ("2-drive", 0)],
)
def test_a_relay_stuck_from_the_start_gives_no_dwell(open_session, contact, at_s):
    faults = [{"kind": "stuck_relay", "contact": contact, "at": at_s}]
    session = open_session({"twin.faults": faults, "watch.attempts": 4})
    with pytest.raises(LastingFault):
        session.RE(g_run(session.bench, duration="2h"))
    run = session.store.load("latest")
    assert "relays" in set(logged(run, "fault")["source"])
    assert run.dwells.empty


def test_the_noise_of_an_open_circuit_does_not_pass_for_a_capacitance(open_session, monkeypatch):
    bench = open_session().bench
    bench.electrodes.connection.put("13")
    readings = iter([(5e-17, 0.0), (1e-17, 0.0)])
    monkeypatch.setattr(bench.drivers.bridge, "read", lambda: next(readings))
    with pytest.raises(Fault, match="a contact may be stuck"):
        bench.bridge.prove_ground(13)


def test_a_run_that_a_fault_ended_is_resumed_after_the_repair(open_session, assert_sound):
    session = open_session({"twin.faults": [{"kind": "stuck_carousel", "at": 3000}], **IMPATIENT})
    with pytest.raises(LastingFault, match="look for an obstruction"):
        session.RE(g_run(session.bench, duration="3h"))
    stored = session.store.load("latest")
    repaired = open_session(start_s=twin_start_s(stored))
    repaired.RE(resume_run(repaired.bench, stored))
    assert_sound(repaired.store.load("latest"))


def fill_disk(monkeypatch, bench, start_s, end_s, only=""):
    """Make files unable to grow for a time. Half of each refused write reaches the file."""
    real = writer.write_at

    def write_at(file, offset, data):
        if start_s < bench.clock.now() < end_s and only in str(file.name):
            real(file, offset, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file, offset, data)

    for module in (writer, journal):
        monkeypatch.setattr(module, "write_at", write_at)


@pytest.mark.parametrize("only", ["", "ticks", "journal"])
def test_a_full_disk_suspends_and_loses_nothing(open_session, assert_sound, monkeypatch, only):
    session = open_session()
    monkeypatch.setattr(journal, "RETRY_S", 0.01)
    fill_disk(monkeypatch, session.bench, 3000, 4200, only)
    session.RE(g_run(session.bench, duration="3h"))
    run = session.store.load("latest")
    assert_sound(run)
    assert "No space left" in logged(run, "fault").query("source == 'disk'")["message"].iloc[0]
    assert run.ticks["time_s"].diff().max() < 0.7


def test_a_disk_that_stays_full_ends_the_run_and_corrupts_nothing(open_session, monkeypatch):
    session = open_session(IMPATIENT)
    with monkeypatch.context() as patch:
        fill_disk(patch, session.bench, 4500, float("inf"))
        with pytest.raises(LastingFault, match="No space left"):
            session.RE(g_run(session.bench, duration="3h"))
        assert session.bench.guard.state.get() == "parked"
        result = analyze(session.store.load("latest")).to_json()
    assert result["G"]["value"] == pytest.approx(6.6743e-11, rel=5e-6, abs=0)


def test_a_run_does_not_begin_without_room(open_session, monkeypatch):
    session = open_session()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=1e8))
    with pytest.raises(InputError, match=r"0\.1 GB free; make room"):
        session.RE(g_run(session.bench, duration="6d"))
    assert not session.store.runs()
