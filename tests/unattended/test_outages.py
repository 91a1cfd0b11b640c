"""Faults are answered in proportion: an instrument's short silence costs neither lock nor dwell."""

from functools import cache

import numpy as np
import pytest

from bigg import analyze, load_config
from bigg.servo import Regime
from bigg.study.simulate import simulate

SHORT = {"schedule.swings": 1, "schedule.dwell": "15min", "twin.noise": 0}


def campaign(*faults, **settings):
    config = load_config(settings=SHORT | {"twin.faults": faults} | settings)
    return simulate(config, duration="3h")


@cache
def undisturbed():
    return campaign()


def g_of(run):
    return analyze(run).G.value


@pytest.mark.parametrize("kind", ["timeout", "garbage", "dropped"])
@pytest.mark.parametrize(
    "name", ["thermometers", "gauge", "voltmeter1", "carousel", "relays", "generator2"]
)
def test_a_short_silence_costs_no_dwell_and_keeps_the_lock(name, kind):
    run = campaign({"kind": kind, "instrument": name, "at": 4600, "duration": 20})
    assert len(run.dwells) == len(undisturbed().dwells)
    during = run.ticks["time_s"].between(run.dwells["start_s"].min(), run.dwells["end_s"].max())
    assert (run.ticks["regime"][during] == Regime.LOCKED).all()
    assert not analyze(run).signals["servo"].exclusions
    assert g_of(run) == pytest.approx(g_of(undisturbed()), rel=1e-7, abs=0)
    log = run.log[run.log["source"] == name]
    if name != "thermometers":  # The relays, in the same frame, may be asked first.
        assert log["kind"].tolist() == ["fault", "recovery"]
        assert 4600 <= log["time_s"].iloc[0] < 5500


def test_a_voltmeter_away_just_after_a_move_is_bridged_from_the_dac():
    """That is where the voltages change most."""
    start_s = undisturbed().dwells["start_s"].iloc[3]
    run = campaign({"kind": "timeout", "instrument": "voltmeter2", "at": start_s, "duration": 60})
    assert run.ticks["v2_V"].isna().sum() == pytest.approx(100, abs=2)
    assert not analyze(run).signals["servo"].exclusions
    assert g_of(run) == pytest.approx(g_of(undisturbed()), rel=1e-7, abs=0)


def test_a_voltmeter_that_stays_away_turns_the_drive_off_under_its_own_name():
    run = campaign({"kind": "timeout", "instrument": "voltmeter1", "at": 4600, "duration": 600})
    assert run.log.query("kind == 'fault'")["source"].iloc[:2].tolist() == ["voltmeter1"] * 2
    assert (run.ticks.query("5100 < time_s < 5200")["regime"] == Regime.FREE).all()


def test_relays_that_wait_for_a_silent_voltmeter_say_so():
    faults = ({"kind": "timeout", "instrument": x, "at": 4600} for x in ("voltmeter1", "dac"))
    run = campaign(*(fault | {"duration": 60} for fault in faults))
    (message,) = run.log.query("kind == 'fault' and source == 'relays'")["message"]
    assert message == "not switched, since a voltmeter gives no reading"


def test_a_gauge_that_dies_costs_only_the_pressure():
    run = campaign({"kind": "timeout", "instrument": "gauge", "at": 4600})
    assert len(run.dwells) == len(undisturbed().dwells)
    late = run.environment.query("time_s > 4700")
    assert late["pressure_Pa"].isna().all()
    assert np.isfinite(late["room_K"]).all()
    assert any("gauge" in warning for warning in analyze(run).warnings)


def test_a_power_cut_of_the_frame_is_not_mistaken_for_a_silent_thermometer():
    run = campaign(
        {"kind": "power_cycle", "instrument": "thermometers", "at": 4600, "duration": 20}
    )
    assert "relays" in set(run.log.query("kind == 'fault'")["source"])
    assert g_of(run) == pytest.approx(g_of(undisturbed()), rel=1e-6, abs=0)


def test_a_restarted_generator_is_to_be_trimmed_again():
    run = campaign({"kind": "power_cycle", "instrument": "generator2", "at": 4600, "duration": 9})
    (doubt,) = (doubt for doubt in analyze(run).doubts if doubt.code == "out_of_phase")
    assert "`bigg commission` trims it" in doubt.advice
