"""From instruments as their last user left them. `benchmarks/start_states.py` tries 100 states."""

import json

import pytest

from bigg import analyze, load_config
from bigg.core.clock import VirtualClock
from bigg.devices.safety.inspection import inspect
from bigg.devices.twin.serving.server import open_rack
from bigg.study.simulate import simulate

SHORT = ["twin.noise=0", "schedule.swings=1", "schedule.dwell=5min", "analysis.estimator=balance"]


def test_the_check_fails_only_for_what_needs_a_hand():
    needed = set()
    for state in range(25):
        config, clock = load_config(settings=[f"twin.start_state={state}"]), VirtualClock()
        rack = open_rack(config, clock)
        findings = inspect(config, rack.resource_manager(), clock)
        assert [each.name for each in findings if each.problem] == rack.needing_a_hand
        assert rack.breaches == []
        needed |= set(rack.needing_a_hand)
    assert len(needed) == 5


def test_a_seed_gives_one_state_and_the_check_says_what_to_do(cli, monkeypatch):
    monkeypatch.setattr("bigg.devices.twin.emulators._SHARE_BY_HAND", 1)
    first, again = (cli("check", "--json", "--set", "twin.start_state=7")[1] for _ in range(2))
    problems = {each["name"]: each["problem"] for each in json.loads(first)["checks"]}
    assert first == again
    assert "text protocol" in problems["autocollimator"]
    assert "Terminals switch" in problems["voltmeter1"]
    assert "1SN7" in problems["carousel"]
    assert "sensor off" in problems["gauge"]


def test_a_campaign_gives_the_same_g():
    def G(*settings):
        run = simulate(load_config(settings=[*SHORT, *settings]), duration="2h")
        assert "fault" not in list(run.log["kind"])
        return analyze(run).G.value

    found = [G(f"twin.start_state={n}", "twin.start_state_by_hand=false") for n in (1, 2, 3)]
    assert found == pytest.approx([G()] * 3, rel=1e-6, abs=0)


def test_relays_left_with_the_bridge_on_a_driven_electrode_are_grounded_safely(
    open_session, tmp_path
):
    settings = "twin.start_state=0", "twin.start_state_by_hand=false"
    left = open_rack(load_config(settings=settings), VirtualClock()).wiring.closed
    assert {"1-drive", "1-high"} <= left
    with open_session(tmp_path, *settings) as session:
        session.bench.electrodes.connection.put("ground")
        assert session.bench.simulation.breaches == []
