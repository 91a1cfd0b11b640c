"""Whole campaigns over the wire: PyVISA-py, sockets and the live loop."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from bigg import analyze
from bigg.core.config import load_config
from bigg.core.config.render import to_toml
from bigg.devices.instruments.electrodes import CONNECTIONS
from bigg.playback.verification import verify
from bigg.store import Store
from bigg.study.simulate import simulate

# About the shortest campaign that is allowed: two gradient blocks, and a few dwells between.
SHORT = [
    *("twin.noise=0", "twin.initial_swing=2e-5", "servo.setpoint=-9.6963e-5"),
    *("schedule.swings=1", "swing.periods=1", "schedule.dwell=30"),
    "analysis.estimator=balance",
]
DURATION = "11.5min"
# Quicker to serve, with the same tick. The coarser mean angles cost 3 ppm, on the twin as well.
FEWER_FRAMES = ["servo.frame_time=0.075", "servo.frames_per_tick=8"]


@contextmanager
def started(*arguments):
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def eventually(condition, process=None):
    deadline_s = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline_s
        assert process is None or process.poll() is None, process.stderr.read()
        time.sleep(0.02)


def ppm(G):
    return (G / 6.6743e-11 - 1) * 1e6


def error_ppm(outcome):
    status, out, err = outcome
    assert status == 0, err
    return ppm(json.loads(out)["G"]["value"])


def is_driven(served):
    return served.world.drive_V(0) + served.world.drive_V(1) > 1e-9


def is_parked(served):
    return not is_driven(served) and served.world.contacts == CONNECTIONS["ground"]


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def loop_of(process):
    children = psutil.Process(process.pid).children()
    return next(child for child in children if "LoopProcess" in str(child.cmdline()))


def test_a_campaign_at_25_frames_a_second_finds_g_and_breaches_nothing(cli, brisk, tmp_path):
    settings = [f"--set={each}" for each in brisk + SHORT]
    with started(
        "-m", "bigg", "emulate", "--out=bench.toml", "--speed=inf", "--json", *settings
    ) as emulator:
        eventually((tmp_path / "bench.toml").exists, emulator)
        found_ppm = error_ppm(cli("run", "--config=bench.toml", "--duration", DURATION, "--json"))
        emulator.terminate()
        seen = json.loads(emulator.communicate()[0])
    assert abs(found_ppm) < 5
    assert (emulator.returncode, seen["breaches"], seen["unsettled_bursts"]) == (0, [], 0)

    run = Store("bigg-data").load("latest")
    assert run.metadata["bench"] == run.config.bench == "emulated"
    assert run.metadata["instruments"]["voltmeter2"] == "HP3458A"
    assert set(run.bridge["pair"]) == {12, 13, 23}
    assert "fault" not in set(run.log["kind"])
    assert run.frames["valid"].all()
    assert len(run.bursts) == len(run.ticks)
    assert verify("latest")  # Its frames, fed to the compiled step, give its DAC values.

    refit = ["analyze", "latest", "--refit", "--json"]
    assert error_ppm(cli(*refit)) == pytest.approx(found_ppm, abs=1e-3)
    # A later calibration acts as voltmeters that read so much higher do on the twin.
    factor = (1 + (1e3 / 36e3) ** 2) ** 0.5 * 1.0001
    calibrations = [f"--set=voltmeter{n}.calibration={factor}" for n in "12"]
    high = load_config(settings=[*brisk, *SHORT, "twin.voltmeter_gain_errors=[1e-4, 1e-4]"])
    expected = analyze(simulate(high, duration=DURATION)).to_json()["G"]["value"]
    assert ppm(expected) > 100
    assert error_ppm(cli(*refit, *calibrations)) == pytest.approx(ppm(expected), abs=1)


def test_a_campaign_outlives_ctrl_c_a_kill_and_faults(cli, serve, brisk, tmp_path):
    faults = [
        '{ kind = "power_cycle", instrument = "dac", at = 300, duration = 10 }',
        '{ kind = "dropped", instrument = "voltmeter2", at = 300, duration = 30 }',
        '{ kind = "power_cycle", instrument = "generator2", at = 300, duration = 10 }',
        '{ kind = "garbage", instrument = "bridge", at = 400, duration = 10 }',
    ]
    served = serve(*brisk, *SHORT, *FEWER_FRAMES, f"twin.faults=[{','.join(faults)}]", join=False)
    (tmp_path / "bench.toml").write_text(to_toml(served.config, only_set=True))

    with started("-m", "bigg", "run", "--config=bench.toml", "--duration=13min") as process:
        eventually(lambda: is_driven(served), process)
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        err = process.communicate(timeout=300)[1]
    assert (process.returncode, b"Traceback" in err) == (1, False)
    assert is_parked(served)

    with started("-m", "bigg", "resume") as process:
        eventually(lambda: is_driven(served), process)
        loop = loop_of(process)
        process.kill()
    eventually(lambda: has_ended(loop))
    assert not is_driven(served)
    assert json.loads(cli("runs", "--json")[1])[0]["status"] == "interrupted"

    assert abs(error_ppm(cli("resume", "--json"))) < 5
    log = Store("bigg-data").load("latest").log
    assert len(served.rack.struck) == len(faults)
    assert {"dac", "voltmeter2", "generator2", "bridge"} <= set(
        log["source"][log["kind"] == "fault"]
    )
    assert is_parked(served)
    assert served.rack.breaches == []


SCRIPT = """
import pathlib, sys
from bigg.session.assembly import open_bench
from bigg.core.config import load_config
bench = open_bench(load_config(sys.argv[1]), pathlib.Path())
bench.servo.mode.put("lock")
print(flush=True)
bench.jobs.submit(None, lambda: bench.jobs.sleep(1e9)).wait()
"""


def test_sigterm_parks_a_script_even_if_its_loop_has_died(serve, brisk, tmp_path):
    served = serve(*brisk, *SHORT, *FEWER_FRAMES, join=False)
    (tmp_path / "bench.toml").write_text(to_toml(served.config, only_set=True))
    with started("-c", SCRIPT, tmp_path / "bench.toml") as process:
        process.stdout.readline()
        loop_of(process).kill()
        assert is_driven(served)
        process.terminate()
        assert process.wait(300) == -signal.SIGTERM
    assert is_parked(served)
    assert served.rack.breaches == []
