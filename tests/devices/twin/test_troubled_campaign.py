"""What the troubled twin does to G in a whole campaign, against docs/reference/twin.md."""

import math
from importlib.resources import files

import pytest

from bigg import analyze, load_config
from bigg.core.switches import with_switches
from bigg.study.simulate import simulate

G, TORQUE_NM = 6.6743e-11, 6.6743e-11 * 467.045
SHORT = {"twin.noise": 0, "schedule.swings": 1, "schedule.swings_12": 1}


def test_the_errors_of_the_example_add_up_as_its_comments_say():
    others = {"twin.periodic_errors": [], "twin.room_cycle": 0}
    config = load_config(str(files("bigg") / "examples" / "troubled.toml"), SHORT | others)
    error = analyze(simulate(config, duration="4h")).G.value / G - 1
    # Moves of alternate heat leave this difference, which fades during the 380 s of a stay.
    kept = 900 / 60 * (1 - math.exp(-60 / 900)) / (1 + math.exp(-440 / 900))
    heat_K = (0.6 - 0.2) * kept * 900 / 380 * (1 - math.exp(-380 / 900))
    torque_Nm = 2 * 4e-5 * 50e-9 + 2 * 1.5e-5 * 100e-9 + 1.5e-7 * 1e-4 * heat_K
    expected = torque_Nm / TORQUE_NM + 2 * 40e-6 - 1e-7 * 32.17**2
    assert error == pytest.approx(expected, abs=6e-6)
    assert error > 150e-6


@pytest.mark.parametrize("is_calibrated", [False, True])
def test_cables_and_roll_off_make_one_square_law_that_counts_each_once(is_calibrated):
    settings = {"twin.cable_error": -40e-6, "twin.voltmeter_bandwidths": [30e3, 30e3]}
    if is_calibrated:
        settings |= {f"voltmeter{n}.calibration": math.hypot(1, 1 / 30) for n in (1, 2)}
    config = load_config(
        settings=SHORT | settings | {"analysis.estimator": "balance", "schedule.dwell": 440}
    )
    config = with_switches(config, ["actuator.frequency=1000,2000"], [])
    switch = analyze(simulate(config, duration="4h")).switches["actuator.frequency"]
    at_1_kHz = 80e-6 + (0 if is_calibrated else 1 / 36**2 - 1 / 30**2)
    assert switch.value == pytest.approx(3 * at_1_kHz, rel=0.01)
