"""A laboratory's devices are staged, set in time, used in turn, and parked in a suspension."""

import signal
import threading
import time

import bluesky.plan_stubs as bps
import bluesky.plans as bp
import numpy as np
import pytest
from bluesky.suspenders import SuspendCeil
from ophyd import Component, Device, Signal

from bigg import Session, load_config
from bigg.core.errors import BiggError, InputError
from bigg.plans import dwell, g_run, procedure, retry, take_row
from bigg.session.assembly import inspect_bench

TWIN_HEATER = {"factory": "bigg.devices.twin.lab_devices:Heater", "park": 0.0}


class Input(Signal):
    """One input of a multiplexer, which answers for whichever was chosen last."""

    chosen = 0.0

    def __init__(self, *, name, volts):
        super().__init__(name=name, value=0.0)
        self.volts = volts

    def get(self, **kwargs):
        Input.chosen = self.volts
        time.sleep(0.002)
        return Input.chosen

    def put(self, value, **kwargs):
        self.volts = value


class Amplifier(Device):
    gain = Component(Signal, value=1.0, kind="config")
    out = Component(Signal, value=0.0)

    def __init__(self, *, name):
        super().__init__(name=name)
        self.stage_sigs["gain"] = 50.0

    def trigger(self):
        self.out.put(2 * self.gain.get())
        return super().trigger()


class Rounding(Signal):
    def put(self, value, **options):
        super().put(round(value, 2), **options)


class Supply(Device):
    power = Component(Rounding, value=0.0)

    def set(self, value):
        return self.power.set(value)


class Frozen(Signal):
    def get(self, **kwargs):
        threading.Event().wait(30)


def ours(kind, **options):
    return {"factory": f"{__name__}:{kind}", "options": options, "timeout": 60}


def constant(value):
    return {"factory": "ophyd:Signal", "options": {"value": value}}


def session_with(tmp_path, settings=(), **devices):
    config = load_config(None, {"schedule.dwell": "10min", "devices": devices, **dict(settings)})
    return Session(config, tmp_path, seed=1, context_managers=[])


@procedure
def one_dwell(bench):
    yield from take_row(bench, [bench.dwell], dwell, bench, "ccw", "cavendish")


def test_devices_on_one_instrument_take_turns_even_after_one_that_hangs(tmp_path):
    frozen = ours("Frozen") | {"timeout": 0.1}
    devices = {"a": ours("Input", volts=1), "frozen": frozen, "b": ours("Input", volts=2)}
    with session_with(tmp_path, **devices) as session:
        bench = session.bench
        session.RE(bps.mv(bench.a, 3.0, bench.b, 4.0))
        session.RE(one_dwell(bench))
    rows = session.store.load(1).environment
    assert len(rows) > 20
    assert (set(rows["a"]), set(rows["b"]), rows["frozen"].count()) == ({3}, {4}, 0)


def test_a_device_is_staged_for_a_run_and_by_a_stock_plan_inside_or_outside_one(tmp_path):
    @procedure
    def count_then_dwell(bench):
        yield from retry(bench, bp.count, [bench.amplifier])
        yield from retry(bench, dwell, bench, "ccw", "cavendish")

    with session_with(tmp_path, amplifier=ours("Amplifier")) as session:
        amplifier = session.bench.amplifier
        for plan in (count_then_dwell(session.bench), bp.count([amplifier])):
            (uid,) = session.RE(plan)
            assert list(session.store.load(uid).tables["primary"]["amplifier_out"]) == [100]
            assert amplifier.gain.get() == 1
    assert set(session.store.load(1).environment["amplifier_out"]) == {100}


def test_a_number_in_any_form_is_a_column_and_other_text_fails_the_check(tmp_path):
    devices = {
        "spelt": constant("+1.5E-01"),
        "lock_in": {"factory": f"{__name__}:lock_in"},
        "overloaded": constant("-9.9E37"),
        "words": constant("1.5 V"),
    }
    with session_with(tmp_path, **devices) as session:
        session.RE(one_dwell(session.bench))
    row = session.store.load(1).environment.iloc[-1]
    assert list(row[["spelt", "lock_in_real", "lock_in_imag"]]) == [0.15, 1, -2]
    assert np.isnan(row["overloaded"])
    problems = {x.name: x.problem for x in inspect_bench(session.config) if x.problem}
    assert problems == {"words": "gives words = '1.5 V', and no number to record"}


def lock_in(name):
    return Signal(name=name, value=1 - 2j)


@pytest.mark.parametrize("kind", ["Rounding", "Supply"])
def test_a_setting_that_is_never_reached_ends_in_time_and_the_device_is_parked(tmp_path, kind):
    @procedure
    def heat(bench):
        yield from retry(bench, bps.mv, bench.supply, 0.456)

    supply = ours(kind) | {"timeout": 0.1, "park": 0.0}
    with session_with(tmp_path, {"watch.attempts": 1}, supply=supply) as session:
        with pytest.raises(BiggError, match=r"supply: could not be set to 0\.456"):
            session.RE(heat(session.bench))
        assert [entry["value"] for entry in session.bench.supply.read().values()] == [0]


def test_a_value_that_a_device_refuses_is_not_tried_again(tmp_path):
    @procedure
    def overheat(bench):
        yield from retry(bench, bps.mv, bench.heater, 99)

    with session_with(tmp_path, heater=TWIN_HEATER) as session:
        with pytest.raises(InputError, match="heater cannot be set to 99"):
            session.RE(overheat(session.bench))
        assert list(session.store.load(1).log["kind"]) == ["end"]


@pytest.mark.parametrize(
    ("fault", "during_W"),
    [
        ({"kind": "temperature_step", "size": 10.0}, 0),  # Beyond the limits of [watch].
        ({"kind": "temperature_step", "size": 2.0}, 0),  # Only beyond the suspender's.
        ({"kind": "earthquake", "duration": 1}, 7),
    ],
)
def test_a_heater_is_off_in_a_suspension_and_comes_back_after_it(tmp_path, fault, during_W):
    settings = {"twin.faults": [{"at": "15min", "duration": "10min"} | fault]}
    with session_with(tmp_path, settings, heater=TWIN_HEATER) as session:
        bench, seen_W = session.bench, []
        if fault.get("size") == 2:
            room = bench.thermometers.room
            session.RE.install_suspender(SuspendCeil(room, room.get() + 1))
        bench.heater.put(7.0)
        bench.simulation.world.set_alarm(1400, lambda: seen_W.append(bench.heater.get()))
        session.RE(g_run(bench, "cavendish", "1h"))
        assert (seen_W, bench.heater.get()) == ([during_W], 7)
    run = session.store.load(1)
    assert {"fault", "resume"} & set(run.log["kind"])
    for row in run.dwells.itertuples():
        rows = run.environment[run.environment["time_s"].between(row.start_s, row.end_s)]
        assert set(rows["heater"]) == {7}


@pytest.mark.parametrize("name", ["SIGHUP", "SIGBREAK"])
def test_a_closed_terminal_or_ctrl_break_parks_the_bench_first(tmp_path, monkeypatch, name):
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)  # As on Windows.
    number = getattr(signal, name)
    hang_up, ended_at_W = signal.raise_signal, []
    before = signal.signal(number, signal.SIG_DFL)
    try:
        with session_with(tmp_path, heater=TWIN_HEATER) as session:
            heater = session.bench.heater
            heater.put(5.0)
            monkeypatch.setattr(signal, "raise_signal", lambda _: ended_at_W.append(heater.get()))
            assert callable(signal.getsignal(number))
            hang_up(number)
    finally:
        signal.signal(number, before)
    assert ended_at_W == [0]
