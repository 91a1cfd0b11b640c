"""Error curves from synthetic swings, which share no code with the twin."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from bigg.analysis.linearity import linearity_of_record
from bigg.core.errors import InputError


def periodic(angle_rad):
    """19 nrad rms."""
    return 25e-9 * np.sin(angle_rad / 6.1e-6 + 2) + 10e-9 * np.cos(angle_rad / 3.3e-6)


def misses_rad(found, error, swung_rad):
    """Return the curve less the truth. No swing can show the truth's mean and slope."""
    curve = found.curve
    truth_rad = curve.reading_rad - curve.error_rad
    seen_rad = swung_rad[(swung_rad >= truth_rad[0]) & (swung_rad <= truth_rad[-1])]
    line = np.polynomial.Polynomial.fit(seen_rad, error(seen_rad), 1)
    return curve.error_rad - error(truth_rad) + line(truth_rad)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_eight_hours_give_19_nrad_to_better_than_6_with_an_honest_u(swing):
    time_s, true_rad, noise_rad = swing(8)
    found = linearity_of_record(time_s, true_rad + periodic(true_rad) + noise_rad)
    missed_rad = misses_rad(found, periodic, true_rad)
    assert rms(missed_rad) < 4e-9
    assert rms(missed_rad / found.curve.u_rad) == pytest.approx(1, abs=0.2)
    assert found.curve.span_rad > 790e-6
    assert not found.warnings


def test_a_perfect_readout_gets_a_flat_curve(swing):
    time_s, true_rad, noise_rad = swing(8, step_s=0.4)
    assert linearity_of_record(time_s, true_rad + noise_rad).curve.rms_rad < 1.5e-9


def test_a_large_error_of_a_ring_down_is_exact_without_noise(swing):
    def bent(x):
        return 5 * x**2 - 4e4 * x**3 + 100 * periodic(x / 10)

    time_s, true_rad, _ = swing(2, step_s=0.2, noise=0, q=300)
    found = linearity_of_record(time_s, true_rad + bent(true_rad))
    assert found.curve.rms_rad > 1e-6
    # Up to a scale: the truth may be any straight function of the one that was found.
    inferred_rad = found.curve.reading_rad - found.curve.error_rad
    fine_rad = np.linspace(-5e-4, 4e-4, 100001)
    truth_rad = np.interp(found.curve.reading_rad, fine_rad + bent(fine_rad), fine_rad)
    line = np.polynomial.Polynomial.fit(truth_rad, inferred_rad, 1)
    assert rms(inferred_rad - line(truth_rad)) < 1e-9


@pytest.mark.parametrize("kicks", [1, 30])
def test_a_difference_across_the_curve_has_the_uncertainty_that_it_states(swing, kicks):
    """With 30 times the torque noise, as in air, the rows' errors are far from independent."""
    pulls = []
    for seed in range(8):
        time_s, true_rad, noise_rad = swing(4, step_s=0.9, kicks=kicks, seed=seed)
        found = linearity_of_record(time_s, true_rad + periodic(true_rad) + noise_rad)
        curve, missed_rad = found.curve, misses_rad(found, periodic, true_rad)
        for centre_rad in (-3e-4, -9e-5, 1.2e-4):
            around_rad = centre_rad + 60e-6 * np.cos(np.linspace(0, np.pi, 500))
            weights = curve.row_weights(around_rad + 75e-6, np.ones(500))
            weights -= curve.row_weights(around_rad - 75e-6, np.ones(500))
            pulls.append(weights @ missed_rad / curve.u_of(weights))
    assert 0.5 < rms(pulls) < 1.2  # One length for the whole curve errs on the safe side.


def test_wild_readings_gaps_and_a_knock_do_no_harm(swing):
    time_s, true_rad, noise_rad = swing(8, step_s=0.4)
    true_rad += 40e-6 * np.sin(2 * np.pi * 8.28e-3 * np.maximum(time_s - 9100, 0))
    read_rad = true_rad + periodic(true_rad) + noise_rad
    read_rad[::997], read_rad[5000], read_rad[7000:7050] = 0.0, 9.9e37, np.nan
    kept = (time_s < 20000) | (time_s > 21000)
    found = linearity_of_record(time_s[kept], read_rad[kept])
    assert rms(misses_rad(found, periodic, true_rad)) < 4e-9


def test_a_cubic_strip_looks_like_a_cubic_readout_of_an_eighth_of_its_size():
    beta, time_s = 2e4, np.arange(0, 100, 0.02)  # φ'' = −(φ + β φ³)
    solved = solve_ivp(
        lambda _, y: (y[1], -y[0] - beta * y[0] ** 3),
        (0, 100),
        (4e-4, 0),
        "DOP853",
        time_s,
        rtol=1e-11,
        atol=1e-16,
    )
    curve = linearity_of_record(time_s, solved.y[0]).curve
    cubic = np.polynomial.Polynomial.fit(curve.reading_rad, curve.error_rad, 3).convert().coef[3]
    assert cubic == pytest.approx(beta / 8, rel=0.01)


@pytest.mark.parametrize(
    ("hours", "amplitude_rad"), [(0.25, 400e-6), (2, 0.0), (0.002, 400e-6)], ids=str
)
def test_too_short_or_too_small_a_swing_is_refused(swing, hours, amplitude_rad):
    time_s, true_rad, noise_rad = swing(hours, amplitude_rad, step_s=0.2)
    with pytest.raises(InputError, match="An error curve takes"):
        linearity_of_record(time_s, true_rad + noise_rad)


def test_a_frozen_readout_is_refused():
    with pytest.raises(InputError, match="An error curve takes"):
        linearity_of_record(np.arange(5000.0), np.full(5000, 1e-4))
