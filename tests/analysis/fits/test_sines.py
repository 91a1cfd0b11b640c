import math

import numpy as np
import pytest
from scipy.optimize import curve_fit

from bigg.analysis.fits.bursts import fit_sine, measure_burst, phase_difference_rad
from bigg.analysis.fits.sines import fit_oscillation
from bigg.core.config import load_config


@pytest.mark.parametrize("periods", [1.0, 1.5, 14.3, 200])
@pytest.mark.parametrize("guess", [0.8, 1.0, 1.2])
def test_a_damped_swing_is_recovered_from_a_rough_frequency(periods, guess):
    omega, decay = 0.052, 2e-5
    time_s = 4e5 + np.arange(0, periods * 2 * math.pi / omega, 0.6)
    tau = time_s - time_s.mean()
    y = 0.3 + 1e-10 * tau + 7e-4 * np.exp(-decay * tau) * np.cos(omega * tau + 1.1)
    fit = fit_oscillation(time_s, y, guess * omega, drift=True)
    found = (fit.centre, fit.amplitude, fit.omega_rad_s)
    assert found == pytest.approx((0.3, 7e-4, omega), rel=1e-8, abs=0)
    assert fit.decay_per_s == pytest.approx(decay, rel=1e-4)


@pytest.mark.parametrize("noise", [0.0, 5e-8])
def test_a_pendulum_at_rest_still_gives_its_centre(noise):
    time_s = np.arange(0, 1700, 0.6)
    y = np.random.default_rng(1).normal(1e-4, noise, len(time_s))
    fit = fit_oscillation(time_s, y, 0.052, drift=True)
    assert fit.centre == pytest.approx(1e-4, abs=4e-9)
    assert fit.residual == pytest.approx(noise, rel=0.05, abs=1e-15)


@pytest.mark.parametrize("n", [1250, 333])
def test_the_sine_fit_is_the_least_squares_one(n):
    def model(i, amplitude, phase, step, offset):
        return offset + amplitude * np.sin(step * i + phase)

    truth, i = (45.0, 0.7, 1.0053, 0.2), np.arange(n)
    y = np.random.default_rng(n).normal(model(i, *truth), 0.01)
    best = curve_fit(model, i, y, truth, xtol=1e-14, ftol=1e-14)[0]
    amplitude, phase, step = fit_sine(y, 1.0053 * (1 + 1e-4))
    assert (amplitude, step) == pytest.approx((best[0], best[2]), rel=1e-8)
    assert math.remainder(phase - best[1], 2 * math.pi) == pytest.approx(0, abs=2e-6)


def sampled_V(rms_V, phase_rad, clock_error):
    """Return what an integrating voltmeter behind a 36 kHz pole makes of 1 kHz."""
    omega, scale = 2 * math.pi * 1000, 1 + clock_error
    opens, aperture = 160e-6 * scale * np.arange(1250), 100e-6 * scale
    peak_V = rms_V * math.sqrt(2) / abs(1 + 1j / 36)
    area = np.cos(omega * opens + phase_rad) - np.cos(omega * (opens + aperture) + phase_rad)
    return 0.05 + peak_V * area / (omega * aperture)


def test_a_burst_gives_the_rms_voltage_and_phase_despite_aperture_bandwidth_and_clock():
    config = load_config()
    v1_V, first = measure_burst(sampled_V(36.5, 3.13, 50e-6), config, 0)
    v2_V, second = measure_burst(sampled_V(27.7, 3.15, -50e-6), config, 1)
    assert (v1_V, v2_V) == pytest.approx((36.5, 27.7), rel=1e-9)
    assert phase_difference_rad(first, second) == pytest.approx(0.02, abs=1e-6)


def test_a_measured_calibration_replaces_the_bandwidth_correction_of_that_meter_alone():
    config = load_config(settings={"voltmeter2.calibration": 1.0001})
    found = [measure_burst(sampled_V(30, 0, 0), config, channel)[0] for channel in (0, 1)]
    assert found == pytest.approx([30, 30 * 1.0001 / abs(1 + 1j / 36)], rel=1e-9)


def test_a_grounded_electrode_reads_nothing():
    noise_V = np.random.default_rng(0).normal(0, 3e-4, 1250)
    assert measure_burst(noise_V, load_config(), 0)[0] < 5e-5
    assert measure_burst(0 * noise_V, load_config(), 0)[0] == 0


def test_a_sine_off_its_guess_is_found_or_reported():
    y = np.sin(2 * math.pi * 0.0505 * np.arange(1000) + 0.3)
    amplitude, phase, step = fit_sine(y, 2 * math.pi * 0.05)
    assert amplitude * np.sin(step * np.arange(1000) + phase) == pytest.approx(y, abs=1e-6)
    assert math.isnan(fit_sine(y, 2 * math.pi * 0.08)[2])
