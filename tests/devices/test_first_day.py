"""`bigg check` and `bigg commission`, on the twin."""

import json
import math
import re
import tomllib
from types import SimpleNamespace

import pytest

from bigg.core.clock import VirtualClock
from bigg.core.config import Config, load_config
from bigg.core.errors import InputError
from bigg.devices.bench import Bench
from bigg.devices.drivers import INSTRUMENTS
from bigg.devices.polarity import try_wiring
from bigg.devices.safety.inspection import inspect
from bigg.plans.commission import commission
from bigg.session.assembly import open_bench
from bigg.session.engine import Engine
from bigg.session.preflight import check_clock, host_doubts


def test_a_sound_bench_passes_with_its_wiring(cli):
    status, out, _ = cli("check", "--wiring", "--json")
    checks = {each["name"]: each for each in json.loads(out)["checks"]}
    assert (status, list(checks)) == (0, [*INSTRUMENTS, "electrode 1", "electrode 2"])
    assert all(each["ok"] for each in checks.values())
    assert checks["electrode 1"]["reading"].endswith("µrad counter-clockwise")
    assert checks["electrode 2"]["reading"].endswith("µrad clockwise")


def test_one_table_holds_all_that_is_wrong(cli, tmp_path):
    (tmp_path / "broken.toml").write_text(
        "actuator.max_voltage = 70.0\nservo.kp = 500.0\ntwin.faults = ["
        '{ kind = "timeout", instrument = "bridge", at = 0 },'
        '{ kind = "garbage", instrument = "voltmeter2", at = 0 },'
        '{ kind = "lost_beam", at = 0 }]'
    )
    status, out, err = cli("check", "--wiring", "--config", "broken.toml")
    failed = [line.split()[0] for line in out.splitlines() if "FAILED" in line]
    assert (status, failed) == (1, ["autocollimator", "voltmeter2", "bridge", "configuration"])
    assert "wiring is not tested" in err


@pytest.mark.parametrize(
    ("flaw", "words"),
    [
        (lambda w: w.__setitem__("k", -w["k"]), "swapped"),
        (lambda w: w.__setitem__("angle_gain", -1), "inverted"),
        (lambda w: w.__setitem__("k", w["k"] / 50), "relay and cable"),
    ],
)
def test_wrong_wiring_is_found_and_the_bench_parked(tmp_path, flaw, words):
    with open_bench(load_config(), tmp_path, seed=1) as bench:
        flaw(bench.simulation.world.w)
        first, second = try_wiring(bench)
        assert words in first.problem
        assert words in second.problem
        assert bench.guard.state.get() == "parked"


@pytest.mark.parametrize(("state", "words"), [(True, None), (False, "is not"), (None, "may not")])
def test_an_unsynchronised_clock_is_a_warning(cli, monkeypatch, state, words):
    monkeypatch.setattr("bigg.session.preflight._is_synchronised", lambda: state)
    status, _, err = cli("check")
    assert status == 0
    assert f"clock {words}" in err if words else not err


@pytest.mark.parametrize(("bridge", "warnings"), [("GPIB1::28", 0), ("gpib::28::instr", 1)])
def test_a_slow_instrument_on_the_voltmeters_bus_is_a_warning(monkeypatch, bridge, warnings):
    monkeypatch.setattr("bigg.session.preflight._is_synchronised", lambda: True)
    addresses = {"voltmeter1": "GPIB0::22::INSTR", "voltmeter2": "GPIB0::23", "bridge": bridge}
    settings = ["bench=hardware", *(f"{name}.address={at}" for name, at in addresses.items())]
    assert len(host_doubts(load_config(settings=settings))) == warnings


@pytest.mark.parametrize(("host", "warnings"), [("other.example", 0), ("GATEWAY.example", 1)])
def test_a_shared_lan_gateway_is_a_warning_too(monkeypatch, host, warnings):
    monkeypatch.setattr("bigg.session.preflight._is_synchronised", lambda: True)
    settings = {
        "bench": "hardware",
        "voltmeter1.address": "TCPIP0::gateway.example::gpib0,22::INSTR",
        "bridge.address": f"TCPIP::{host}::gpib0,28",
    }
    assert len(host_doubts(load_config(settings=settings))) == warnings


def test_the_loop_cannot_share_a_prologix_adapter():
    settings = {"bench": "hardware"}
    for name, number in (("voltmeter1", 22), ("bridge", 28)):
        settings[f"{name}.address"] = f"GPIB0::{number}::INSTR"
        settings[f"{name}.adapter"] = "PRLGX-ASRL0::unused::INTFC"
    findings = inspect(load_config(settings=settings), None, VirtualClock())
    assert sum("voltmeter1 behind another adapter" in each.problem for each in findings) == 2


def test_a_sync_that_stops_with_the_output_is_no_failure(cli):
    status, out, _ = cli("check", "--json", "--set", "twin.sync_needs_output=true")
    assert (status, out.count("no Sync while the generator is off")) == (0, 2)


def test_commissioning_measures_again_when_its_move_has_stilled_the_pendulum(cli):
    """The first move leaves 39 µrad of this swing, which gives the frequency to 80 ppm."""
    found = json.loads(cli("commission", "--json", "--set", "twin.initial_swing=58e-6")[1])
    frequency = found["measured"]["pendulum.frequency"]
    assert found["pendulum"]["frequency"] == pytest.approx(frequency["value"], rel=1e-6)
    assert abs(frequency["value"] - 8.28e-3) < 5 * frequency["u"] < 5 * 50e-6 * 8.28e-3


def test_commissioning_prints_the_truth_as_settings(cli, tmp_path):
    status, out, _ = cli("commission", "--set", "twin.phase=2.5", "--set", "twin.equilibrium=4e-4")
    assert status == 0
    assert tomllib.loads(out) == {
        "servo": {"setpoint": pytest.approx(4e-4, abs=3e-7)},
        "pendulum": {"frequency": pytest.approx(8.28e-3, rel=1e-3)},
        "generator2": {"phase": pytest.approx(-2.5, abs=1e-3)},
    }
    assert len(re.findall(r"\d # u = \d", out)) == 3
    (tmp_path / "found.toml").write_text(out)
    assert load_config("found.toml").generator2.phase == tomllib.loads(out)["generator2"]["phase"]


def test_commissioning_without_a_drive_ends_with_the_frequency(cli, monkeypatch):
    monkeypatch.setattr(Config, "has_drive", False)
    for part in ("drive_watch", "bridge"):  # The twin's assembly expects a drive.
        monkeypatch.setattr(Bench, part, SimpleNamespace(), raising=False)
    status, out, _ = cli("commission", "--json", "--set", "autocollimator.range=7.27e-4")
    assert status == 0
    assert list(json.loads(out)["measured"]) == ["pendulum.frequency"]


def test_commissioning_trims_the_phase_of_a_restarted_generator(tmp_path):
    with open_bench(load_config(), tmp_path, seed=1) as bench:
        world = bench.simulation.world
        bench.simulation.generator2.power_cycle()
        bench.connect()
        assert abs(world.w["alpha_rad"]) > 2
        Engine(bench, context_managers=[])(commission(bench))
        assert math.remainder(world.w["alpha_rad"], math.tau) == pytest.approx(0, abs=1e-3)
        assert bench.guard.state.get() == "held"


@pytest.mark.parametrize("setting", ["autocollimator.range=7.27e-4", "twin.equilibrium=4.2e-3"])
def test_commissioning_refuses_a_swing_that_does_not_fit(tmp_path, setting):
    with open_bench(load_config(settings=[setting]), tmp_path, seed=1) as bench:
        with pytest.raises(InputError, match=r"lower swing\.amplitude to"):
            Engine(bench, context_managers=[])(commission(bench))
        assert bench.guard.state.get() == "parked"


@pytest.mark.parametrize("state", [False, None])
def test_a_free_swing_is_not_timed_by_a_clock_of_unknown_rate(monkeypatch, state):
    monkeypatch.setattr("bigg.session.preflight._is_synchronised", lambda: state)
    hardware = load_config(settings={"bench": "hardware"})
    for mode in ("cavendish", "both"):
        with pytest.raises(InputError, match=r"time service.*budget\.timing"):
            check_clock(hardware, mode)
    check_clock(hardware, "servo")
    check_clock(load_config(), "cavendish")
    check_clock(load_config(settings={"bench": "hardware", "budget.timing.u": 5e-5}), "cavendish")
