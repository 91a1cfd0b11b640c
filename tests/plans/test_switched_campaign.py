"""Switched campaigns on the twin."""

import json
from dataclasses import replace

import numpy as np
import pytest
from bluesky.utils import DuringTask, RunEngineInterrupted

from bigg import Session, analyze, load_config, verify, what_if
from bigg.analysis.exchange.write import with_config
from bigg.analysis.forecast import forecast
from bigg.analysis.reduction.rescaling import refit
from bigg.core.config import revise
from bigg.core.errors import InputError
from bigg.core.switches import with_switches
from bigg.devices.drivers.models.keysight33500 import Keysight33500
from bigg.plans import g_run
from bigg.study.simulate import simulate
from bigg.unattended.resume import resume_run

G = 6.6743e-11
QUICK = {"schedule.swings": 1, "schedule.dwell": 440, "analysis.estimator": "balance"}
QUIET = QUICK | {"twin.noise": 0}
DRIVE = ["actuator.bias=24,34", "actuator.frequency=1000,2000"]
TIMES = ["servo.setpoint=-1.4e-4,-6e-5", "schedule.move=45,90", "schedule.dwell=440,600"]
LAB = "bigg.devices.twin.lab_devices"


def open_session(config, store):
    return Session(config, store, seed=1, context_managers=[], during_task=DuringTask())


def test_a_sound_balance_gives_the_same_g_at_every_setting():
    config = with_switches(load_config(settings=QUIET), DRIVE + TIMES)
    run = simulate(config, duration="7h")
    dwells, result = run.dwells, analyze(run)
    assert list((dwells["v1_V"] + dwells["v2_V"]) / 2) == pytest.approx(
        list(dwells["switch_actuator_bias"]), rel=0.03
    )
    assert list(dwells["angle_rad"]) == pytest.approx(
        list(dwells["switch_servo_setpoint"]), abs=3e-6
    )
    stay_s = dwells["switch_schedule_dwell"] - dwells["switch_schedule_move"]
    assert list(dwells["end_s"] - dwells["start_s"]) == pytest.approx(list(stay_s), abs=1)
    assert result.G.value == pytest.approx(G, rel=2e-6, abs=0)
    assert [abs(each.value) < 2e-6 for each in result.switches.values()] == [True] * 5
    assert not result.exclusions
    assert "fault" not in list(run.log["kind"])
    planned = sum(step.kind == "dwell" for step in forecast(config, "servo", 7 * 3600).steps)
    assert len(dwells) == pytest.approx(planned, abs=2)


def test_hidden_errors_show_and_their_laws_remove_them():
    config = load_config(settings=QUIET | {"twin.bias_coupling": 2e-7, "twin.cable_error": -40e-6})
    run = simulate(with_switches(config, DRIVE), duration="4h")
    found = analyze(run)
    assert found.switches["actuator.bias"].value == pytest.approx(-2e-7 * (34**2 - 24**2), abs=3e-6)
    assert found.switches["actuator.frequency"].value == pytest.approx(80e-6 * 3, abs=3e-6)
    assert " ".join(found.warnings).count("G depends on") == 2
    laws = with_switches(run.config, laws=["actuator.bias=2", "actuator.frequency=2"])
    assert analyze(run, laws).G.value == pytest.approx(G, rel=3e-6, abs=0)


def test_a_modulated_device_leaves_g_alone_and_gives_its_coupling():
    settings = {"devices.tilt_rad.factory": f"{LAB}:Tiltmeter", "twin.tilt_coupling": 4e-5}
    settings |= {"devices.stage": {"factory": f"{LAB}:TiltStage", "park": 0}}
    config = with_switches(load_config(settings=QUIET | settings), ["stage=-2e-6,2e-6"])
    run = simulate(config, duration="4h")
    assert analyze(run).G.value == pytest.approx(G, rel=2e-6, abs=0)
    result = analyze(run, revise(config, settings={"analysis.against": ["tilt_rad"]}))
    assert result.couplings["tilt_rad"].value == pytest.approx(4e-5, rel=2e-3)
    is_closing = run.environment["time_s"] > run.dwells["end_s"].max() + 1
    assert set(run.environment["stage"][is_closing]) == {0}


def test_it_survives_a_fault_and_an_abort_and_replays(tmp_path, cli):
    faults = [{"kind": "lost_beam", "at": "70min", "duration": 30}]
    config = with_switches(load_config(settings=QUIET | {"twin.faults": faults}), DRIVE)
    with open_session(config, tmp_path / "store") as session:
        bench, world = session.bench, session.bench.simulation.world
        abort = lambda: session.RE.loop.create_task(session.RE._abort_coro(""))  # noqa: E731
        world.set_alarm(7000, lambda: session.RE.loop.call_soon_threadsafe(abort))
        with pytest.raises(RunEngineInterrupted):
            session.RE(g_run(bench, duration="5h"))
        assert bench.config == config
        assert (world.drive_V(0) + world.drive_V(1)) / 2 == pytest.approx(32.17, rel=0.03)
        session.RE(resume_run(bench, session.store.load(1)))
        assert not bench.simulation.breaches
    run = session.store.load(1)
    steps = [step for step in forecast(config, "servo", 5 * 3600).steps if step.kind == "dwell"]
    planned = [step.switches["actuator.bias"] for step in steps]
    assert list(run.dwells["switch_actuator_bias"]) == planned[: len(run.dwells)]
    assert analyze(run).G.value == pytest.approx(G, rel=2e-6, abs=0)
    assert verify(1, session.store.root)
    assert what_if(1, {}, session.store.root).figures["other"]["saturated_s"] == 0

    # A calibration 50 ppm above the nominal one at 1 kHz is 200 ppm above it at 2 kHz.
    factor = np.hypot(1, 1 / 36) * (1 + 50e-6)
    later = revise(config, settings={f"voltmeter{n}.calibration": factor for n in (1, 2)})
    for result in (
        analyze(run, later),
        analyze(with_config(run, later)),
        analyze(refit(replace(run, config=later))),
    ):
        assert result.switches["actuator.frequency"].value == pytest.approx(300e-6, abs=3e-6)

    assert cli("export", "1", "--store", "store", "--out", "out")[0] == 0
    assert cli("import", "out", "--store", "other")[0] == 0
    found = json.loads(cli("analyze", "latest", "--store", "other", "--json")[1])
    assert found["switches"] == analyze(run).to_json()["switches"]


def test_the_phase_is_trimmed_after_each_change_of_frequency(monkeypatch):
    set_drive = Keysight33500.set_drive

    def out_of_step(self, bias_V, frequency_Hz):
        set_drive(self, bias_V, frequency_Hz)
        if self.name == "generator1":
            self.set_phase(self.phase_rad() + 1.3)

    monkeypatch.setattr(Keysight33500, "set_drive", out_of_step)
    run = simulate(with_switches(load_config(settings=QUIET), DRIVE[1:]), duration="3h")
    middles_s = (run.dwells["start_s"] + run.dwells["end_s"]) / 2
    assert np.abs(np.interp(middles_s, run.ticks["time_s"], run.ticks["alpha_rad"])).max() < 0.03
    assert np.abs(run.ticks["alpha_rad"]).max() > 1


def test_a_driver_that_cannot_switch_is_refused_beforehand(monkeypatch):
    monkeypatch.delattr(Keysight33500, "set_drive")
    with pytest.raises(InputError, match="no method set_drive"):
        simulate(with_switches(load_config(), DRIVE))


@pytest.mark.parametrize(
    ("kind", "why"), [("Coil", "takes -1 to 1 A"), ("Tiltmeter", "only be read")]
)
def test_a_value_that_a_device_cannot_take_is_refused_beforehand(kind, why):
    config = load_config(settings={"devices.ours.factory": f"{LAB}:{kind}"})
    with pytest.raises(InputError, match=f"ours cannot be set to 5.0: .*{why}"):
        simulate(with_switches(config, ["ours=5,0"]), duration="12h")


def test_the_commands_switch_forecast_and_stay_blind(cli, monkeypatch, tmp_path):
    monkeypatch.setenv("BIGG_ENVELOPES", str(tmp_path / "envelopes"))
    options = [f"--set={key}={value}" for key, value in QUICK.items()]
    options += ["--duration=8h", "--mode=both", "--json", "--vary", DRIVE[0], "--vary", TIMES[1]]
    status, out, _ = cli("run", *options, "--seed=1", "--set=blinding.enabled=true")
    blind, foreseen = json.loads(out), json.loads(cli("forecast", *options)[1])
    assert (status, blind["blinded"]) == (0, True)
    assert list(blind["cavendish"]["switches"]) == ["schedule.move"]
    assert cli("unblind", "latest", "--yes")[0] == 0
    opened = json.loads(cli("analyze", "latest", "--json")[1])
    assert opened["G"]["value"] != blind["G"]["value"]
    for key, found in blind["switches"].items():
        assert found == pytest.approx(opened["switches"][key], rel=1e-9)
        assert found["u"] == pytest.approx(foreseen["switches"][key]["u"], rel=0.5)
