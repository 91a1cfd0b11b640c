"""The twin against closed forms, and against scipy's integration of the equation of motion."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import welch

from bigg import load_config
from bigg.devices.twin.apparatus import Apparatus

INERTIA, OMEGA = 0.07648, 2 * np.pi * 8.28e-3
STIFFNESS = INERTIA * OMEGA**2
K12, K13, K23, CURVATURE = 1.296e-12, -54.235e-12, 55.650e-12, 110e-12
PLAIN = {"frame_clock_error": 0, "equilibrium": 0, "transformer_errors": [0, 0], "noise": 0}


def apparatus(seed=0, **twin):
    config = load_config(settings={f"twin.{key}": x for key, x in (PLAIN | twin).items()})
    return Apparatus(config, seed)


def readings(world, count, every=1):
    angles_rad = np.empty(count)
    for i in range(count):
        world.advance(0.04 * every * (i + 1) + 1e-6)
        angles_rad[i] = world.reading_rad()
    return angles_rad


def test_a_free_swing_rings_down_as_the_closed_form_says():
    world = apparatus(drift=0, contact_potential=0, initial_swing=24e-6)
    time_s = 100.0 * np.arange(1, 865)
    # The masses stand at zero torque, where its slope stiffens the pendulum.
    by_masses = 6.6743e-11 * 467.045 / 2 * 90 / 18.835 / INERTIA
    decay = OMEGA / 2 / 25000
    turn = np.sqrt(OMEGA**2 + by_masses - decay**2) * time_s
    expected = 24e-6 * np.exp(-decay * time_s) * (np.cos(turn) + decay / OMEGA * np.sin(turn))
    assert readings(world, len(time_s), 2500) == pytest.approx(expected, abs=1e-12)


def test_a_driven_pendulum_follows_an_independent_integration():
    v1, v2, v3, alpha, drift, growth = 40.0, 25.0, 1.0, 0.3, 1e-13, 1e-6
    world = apparatus(phase=alpha, contact_potential=v3, drift=drift, gradient_drift=growth)
    for channel, volts in enumerate((v1, v2)):
        world.set_generator(channel, volts / 18.2, 0.0, 0.0)
    world.set_contacts(frozenset({"1-drive", "2-drive", "3-ground"}))
    world.move_carousel(18.835, 0.5)

    def motion(time_s, state):
        angle, rate = state
        k13, k23 = K13 - CURVATURE * angle, K23 - CURVATURE * angle  # θ = −φ.
        between = v1**2 + v2**2 - 2 * v1 * v2 * np.cos(alpha)
        electric = -(K12 * between + k13 * (v1**2 + v3**2) + k23 * (v2**2 + v3**2)) / 2
        gravity = 6.6743e-11 * 467.045 / 2 * np.sin(np.pi / 2 * min(0.5 * time_s / 18.835, 1))
        torque = electric * (1 + growth * time_s) + gravity + drift * time_s - STIFFNESS * angle
        return rate, torque / INERTIA - OMEGA / 25000 * rate

    time_s = 2.0 * np.arange(1, 301)
    solved = solve_ivp(motion, (0, 600), (240e-6, 0), t_eval=time_s, rtol=1e-11, atol=1e-16)
    # The twin tabulates the torque along a move, which is good to 50 ppm of the deflection.
    assert readings(world, len(time_s), 50) == pytest.approx(solved.y[0], abs=5e-9)


@pytest.mark.parametrize(("angle_deg", "sign"), [(18.835, 1), (-18.835, -1)])
def test_the_masses_pull_with_half_of_g_gamma(angle_deg, sign):
    world = apparatus(drift=0, contact_potential=0, G=7e-11)
    world.move_carousel(angle_deg, 100.0)
    angle_rad = readings(world, 400, 25)[5:]
    time_s = np.arange(6.0, 401)
    wave = np.exp(complex(-1 / 50000, 1) * OMEGA * time_s)
    columns = np.column_stack([np.ones_like(time_s), wave.real, wave.imag])
    centre_rad = np.linalg.lstsq(columns, angle_rad)[0][0]
    assert STIFFNESS * centre_rad == pytest.approx(sign * 7e-11 * 467.045 / 2, rel=1e-7, abs=0)


def test_a_contact_potential_of_a_tenth_of_a_volt_pulls():
    world = apparatus(drift=0, initial_swing=0)
    farthest_rad = readings(world, 100, 25).min()
    assert STIFFNESS * farthest_rad / 2 == pytest.approx(-(K13 + K23) * 0.005, rel=1e-3, abs=0)


def test_a_frame_has_200_nrad_of_noise():
    world = apparatus(noise=1, initial_swing=0, torque_noise=0, torque_walk=0)
    assert readings(world, 20000).std() == pytest.approx(200e-9, rel=0.02)


def test_the_torque_noise_is_white_on_top_of_a_random_walk():
    world = apparatus(noise=1, initial_swing=0, angle_noise=0, drift=0)
    angle_rad = readings(world, 60000, 100)
    frequency_Hz, power = welch(angle_rad, fs=0.25, nperseg=2048, window="blackmanharris")
    power *= (STIFFNESS * (1 - (2 * np.pi * frequency_Hz / OMEGA) ** 2)) ** 2
    with np.errstate(divide="ignore"):
        expected = 2 * 0.04 * 5.21e-11**2 + (3.1e-14 / frequency_Hz) ** 2
    for low_Hz, high_Hz in ((7e-4, 2e-3), (0.015, 0.05)):  # The walk rules in the first.
        band = (frequency_Hz > low_Hz) & (frequency_Hz < high_Hz)
        assert (power / expected)[band].mean() == pytest.approx(1, abs=0.15)


def test_a_bridge_reading_has_58_af_of_noise():
    world = apparatus(noise=1, initial_swing=0)
    world.set_contacts(frozenset({"1-high", "3-low", "2-ground"}))
    values_F = [world.capacitance_F() for _ in range(5000)]
    assert np.mean(values_F) == pytest.approx(22.0e-12, rel=1e-6, abs=0)
    assert np.std(values_F) == pytest.approx(58e-18, rel=0.04, abs=0)
