import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from bigg.core.clock import VirtualClock
from bigg.core.config.render import to_toml
from bigg.core.errors import Fault
from bigg.core.streams import Flag
from bigg.devices.drivers import Drivers
from bigg.devices.live import LiveRunner
from bigg.devices.twin.apparatus import Apparatus
from bigg.devices.twin.batch import BatchRunner
from bigg.devices.twin.emulators import Rack
from bigg.devices.twin.emulators.base import Trouble
from bigg.servo import Command, Regime

LOCK = {"command": Command.LOCK, "target_rad": -9.6963e-5}


def energise(drivers):
    for driver in (drivers.relays, drivers.generator1, drivers.generator2):
        driver.connect()
    drivers.relays.open({"1-ground", "2-ground"})
    drivers.relays.close_contacts({"1-drive", "2-drive"})
    drivers.generator1.set_output(True)
    drivers.generator2.set_output(True)


@pytest.fixture
def start(serve):
    def start(*settings):
        served = serve(*settings)
        served.runner = LiveRunner(served.config, served.clock)
        served.stack.callback(served.runner.close)
        return served

    return start


def test_fed_the_same_frames_both_runners_give_the_same_dac_values(start, brisk, tmp_path):
    """Without noise, the same pendulum gives both runners the same frames."""
    live = start(*brisk, "twin.noise=0", "twin.initial_swing=3e-5")
    world, clock = Apparatus(live.world.config, seed=3), VirtualClock()
    rack = Rack(world, clock)
    drivers = Drivers(world.config, rack.resource_manager(), clock)
    batch = BatchRunner(world, drivers, rack.dac_step_V)

    # The live loop starts at its first frame, so the batch one is let in at the same moment.
    live.runner.record(tmp_path / "live")
    live.runner.connect()
    live.clock.sleep(1.0)
    live.runner.flush()
    first_s = np.load(tmp_path / "live" / "frames.npy")["time_s"][0]
    clock.advance = world.advance
    clock.sleep(first_s - 0.02)
    clock.advance = batch.advance
    batch.record(tmp_path / "batch")
    batch.connect()
    for runner, its_clock, its_drivers in (
        (live.runner, live.clock, live.drivers),
        (batch, clock, drivers),
    ):
        its_clock.sleep(2.01 - its_clock.now())
        energise(its_drivers)
        for time_s, fields in (
            (3.01, LOCK),
            (45.01, {"command": Command.PUMP, "amplitude_rad": 7e-4}),
        ):
            its_clock.sleep(time_s - its_clock.now())
            runner.command(**fields)
        its_clock.sleep(10)
        runner.record(None)

    ours, theirs = (np.load(tmp_path / name / "ticks.npy") for name in ("live", "batch"))
    assert {Regime.CAPTURING, Regime.LOCKED, Regime.PUMPING} < set(ours["regime"])
    assert ours["regime"].tolist() == theirs["regime"].tolist()
    for column, tolerance in {"time_s": 1e-6, "dac1_V": 1e-8, "dac2_V": 1e-8}.items():
        np.testing.assert_allclose(ours[column], theirs[column], rtol=0, atol=tolerance)
    for column in ("v1_V", "v2_V", "alpha_rad"):
        np.testing.assert_allclose(ours[column][6:70], theirs[column][6:70], rtol=0, atol=1e-6)
    assert len(np.load(tmp_path / "live" / "bursts.npy")) == len(ours)
    assert live.rack.voltmeter1.unsettled_bursts == live.rack.voltmeter2.unsettled_bursts == 0


def test_each_fault_is_told_costs_only_its_own_data_and_heals(start, tmp_path):
    served = start("twin.initial_swing=0")
    runner, clock, rack = served.runner, served.clock, served.rack
    runner.connect()
    energise(served.drivers)
    runner.record(tmp_path)
    runner.command(**LOCK)
    clock.sleep(30)

    def suffer(name, trouble, seconds):
        since_s = clock.now()
        getattr(rack, name).trouble = trouble
        clock.sleep(seconds)
        getattr(rack, name).trouble = None
        clock.sleep(8)
        ticks = runner.ticks(since_s)
        assert len(ticks) >= (seconds + 8) / 0.6 - 2
        assert ticks["v1_V"][-1] >= 0
        return ticks, [fault.source for fault in runner.faults()]

    for trouble in Trouble:
        for name in ("voltmeter2", "dac"):
            ticks, sources = suffer(name, trouble, 2)
            assert sources == [name]
            assert set(ticks["flags"]) == {0, Flag.VOLTAGE_LOST}
            assert (ticks["regime"] == Regime.LOCKED).all()
        ticks, _ = suffer("autocollimator", trouble, 0.9)
        assert set(ticks["flags"] & Flag.ANGLE_LOST.value) == {0, Flag.ANGLE_LOST}
        assert (ticks["regime"] == Regime.LOCKED).all()

    rack.autocollimator.power_cycle()
    rack.voltmeter1.power_cycle()
    ticks, sources = suffer("dac", None, 0)
    assert sources == ["autocollimator", "voltmeter1"]
    assert ticks["flags"][-1] == 0

    # An angle that stays lost ramps the drive down, and it stays down.
    ticks, _ = suffer("autocollimator", Trouble.SILENCE, 15)
    tripped = ticks[ticks["regime"] == Regime.TRIPPED]
    assert tripped["time_s"][0] - ticks["time_s"][0] == pytest.approx(5, abs=0.7)
    assert tripped["dac1_V"][0] > -5
    assert (tripped["v1_V"][:14] < 0.1).any()  # Or the relays could not be parked meanwhile.
    assert served.world.drive_V(0) + served.world.drive_V(1) < 1e-9

    runner.flush()
    frames = np.load(tmp_path / "frames.npy")
    assert len(frames) == pytest.approx(np.ptp(frames["time_s"]) / 0.040002 + 1, abs=0.01)
    assert (np.isnan(frames["angle_rad"]) != frames["valid"]).all()


def test_signals_are_ignored_and_a_dead_process_is_replaced(start, tmp_path, monkeypatch):
    (site := tmp_path / "site").mkdir()  # It gives the loop's process the Ctrl-Break of Windows.
    (site / "sitecustomize.py").write_text("import signal\nsignal.SIGBREAK = signal.SIGUSR1")
    monkeypatch.syspath_prepend(site)
    served = start()
    runner, clock = served.runner, served.clock
    served.rack.dac.trouble = served.rack.voltmeter2.trouble = Trouble.SILENCE
    with pytest.raises(Fault, match=r"dac: .*; voltmeter2: "):
        runner.connect()
    served.rack.dac.trouble = served.rack.voltmeter2.trouble = None
    runner.connect()
    runner.record(tmp_path)
    os.kill(runner.pid, signal.SIGINT)
    os.kill(runner.pid, signal.SIGTERM)
    os.kill(runner.pid, signal.SIGUSR1)
    clock.sleep(6)
    before = runner.flush()["ticks"]
    assert before == pytest.approx(10, abs=1)

    os.kill(runner.pid, signal.SIGKILL)
    with pytest.raises(Fault, match="servo"):
        runner.state()
    assert runner.connect()["voltmeter1"] == "HP3458A"
    clock.sleep(6)
    assert runner.flush()["ticks"] - before == pytest.approx(10, abs=1)


PARENT = """
import sys
from bigg.core.config import load_config
from bigg.core.clock import RealClock
from bigg.devices.live import LiveRunner
runner = LiveRunner(load_config(sys.argv[1]), RealClock())
runner.connect()
while not runner.state()["started"]:
    RealClock().sleep(0.05)
runner.command(command=3, manual1_V=20, manual2_V=20)
print(runner.pid, flush=True)
input()
"""


def test_the_drive_goes_to_zero_when_the_parent_is_killed(serve, tmp_path):
    served = serve("servo.angle_timeout=600", "autocollimator.timeout=20", speed=1)
    (tmp_path / "bench.toml").write_text(to_toml(served.config, only_set=True))
    energise(served.drivers)

    def eventually(condition):
        deadline_s = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < deadline_s
            time.sleep(0.05)

    command = [sys.executable, "-c", PARENT, tmp_path / "bench.toml"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        try:
            child = psutil.Process(int(parent.stdout.readline()))
            eventually(lambda: 19 < served.world.drive_V(0) < 21)
        finally:
            parent.kill()

    def has_ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    eventually(has_ended)
    assert served.world.drive_V(0) + served.world.drive_V(1) < 1e-9


def test_zero_is_measured_without_sync_and_the_phase_with_it(start):
    served = start("twin.sync_needs_output=true", "twin.voltmeter_noise=0")
    runner, clock = served.runner, served.clock
    runner.connect()
    clock.sleep(3.0)
    assert runner.ticks(0.0)["v1_V"][-1] == 0
    energise(served.drivers)
    runner.command(command=Command.MANUAL, manual1_V=20.0, manual2_V=20.0)
    clock.sleep(3.0)
    assert runner.ticks(0.0)["alpha_rad"][-1] == pytest.approx(0.02, abs=1e-3)
    runner.command(command=Command.FREE)
    served.drivers.generator1.set_output(False)
    clock.sleep(3.0)
    assert (runner.ticks(0.0)["v1_V"][-1], runner.faults()) == (0, [])


def test_an_autocalibration_outlasts_a_new_connection_and_is_no_fault(start, monkeypatch):
    served = start(
        "twin.voltmeter_warming=[0.01, 0]", "servo.frame_time=0.2", "servo.frames_per_tick=3"
    )
    runner, clock = served.runner, served.clock
    runner.connect()
    clock.sleep(20.0)
    runner.autocalibrate()
    clock.sleep(20.0)
    runner.connect()
    assert runner.voltmeter_health().is_calibrating
    assert np.isnan(runner.ticks(0.0)["v1_V"][-1])
    clock.sleep(150.0)
    health = runner.voltmeter_health()
    assert (health.is_calibrating, runner.faults()) == (False, [])
    assert health.calibrated_at_K == pytest.approx((309.35, 309.15), abs=0.03)
    assert health.temperatures_K[0] == pytest.approx(311.05, abs=0.1)
    assert runner.ticks(0.0)["v1_V"][-1] < 0.1

    # Closing waits for the end of one, however much longer that is than any other call may take.
    runner.autocalibrate()
    clock.sleep(155.0)
    monkeypatch.setitem(LiveRunner._call.__kwdefaults__, "patience_s", 0.0)
    runner.close()
    assert served.drivers.voltmeter1.connect() == "HP3458A"
