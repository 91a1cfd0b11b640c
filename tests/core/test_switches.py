"""The switches' patterns, and how they are typed and checked."""

from itertools import combinations

import numpy as np
import pytest

from bigg import load_config
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError
from bigg.core.rules import check_run
from bigg.core.schedule import Progress, remaining_steps
from bigg.core.switches import with_switches

DAY_S = 86400
BASE = load_config(settings={f"devices.{name}.factory": "lab:Device" for name in "abc"})
SEVEN = [
    *("actuator.bias=24,34", "actuator.frequency=1000,2000", "servo.setpoint=-5e-5,5e-5"),
    *("schedule.move=45,90", "a=0,1", "b=-1,1", "devices.c=2,5"),
]


def dwells_of(config, duration_s=6 * DAY_S, progress=None):
    steps = remaining_steps(config, "servo", duration_s, progress)
    return [step for step in steps if step.kind == "dwell"]


def patterns(config, dwells):
    return {
        each.key: np.array([2.0 * each.values.index(x.switches[each.key]) - 1 for x in dwells])
        for each in config.switches
    }


def test_seven_switches_are_orthogonal_to_the_masses_to_drift_and_to_each_other():
    config = with_switches(BASE, SEVEN)
    dwells = dwells_of(config)
    side = np.array([1.0 if step.position == "ccw" else -1.0 for step in dwells])
    own = list(patterns(config, dwells).values())
    drift = np.linspace(-1, 1, len(side)) * 3**0.5
    columns = [np.ones(len(side)), drift, side, *own, *(side * each for each in own)]
    assert max(abs(a @ b) / len(side) for a, b in combinations(columns, 2)) < 0.15


def test_devices_change_often_settings_seldom_and_before_either_position():
    config = with_switches(BASE, ["actuator.bias=24,34", "a=0,1"])
    found = patterns(config, dwells_of(config))
    bias, device = (np.flatnonzero(np.diff(each)) for each in found.values())
    assert np.diff(bias).min() >= 8
    assert np.diff(device).max() <= 5
    assert np.mean(device % 2) == pytest.approx(0.5, abs=0.05)


def test_the_pattern_goes_on_after_any_number_of_dwells():
    config = with_switches(BASE, SEVEN)
    whole = dwells_of(config)
    progress = Progress(whole[36].end_s + 900, dwells=37, position="ccw", dwells_since_block=2)
    later = dwells_of(config, progress=progress)[:100]
    assert [step.switches for step in later] == [step.switches for step in whole[37:137]]


def test_switched_dwells_have_their_own_lengths_and_fit_the_duration():
    config = with_switches(BASE, ["schedule.dwell=15min,50min"])
    steps = list(remaining_steps(config, "servo", 2 * DAY_S))
    assert {round(x.end_s - x.start_s) for x in steps if x.kind == "dwell"} == {900, 3000}
    assert steps[-1].end_s == pytest.approx(2 * DAY_S, abs=2000)


@pytest.mark.parametrize(
    "text",
    [
        "actuator.bias=28.5,34",
        " Actuator.Bias = 28.5 , 34 ",
        "actuator.bias=[28.5, 34]",
        "actuator.bias=28,5;34",
        "actuator.bias=2.85e1,\xa034.0",
    ],
)
def test_a_switch_may_be_typed_in_many_ways(text):
    (switch,) = with_switches(BASE, [text]).switches
    assert (switch.key, switch.values) == ("actuator.bias", (28.5, 34.0))


def test_switches_survive_a_file_and_a_later_one_replaces_them(tmp_path):
    config = with_switches(BASE, SEVEN, ["actuator.bias=2"])
    (tmp_path / "lab.toml").write_text(to_toml(config))
    assert load_config(tmp_path / "lab.toml").switches == config.switches
    assert [x.values for x in with_switches(config, ["c=0,9"]).switches][6:] == [(0, 9)]


@pytest.mark.parametrize(
    ("vary", "law", "message"),
    [
        ("actuator.bias", "", "should read KEY=A,B"),
        ("actuator.bias=28", "", "two values"),
        ("actuator.bias=28,5,34,5", "", "two values"),
        ("actuator.bias=30,30", "", "two different values"),
        ("actuator.bias=low,high", "", "valid number"),
        ("actuator.bias=nan,30", "", "finite"),
        ("servo.kp=1,2", "", "cannot be switched; choose actuator.bias"),
        ("a=0,1 devices.a=1,2", "", "switched twice"),
        ("a=0,1", "b=2", "not switched"),
        ("a=-1,1", "a=2", "two different numbers"),
        ("a=0,1", "a=-1", "two different numbers"),
        ("actuator.bias=30,40", "", "would give actuator.bias = 40.*max_voltage"),
        ("actuator.bias=-30,30", "", "greater than 0"),
        ("servo.setpoint=-50,50", "", "autocollimator.range"),
        ("schedule.dwell=11min,30min", "", "would give schedule.dwell = 660.*lengthen"),
        ("schedule.dwell=3h,5h", "", "takes 10 dwells"),
    ],
)
def test_what_cannot_work_is_refused_beforehand(vary, law, message):
    with pytest.raises(InputError, match=message):
        check_run(with_switches(BASE, vary.split(), law.split()), "servo", 1.5 * DAY_S)


def test_the_drive_is_not_switched_in_cavendish_mode():
    with pytest.raises(InputError, match="no part in mode cavendish"):
        check_run(with_switches(BASE, ["actuator.bias=24,34"]), "cavendish", DAY_S)


def test_one_switch_needs_no_list():
    (switch,) = with_switches(load_config(), "actuator.bias=26,32", "actuator.bias=2").switches
    assert (switch.values, switch.power) == ((26, 32), 2)
