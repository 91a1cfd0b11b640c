from dataclasses import replace

import numpy as np
import pytest

from bigg import analyze
from bigg.analysis.forecast.likeness import measure_noise
from bigg.analysis.methods import ANALYSES
from bigg.core.config import load_config, revise
from bigg.core.errors import InputError

BALANCE = {"analysis__estimator": "balance"}


def found(lab, mode="servo", **settings):
    run = lab.run(mode, **settings)
    return ANALYSES[mode].measure(run, run.config)


def error_ppm(lab, mode="servo", **settings):
    return (found(lab, mode, **settings).value_Nm / lab.torque_Nm - 1) * 1e6


@pytest.mark.parametrize("estimator", ["mean", "balance"])
@pytest.mark.parametrize("mode", ["servo", "cavendish"])
def test_the_torque_difference_comes_out(lab, mode, estimator):
    assert abs(error_ppm(lab, mode, analysis__estimator=estimator)) < 0.2


def test_the_mean_needs_the_settling_time_and_balance_does_not(lab):
    short = lab.but(dwell_s=250)
    assert abs(error_ppm(short, schedule__settle=30)) > 100
    assert abs(error_ppm(short, **BALANCE)) < 0.5


@pytest.mark.parametrize("estimator", ["mean", "balance"])
def test_cavendish_mode_takes_the_period_from_the_data(lab, estimator):
    signal = found(lab, "cavendish", pendulum__frequency=0.011, analysis__estimator=estimator)
    assert signal.frequency_Hz.value == pytest.approx(0.01, rel=1e-8)
    assert signal.value_Nm / lab.torque_Nm == pytest.approx(1, abs=2e-7)


@pytest.mark.parametrize(
    ("truth", "belief"),
    [
        ({}, {"pendulum__frequency": 0.0101}),
        ({}, {"pendulum__inertia": 0.063}),
        ({"delay_s": 0.05}, {}),
        ({}, {"analysis__drive_delay": 0.05}),
    ],
)
def test_balance_takes_stiffness_inertia_and_delay_from_the_transients(lab, truth, belief):
    short = lab.but(dwell_s=300, **truth)
    signal = found(short, **BALANCE, **belief)
    assert signal.value_Nm / lab.torque_Nm == pytest.approx(1, abs=1e-6)
    assert (signal.spring_Nm, signal.inertial_Nm, signal.per_delay_Nm_s) == (0, 0, 0)
    assert signal.differences["difference_Nm"].mean() / signal.value_Nm == pytest.approx(1)


def test_in_a_dwell_too_short_for_that_they_come_from_the_configuration(lab):
    short = lab.but(dwell_s=150, delay_s=0.02)
    signal = found(short, **BALANCE)
    missed_Nm = lab.torque_Nm - signal.value_Nm
    assert missed_Nm / (0.02 * signal.per_delay_Nm_s) == pytest.approx(1, abs=0.03)
    assert abs(error_ppm(short, **BALANCE, analysis__drive_delay=0.02)) < 2


@pytest.mark.parametrize("estimator", ["mean", "balance"])
def test_a_steady_angle_left_by_the_servo_counts_with_the_configured_stiffness(lab, estimator):
    run = lab.but(torque_Nm=0, angle_noise=5e-8).run(analysis__estimator=estimator)
    for dwell in run.dwells[run.dwells["position"] == "ccw"].itertuples():
        run.ticks.loc[run.ticks["time_s"].between(dwell.start_s, dwell.end_s), "angle_rad"] += 1e-5
    signal = ANALYSES["servo"].measure(run, run.config)
    assert signal.value_Nm / (lab.inertia * lab.omega**2 * 1e-5) == pytest.approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("mode", "noise"),
    [
        ("servo", {"white_Nm": 1.5e-11, "angle_noise": 5e-8}),
        ("servo", {"walk_Nm": 2e-13, "bridge_noise": 5e-18}),
        ("cavendish", {"white_Nm": 1e-11, "walk_Nm": 2e-13, "angle_noise": 5e-8}),
    ],
)
def test_the_uncertainty_of_balance_is_honest_in_white_and_in_wandering_noise(lab, mode, noise):
    short = lab.but(dwell_s=300, dwells=24, tick_s=1.0, **noise)
    signals = [found(short.but(seed=seed), mode, **BALANCE) for seed in range(40)]
    errors = [each.value_Nm - lab.torque_Nm for each in signals]
    stated = [(each.u_torque_Nm, each.u_gradients_Nm, each.u_period_Nm) for each in signals]
    assert 0.72 < np.linalg.norm(errors) / np.linalg.norm(stated) < 1.28


@pytest.mark.parametrize("mode", ["servo", "cavendish"])
def test_each_kind_of_noise_is_measured_from_a_run(lab, mode):
    noisy = lab.but(white_Nm=2e-11, walk_Nm=1e-13, angle_noise=5e-8, bridge_noise=6e-17, dwells=150)
    run = noisy.run(mode, servo__frame_time=0.5, swing__amplitude=6e-4)
    truth = {"angle": 5e-8, "torque": 2e-11, "torque_walk": 1e-13 / np.pi}
    if mode == "servo":
        truth["capacitance"] = 6e-17 * 2.1**0.5  # A reading every 2.1 s.
    assert measure_noise(run, run.config) == pytest.approx(truth, rel=0.15, abs=0)


@pytest.mark.parametrize("ticks_per_period", [8, 16])
def test_balance_cancels_a_swing_that_has_few_ticks(lab, ticks_per_period):
    signal = found(lab.but(tick_s=100 / ticks_per_period, dwell_s=325.0), "cavendish", **BALANCE)
    assert signal.value_Nm == pytest.approx(lab.torque_Nm, rel=1e-7, abs=0)


def test_the_mean_knows_its_error_when_the_servo_has_not_settled(lab):
    short = lab.but(dwell_s=250, angle_noise=5e-8)
    signal = found(short, schedule__settle=30)
    assert signal.settling_error == pytest.approx(signal.value_Nm / lab.torque_Nm - 1, rel=0.15)
    assert found(lab.but(angle_noise=5e-8)).settling_error == 0


def test_without_a_swing_the_configured_frequency_enters_the_budget(lab):
    run = lab.run("cavendish")
    for dwell in run.dwells.itertuples():  # As a pendulum behind a damper would give.
        inside = run.ticks["time_s"].between(dwell.start_s, dwell.end_s)
        run.ticks.loc[inside, "angle_rad"] = 1e-4 if dwell.position == "ccw" else -1e-4
    lines = {line.name: line.u_relative for line in analyze(run).budget}
    assert lines["frequency"] == pytest.approx(2 * run.config.budget.frequency.u)
    assert "frequency" not in {line.name for line in analyze(lab.run("cavendish")).budget}


def test_another_programs_voltages_are_not_calibrated_twice(lab):
    run = replace(lab.run(), metadata={"bench": "outside"})
    later = revise(run.config, settings=["voltmeter1.calibration=1.001", "actuator.frequency=500"])
    assert (
        ANALYSES["servo"].measure(run, later).value_Nm
        == ANALYSES["servo"].measure(run, run.config).value_Nm
    )
    run = replace(run, config=later)
    revised = revise(later, settings=["voltmeter1.calibration=1.002"])
    assert ANALYSES["servo"].measure(run, revised).value_Nm / lab.torque_Nm > 1.0005


@pytest.mark.parametrize(
    ("mode", "key"), [("cavendish", "pendulum.inertia"), ("servo", "bridge.integration_time")]
)
def test_no_default_stands_in_for_another_laboratorys_constant(lab, mode, key):
    run = replace(lab.run(mode, masses__gamma=600), metadata={"bench": "outside"})
    assert analyze(run).warnings == ()
    stated = load_config(settings=["masses.gamma=600", "pendulum.frequency=0.01"])
    with pytest.raises(InputError, match=f"needs .*{key}"):
        analyze(replace(run, config=stated))


def test_a_setting_that_contradicts_the_run_is_named(lab):
    run = lab.run(masses__gamma=600)
    (warning,) = analyze(run, revise(run.config, settings=["bridge.integration_time=1"])).warnings
    assert "bridge.integration_time = 1.0 (recorded: 2.0)" in warning


def test_without_that_fit_the_swings_overrule_a_wrong_frequency(lab):
    signal = found(lab.but(dwell_s=150), **BALANCE, pendulum__frequency=0.0101)
    assert signal.spring_Nm / lab.torque_Nm > 1e-3
    assert signal.value_Nm / lab.torque_Nm == pytest.approx(1, abs=2e-6)
    assert "a frequency of 0.01 Hz" in signal.warnings[0]
