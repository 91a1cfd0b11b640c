"""The compiled step on a simulated pendulum."""

import math

import numpy as np
import pytest

from bigg.servo import Actuator, Command, Loop, Regime
from bigg.servo.design import design
from bigg.servo.linear import Model
from bigg.servo.performance import Conditions, noise
from bigg.servo.response import measure_point, measured_margins
from bigg.servo.simulate import Simulation

LOOP = Loop()
OMEGA = 2 * math.pi * LOOP.frequency_Hz


def with_gradients(factor):
    return Loop(actuator=Actuator(1.296e-12 * factor, -54.235e-12 * factor, 55.65e-12 * factor))


def inject(simulation, frequency_Hz):
    simulation.command(injection_Nm=1e-9, injection_Hz=frequency_Hz)
    simulation.run(1500)
    return measure_point(simulation.run(1500), frequency_Hz)


def test_a_move_settles_as_published_and_as_designed(move):
    time_s, angle_rad, error = move(LOOP)
    view = design(LOOP).implemented
    assert np.abs(angle_rad).max() == pytest.approx(63e-6, abs=0.5e-6)
    assert np.abs(angle_rad).max() == pytest.approx(view.stray_rad_Nm * 31.172e-9, rel=1e-3)
    for tolerance, published_s in ((1e-3, 420), (1e-5, 640), (1e-6, 690)):
        found_s = time_s[error > tolerance][-1]
        assert found_s == pytest.approx(published_s, abs=5)
        assert found_s == pytest.approx(view.settling_s(tolerance), abs=1.3)


def test_the_response_measured_by_injection_has_the_published_margins(locked):
    simulation = locked(LOOP, angle_noise_rad=200e-9)
    points = [inject(simulation, each) for each in np.geomspace(0.012, 0.04, 14)]
    crossover_Hz, phase_deg, gain_dB = measured_margins(points)
    assert crossover_Hz == pytest.approx(15.34e-3, abs=0.03e-3)
    assert phase_deg == pytest.approx(27.3, abs=0.15)
    assert gain_dB == pytest.approx(9.9, abs=0.1)


def test_injection_shows_a_wrong_actuator_as_the_model_says(locked):
    simulation = locked(LOOP, truth=with_gradients(1.3))
    for frequency_Hz in (0.003, 0.015, 0.05):
        expected = Model(LOOP, actuator_gain=1.3).loop_gain([frequency_Hz], injected=True)[0]
        assert inject(simulation, frequency_Hz).gain == pytest.approx(expected, rel=1e-6)


def test_the_uncertainty_of_a_measured_gain_is_its_scatter(locked):
    simulation = locked(LOOP, angle_noise_rad=200e-9)
    points = [inject(simulation, 0.015) for _ in range(60)]
    scatter = np.std([point.gain for point in points]) / math.sqrt(2)
    assert np.mean([point.u_gain for point in points]) == pytest.approx(scatter, rel=0.3)


def test_margins_that_no_points_enclose_are_not_made_up(locked):
    simulation = locked(LOOP)
    assert np.isnan(measured_margins([inject(simulation, each) for each in (0.02, 0.025)])).all()
    with pytest.raises(ValueError, match="whole period"):
        measure_point(simulation.run(20), 0.025)


@pytest.mark.parametrize(("offset_dB", "holds"), [(-0.3, True), (0.3, False)])
def test_the_implemented_gain_margin_is_where_the_real_loop_breaks(locked, offset_dB, holds):
    factor = 10 ** ((design(LOOP).implemented.margins.gain_dB + offset_dB) / 20)
    simulation = locked(LOOP, 1e-10, truth=with_gradients(factor), wait_s=9000)
    assert (np.ptp(simulation.run(600, 1e-10)["angle_rad"]) < 1e-9) == holds


def test_noise_is_as_designed(locked):
    conditions = Conditions(dwell_s=1200, window_s=600, torque_noise_Nm=5e-12, torque_walk=0)
    expected = noise(Model(LOOP), conditions)
    random = np.random.default_rng(4)
    simulation = locked(LOOP, angle_noise_rad=200e-9)
    runs = [simulation.run(60000, lambda t: random.normal(0, 5e-12, t.size)) for _ in range(10)]
    trace = np.concatenate(runs)
    assert trace["torque_Nm"].std() == pytest.approx(expected.drive_Nm, rel=0.03, abs=0)
    assert trace["angle_rad"].std() == pytest.approx(expected.angle_rad, rel=0.03)
    torque_Nm = LOOP.stiffness_Nm_rad * trace["angle_rad"] - trace["torque_Nm"]
    means = torque_Nm.reshape(-1, 1000).mean(axis=1)
    differences = means[2:-2] - (means[:-4] + means[4:]) / 2
    white_Nm = 5e-12 * math.sqrt(1.5 * 0.04 / 600)  # The true angle adds no noise of its own.
    assert expected.added_Nm > 5 * white_Nm
    assert differences.std() == pytest.approx(
        math.hypot(expected.added_Nm, white_Nm), rel=0.1, abs=0
    )


def test_the_floor_of_the_scatter_is_that_of_a_random_walk():
    expected = noise(Model(LOOP), Conditions(angle_noise_rad=0, torque_noise_Nm=0))
    count, step_s = 30 * 20000, 60
    real, imaginary = np.random.default_rng(5).normal(size=(2, count // 2))
    density = 3.1e-14 / np.fft.rfftfreq(count, step_s)[1:]
    walk = np.fft.irfft(np.r_[0, density * (real + 1j * imaginary)] * math.sqrt(count / step_s) / 2)
    means = walk.reshape(-1, 30)[:, :19].mean(axis=1)
    assert np.diff(means, 2).std() / 2 == pytest.approx(expected.floor_Nm, rel=0.03, abs=0)


@pytest.mark.parametrize("factor", [0.6, 1, 1.4])
def test_a_swing_is_pumped_up_left_free_and_captured(locked, factor):
    simulation = locked(LOOP, 15e-9, truth=with_gradients(factor), angle_noise_rad=200e-9)
    centre_rad = 15e-9 / LOOP.stiffness_Nm_rad
    simulation.command(command=Command.PUMP, amplitude_rad=730e-6)
    assert (simulation.run(480, 15e-9)["regime"] == Regime.PUMPING).all()
    simulation.command(command=Command.FREE)
    swing = simulation.run(181, 15e-9)
    assert not swing["torque_Nm"].any()
    assert np.abs(swing["angle_rad"] - centre_rad).max() == pytest.approx(730e-6, rel=0.02)

    simulation.command(command=Command.LOCK, target_rad=20e-6)
    trace = simulation.run(1800, 15e-9)
    assert trace["regime"][0] == Regime.CAPTURING
    assert (trace["regime"][1000:] == Regime.LOCKED).all()
    assert trace["angle_rad"][-1000:].mean() == pytest.approx(20e-6, abs=2e-8)
    needed_Nm = LOOP.stiffness_Nm_rad * 20e-6 - 15e-9
    assert trace["torque_Nm"][-1000:].mean() * factor == pytest.approx(needed_Nm, rel=1e-3, abs=0)


@pytest.mark.parametrize("phase", np.arange(6))
def test_capture_from_any_phase_hands_over_without_a_bump(phase):
    simulation = Simulation(
        LOOP,
        1e-4 + 240e-6 * math.cos(phase),
        240e-6 * OMEGA * math.sin(phase),
        angle_noise_rad=200e-9,
    )
    simulation.run(30, 1e-4 * LOOP.stiffness_Nm_rad)
    simulation.command(command=Command.LOCK, target_rad=0)
    trace = simulation.run(900, 1e-4 * LOOP.stiffness_Nm_rad)
    first = np.argmax(trace["regime"] == Regime.LOCKED)
    assert 0 < first * 0.6 < 240
    assert np.abs(trace["angle_rad"][first:]).max() < 5e-6


def test_capture_works_with_few_ticks_in_a_period():
    simulation = Simulation(Loop(frames_per_tick=500, output_filter_Hz=0), 240e-6)
    simulation.run(20)
    simulation.command(command=Command.LOCK)
    assert (simulation.run(500)["regime"] == Regime.LOCKED).any()


def test_a_new_target_is_approached_through_the_filter(locked):
    simulation = locked(LOOP)
    simulation.command(target_rad=4e-4)
    trace = simulation.run(1500)
    assert (trace["regime"] == Regime.LOCKED).all()
    assert trace["angle_rad"][30] < 0.05 * 4e-4
    assert trace["angle_rad"].max() < 1.15 * 4e-4
    assert trace["angle_rad"][-1] == pytest.approx(4e-4, rel=1e-7)


def test_integrators_rest_while_the_actuator_is_saturated(locked):
    simulation = locked(LOOP, 100e-9)
    states = []
    for _ in range(150):
        simulation.run(0.6, 125e-9)
        states.append(simulation.state[0].copy())
    history = np.array(states)
    history = history[history["regime"] == Regime.LOCKED]
    was_saturated = history["saturated_ticks"][:-1] > 0
    assert 50 < was_saturated.sum() < was_saturated.size
    for integrator in ("error_sum_rad", "hold_Nm"):
        np.testing.assert_array_equal(np.diff(history[integrator]) == 0, was_saturated)


@pytest.mark.parametrize("overload_Nm", [-130e-9, 120e-9, 400e-9])
def test_the_lock_returns_after_an_hour_of_overload(locked, overload_Nm):
    simulation = locked(LOOP)
    during = simulation.run(3600, overload_Nm)
    low_Nm, high_Nm = LOOP.actuator.limits_Nm
    assert np.abs(during["torque_Nm"]).max() <= max(-low_Nm, high_Nm) * (1 + 1e-12)
    assert during["regime"][-1] == Regime.CAPTURING
    after = simulation.run(1800)
    assert (after["regime"][1200:] == Regime.LOCKED).all()
    assert abs(after["angle_rad"][-1]) < 1e-10


def test_the_double_integrator_leaves_no_error_under_drift(locked):
    def error_rad(loop):
        return locked(loop).run(6000, lambda t: 1e-13 * t)["angle_rad"][-1]

    assert abs(error_rad(LOOP)) < 0.01 * error_rad(Loop(kii=0))  # The Kalman filter's lag is left.
    assert error_rad(Loop(kii=0)) == pytest.approx(1e-13 * 0.6 / (0.03e-9 * 206264.8), rel=0.01)
