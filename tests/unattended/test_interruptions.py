"""Pause, resume, stop and abort: in the midst of each activity, and at each kind of message."""

import os
import signal
import time
from contextlib import suppress
from itertools import product

import pytest
from bluesky.utils import RunEngineInterrupted

from bigg.devices.runtime.jobs import Cancelled
from bigg.plans import g_run
from bigg.store import Store
from bigg.unattended import acquire
from bigg.unattended.resume import resume_run

# When each happens in an undisturbed campaign, and how the twin shows that it does.
MOMENTS = {
    "watching": (100, lambda bench: bench.servo.regime.get() == "free"),
    "capture": (270, lambda bench: bench.servo.regime.get() == "capturing"),
    "pumping": (440, lambda bench: bench.servo.mode.get() == "swing"),
    "swing": (800, lambda bench: "1-high" in bench.simulation.world.contacts),
    "move": (None, lambda bench: bench.simulation.world.carousel_moving()),
    "dwell": (4000, lambda bench: "dwell" in bench.recorder.activity.get()),
}


def interrupt_in(session, moment, interrupt):
    """Call `interrupt` from inside the bench's job, and go on only once that is cancelled."""
    bench, world = session.bench, session.bench.simulation.world
    time_s, is_now = MOMENTS[moment]
    struck = []

    def strike():
        if not is_now(bench):
            world.set_alarm(world.time_s + 10, strike)
            return
        struck.append(world.time_s)
        interrupt()
        with suppress(Cancelled):
            for _ in range(30_000):
                bench.jobs.check()
                time.sleep(0.001)

    world.set_alarm(time_s or 3000, strike)
    return struck


def resting_state(bench):
    bench.jobs.submit(None, lambda: None).wait(60)  # After the hold.
    return bench.guard.state.get()


def at_each_kind_of_message(session, interrupt, finely):
    """Interrupt each command to each device once, or `finely`: by forerunner and phase too."""
    seen, latest = set(), [None]

    def hook(message):
        name = message.command, getattr(message.obj, "name", None)
        kind = (name, latest[0], session.bench.recorder.activity.get()[:5]) if finely else name
        latest[0] = name
        if kind not in seen and session.RE.state == "running":
            seen.add(kind)
            session.RE.loop.create_task(interrupt())

    session.RE.msg_hook = hook
    return seen


@pytest.mark.parametrize("moment", MOMENTS)
def test_a_pause_holds_and_the_campaign_then_goes_on(open_session, assert_sound, moment):
    session = open_session()
    struck = interrupt_in(session, moment, session.RE.request_pause)
    with pytest.raises(RunEngineInterrupted):
        session.RE(g_run(session.bench, duration="2h"))
    assert struck
    assert resting_state(session.bench) == ("parked" if moment == "watching" else "held")
    session.RE.resume()
    run = session.store.load("latest")
    assert_sound(run)
    assert list(run.log["kind"]).count("resume") == 1
    assert not session.bench.simulation.breaches


@pytest.mark.parametrize(
    ("moment", "how"),
    [*product(["pumping", "swing", "move", "dwell"], ["stop", "abort"]), ("swing", "halt")],
)
def test_an_early_end_holds_and_closes_the_run(open_session, moment, how):
    session = open_session()
    interrupt_in(session, moment, getattr(session.RE, how))
    with pytest.raises(RunEngineInterrupted):
        session.RE(g_run(session.bench, duration="2h"))
    assert resting_state(session.bench) == "held"
    assert session.bench.recorder.run.get() == ""
    assert session.store.find("latest").status == "aborted"
    assert not session.bench.simulation.breaches


def test_a_paused_cavendish_run_stays_free_and_can_be_stopped(open_session):
    session = open_session()
    interrupt_in(session, "move", session.RE.request_pause)
    with pytest.raises(RunEngineInterrupted):
        session.RE(g_run(session.bench, "cavendish", "2h"))
    assert resting_state(session.bench) == "parked"
    session.RE.stop()
    assert session.store.find("latest").status == "aborted"


def test_a_pause_during_any_message_loses_and_repeats_nothing(open_session, assert_sound):
    session = open_session({"twin.faults": [{"kind": "lost_beam", "at": "5h", "duration": 30}]})
    seen = at_each_kind_of_message(session, session.RE._request_pause_coro, finely=True)
    with suppress(RunEngineInterrupted):
        session.RE(g_run(session.bench, duration="7h"))
    while session.RE.state == "paused":
        assert resting_state(session.bench) in ("held", "parked")
        with suppress(RunEngineInterrupted):
            session.RE.resume()
    assert len(seen) > 60
    run = session.store.load("latest")
    assert_sound(run)
    assert list(run.log["kind"]).count("end") == 1
    assert run.ticks["time_s"].max() == pytest.approx(7 * 3600, abs=1800)


@pytest.mark.filterwarnings("ignore:(?s).*was never iterated")
def test_an_abort_during_any_message_can_be_resumed(open_session, assert_sound):
    session = open_session()
    bench, store = session.bench, session.store
    seen = at_each_kind_of_message(session, lambda: session.RE._abort_coro(""), finely=False)
    while not store.runs() or store.find("latest").status != "success":
        assert all(run.status == "aborted" for run in store.runs())
        plan = resume_run(bench, store.load(1)) if store.runs() else g_run(bench, duration="4h")
        with suppress(RunEngineInterrupted):
            session.RE(plan)
        assert resting_state(bench) in ("held", "parked")
        assert bench.recorder.run.get() == ""
    assert len(seen) > 30
    assert_sound(store.load("latest"))
    assert not bench.simulation.breaches


@pytest.mark.parametrize(
    ("number", "moment"),
    [(signal.SIGINT, "swing"), (signal.SIGTERM, "dwell")],
)
def test_a_signal_parks_and_resume_finishes(cli, short, monkeypatch, assert_sound, number, moment):
    sessions = []

    def open_session(*arguments, **options):
        sessions.append(session := real(*arguments, **options))
        interrupt_in(session, moment, lambda: [os.kill(os.getpid(), number) for _ in range(2)])
        return session

    real = acquire.Session
    with monkeypatch.context() as patch:
        patch.setattr(acquire, "Session", open_session)
        status, out, err = cli("run", *short, "--json")
    assert (status, out) == (1, "")
    assert "Stopped, and the bench is parked" in err and "`bigg resume " in err
    world = sessions[0].bench.simulation.world
    assert world.contacts == {"1-ground", "2-ground", "3-ground"}
    assert world.drive_V(0) == world.drive_V(1) == 0
    assert "no interrupted campaign" in cli("resume", "--if-interrupted")[1]
    assert cli("resume")[0] == 0
    assert_sound(Store("bigg-data").load("latest"))


@pytest.mark.parametrize("step_s", [3600, -3600])
def test_a_step_of_the_clock_changes_no_interval(open_session, assert_sound, step_s):
    session = open_session()
    clock, utc = session.bench.clock, session.bench.clock.utc
    clock.utc = lambda: utc() + step_s * (clock.now() > 4000)
    session.RE(g_run(session.bench, "both", "4h"))
    run = session.store.load("latest")
    assert_sound(run)
    servo = run.dwells.query("mode == 'servo'")
    assert list(servo["end_s"] - servo["start_s"]) == pytest.approx([840] * len(servo), abs=1)
    assert run.ticks["time_s"].max() == pytest.approx(4 * 3600, abs=900)
