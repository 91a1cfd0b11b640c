"""Reversals, and spoilt parts, in records that the equation of motion made."""

from dataclasses import replace

import numpy as np
import pytest

from bigg.analysis.fits.noise import Noise
from bigg.analysis.fits.oscillation import fit_ring_down
from bigg.analysis.fits.oscillation.spoilt.bounces import shows_stop
from bigg.analysis.fits.oscillator import Samples
from bigg.core.errors import InputError

EVEN_S = np.arange(0, 1000, 2.0)


def noise(time_s, sd, seed=0):
    return np.random.default_rng(seed).normal(0, sd, len(time_s))


def steps(*times_s, size=1.0):
    return lambda t: size * (sum(t > each for each in times_s) % 2)


def stops(kept):
    return lambda t, x, v: (x, v) if abs(x) < 1 else (np.sign(x) * 2 - x, -kept * v)


def assert_true(fit, q, shift=None):
    assert abs(fit.undamped_period_s.value - 100) < 3.5 * fit.undamped_period_s.u < 3
    assert abs(fit.q.value - q) < 3.5 * fit.q.u < 0.6 * q
    assert (fit.shift is None) == (shift is None)
    if shift:
        assert abs(fit.shift.value - shift) < 3.5 * fit.shift.u < 0.15 * abs(shift)


def reasons(fit):
    return [each.reason.removeprefix("the pendulum ") for each in fit.left_out]


@pytest.mark.parametrize(
    ("count", "q", "start", "reversals_s"),
    [(30, 4, (0, 0), [210]), (45, 25, (1, 1), [120, 290, 455]), (120, 8, (0.3, 0), [500, 1400])],
)
def test_reversals_are_found_among_few_uneven_readings(swing, count, q, start, reversals_s):
    time_s = np.random.default_rng(count).uniform(5, 25, count).cumsum()
    angle = swing(time_s, q, start, steps(*reversals_s)) + noise(time_s, 0.02) + 1e-4 * time_s
    fit = fit_ring_down(time_s, angle)
    assert_true(fit, q, shift=1)
    assert [each.value for each in fit.reversals_s] == pytest.approx(reversals_s, abs=2)
    assert not fit.warnings


def test_a_given_time_is_kept_unless_the_record_contradicts_it(swing):
    angle = swing(EVEN_S, equilibrium=steps(400, size=-2)) + noise(EVEN_S, 0.02)
    right, late = (fit_ring_down(EVEN_S, angle, [each]) for each in (400, 412))
    assert (right.reversals_s[0].value, right.warnings) == (400, ())
    assert late.reversals_s[0].value == pytest.approx(400, abs=0.3)
    assert "given for 412 s" in late.warnings[0]
    assert_true(late, 10, shift=-2)


def test_masses_that_move_slowly_do_not_bias_the_shift(swing):
    angle = swing(EVEN_S, equilibrium=lambda t: min(max((t - 400) / 20, 0), 1))
    fit = fit_ring_down(EVEN_S, angle + noise(EVEN_S, 0.002))
    assert_true(fit, 10, shift=1)
    assert fit.motion.transit_s == pytest.approx(20, abs=2)


def test_a_wandering_zero_is_no_reversal(swing):
    for seed in range(3):
        zero = noise(EVEN_S, 0.005, seed).cumsum()
        assert_true(fit_ring_down(EVEN_S, swing(EVEN_S, 20) + zero + noise(EVEN_S, 0.002, 9)), 20)


def test_the_filter_whitens_a_walk_of_the_torque(swing):
    time_s = np.arange(0, 8000, 8.0)
    equilibrium = noise(np.arange(32010), 0.01).cumsum()  # 400 steps in a period.
    angle = swing(time_s, 10, (0, 0), lambda t: equilibrium[int(4 * t)])
    samples = Samples(time_s, angle + noise(time_s, 1e-3, 1))
    model = replace(Noise.white(samples), walk=400 * 0.01**2 / 1e-3**2)
    pole = 2 * np.pi / 100 * complex(-0.05, np.sqrt(1 - 0.05**2))
    white = model.filtered(samples.angle[:, None], pole)[0][:, 0]
    assert np.std(white) == pytest.approx(1e-3, 0.07)
    assert abs(np.corrcoef(white[1:], white[:-1])[0, 1]) < 0.1


def test_a_brief_lag_does_not_pass_in_silence_for_masses_that_move_slowly(swing):
    time_s = np.arange(0, 1200, 8.0)
    moved = swing(time_s, equilibrium=lambda t: (t > 600) * (1 - 0.4 * np.exp((600 - t) / 12)))
    for seed in range(3):
        fit = fit_ring_down(time_s, moved + noise(time_s, 0.008, seed))
        assert {doubt.code for doubt in fit.doubts} & {"lagging_torque", "rival_lag"}


def test_a_drive_at_resonance_gives_its_reversals_or_is_left_out(swing):
    time_s = np.arange(0, 1500, 4.0)
    driven = swing(time_s, 15, (0, 0), steps(*range(50, 851, 50), size=0.1))
    fit = fit_ring_down(time_s, driven + noise(time_s, 0.001))
    assert_true(fit, 15, shift=0.1)
    assert len(fit.reversals_s) == 17
    smooth = swing(time_s, 15, (0, 0), lambda t: 0.07 * np.sin(np.pi * t / 50) * (t < 800))
    fit = fit_ring_down(time_s, smooth + noise(time_s, 0.001), ())
    assert reasons(fit) == ["is driven"]
    assert_true(fit, 15)


def test_rest_and_a_pull_by_hand_are_left_out(swing):
    def pull(t, x, v):
        return (min(max((t - 200) / 80, 0), 1), 0) if t < 330 else (x, v)

    fit = fit_ring_down(EVEN_S, swing(EVEN_S, meddle=pull) + noise(EVEN_S, 0.003))
    assert reasons(fit) == ["is at rest", "is pulled by hand or knocked"]
    assert 325 < fit.start_s < 360
    assert_true(fit, 10)


def test_bounces_are_left_out_and_a_later_reversal_is_kept(swing):
    angle = swing(EVEN_S, 10, (0, 4), steps(600, size=0.3), stops(0.6))
    fit = fit_ring_down(EVEN_S, angle + noise(EVEN_S, 0.002))
    assert reasons(fit) == ["bounces off a stop"]
    assert_true(fit, 10, shift=0.3)


@pytest.mark.parametrize("step_s", [0.5, 5])
def test_a_record_that_bounces_throughout_is_refused(swing, step_s):
    time_s = np.arange(0, 800, step_s)
    angle = swing(time_s, 1e4, (0, 2), meddle=stops(1)) + noise(time_s, 0.003)
    with pytest.raises(InputError, match="bounces off its stops throughout"):
        fit_ring_down(time_s, angle)


def test_bounces_throughout_do_not_pass_among_few_readings(swing):
    time_s = 4.9 * np.arange(1, 38)
    angle = swing(time_s, 200, (0, 1.5), meddle=stops(1)) + noise(time_s, 0.01)
    try:
        said = " ".join(fit_ring_down(time_s, angle).warnings)
    except InputError as error:
        said = str(error)
    assert "off its stops" in said


def test_noise_that_reaches_the_edge_twice_is_no_stop():
    time_s = np.arange(400.0)
    angle = np.cos(2 * np.pi * time_s / 100) + noise(time_s, 0.15)
    angle[[100, 200]] = 1.5
    angle[150] = -2
    whole = Samples(time_s, angle)
    assert not shows_stop(whole[80:220], whole)
    bouncing = Samples(time_s, 1 - np.abs(np.sin(np.pi * time_s / 100)))
    assert shows_stop(bouncing[80:220], bouncing)


def test_both_sides_of_a_knock_are_used(swing):
    angle = swing(EVEN_S, meddle=lambda t, x, v: (x, v + 0.04 * (t == 480)))
    fit = fit_ring_down(EVEN_S, angle + noise(EVEN_S, 0.01))
    assert reasons(fit) == ["is disturbed"]
    assert fit.used.mean() > 0.9
    assert_true(fit, 10)


@pytest.mark.parametrize(("step_s", "error"), [(1.5, 9999), (15, 0.8)])
def test_a_wild_reading_is_left_out(swing, step_s, error):
    time_s = np.arange(0, 900, step_s)
    angle = swing(time_s, equilibrium=steps(420)) + noise(time_s, 0.01) + error * (time_s == 300)
    fit = fit_ring_down(time_s, angle)
    assert time_s[~fit.used].tolist() == [300]
    assert_true(fit, 10, shift=1)


def test_a_poor_fit_of_thirty_readings_is_doubted(swing):
    time_s = np.random.default_rng(1).uniform(5, 25, 30).cumsum()
    assert "poorly" in fit_ring_down(time_s, swing(time_s) + 0.25 * np.sin(time_s / 7)).warnings[-1]


def test_a_channel_that_only_drifts_is_refused():
    time_s = np.arange(600) / 100
    with pytest.raises(InputError, match="no oscillation"):
        fit_ring_down(time_s, (0.5 + 0.0057 * time_s).round(4))


def test_a_steady_drive_with_a_lag_and_a_tilt_gives_the_free_period(swing):
    def side(t):
        return t // 52 % 2 - 0.5

    def torque(t):
        return side(t) * (0.2 - 0.2 * np.exp(-(t % 52) / 15) / (1 + np.exp(-52 / 15)))

    time_s = np.arange(2010, 2800, 1.0)
    angle = swing(time_s, 10, (0, 0), torque) + 0.01 * side(time_s) + noise(time_s, 0.0003)
    fit = fit_ring_down(time_s, angle)
    assert abs(fit.undamped_period_s.value - 100) < 2 * fit.undamped_period_s.u < 3
    assert abs(fit.q.value - 10) < min(2 * fit.q.u, 2)
    assert [each.value for each in fit.reversals_s] == pytest.approx(range(2028, 2800, 52), abs=2)
    assert {doubt.code for doubt in fit.doubts} >= {"lagging_torque", "readout_steps"}


def test_a_drive_by_the_clock_is_found_while_the_swing_catches_up(swing):
    def torque(t):
        since_s = (t - 20) % 47
        return (0.5 - (t - 20) // 47 % 2) * (0.4 - 0.3 * np.exp(-since_s / 30)) * (t > 20)

    time_s = np.arange(0, 1200, 4.0)
    fit = fit_ring_down(time_s, swing(time_s, 6, (0, 0), torque) + noise(time_s, 0.0005))
    assert fit.undamped_period_s.value == pytest.approx(100, 0.01)
    assert fit.q.value == pytest.approx(6, 0.1)


def test_a_steady_vibration_is_not_taken_for_a_larger_swing_that_dies(swing):
    time_s = np.arange(0, 1200, 1.0)
    angle = swing(time_s) + 0.3 * np.sin(time_s * 1.7) + noise(time_s, 0.005)
    assert_true(fit_ring_down(time_s, angle), 10)


@pytest.mark.parametrize("size", [5, 100])
def test_a_weak_swing_outlasts_an_earthquake(swing, size):
    time_s = np.arange(0, 1500, 0.5)
    quake = size * np.sin(time_s / 1.3) * np.exp(-(((time_s - 700) / 40) ** 2))
    fit = fit_ring_down(time_s, swing(time_s, 30) + quake + noise(time_s, 0.1))
    assert_true(fit, 30)
    assert fit.used.mean() > 0.8
    assert set(reasons(fit)) <= {"is disturbed"}


def test_a_pointed_swing_that_decays_is_no_bouncing():
    time_s = np.arange(0, 1200, 2.0)
    angle = np.exp(-time_s / 450) * np.arcsin(np.sin(2 * np.pi * time_s / 100))
    fit = fit_ring_down(time_s, angle + noise(time_s, 0.003))
    assert fit.period_s.value == pytest.approx(100, 0.003)
    assert "pointed_swing" in [doubt.code for doubt in fit.doubts]


@pytest.mark.parametrize(("step_s", "code"), [(4, "drive_or_high_q"), (17, "bounces_or_swing")])
@pytest.mark.parametrize("fading", [0, 0.1])
def test_a_steady_swing_is_not_known_to_be_free(step_s, code, fading):
    time_s = np.arange(0, 800, step_s)
    angle = (1 - fading * time_s / 800) * np.sin(2 * np.pi * time_s / 100)
    fit = fit_ring_down(time_s, angle + noise(time_s, 0.03))
    assert code in [doubt.code for doubt in fit.doubts]


def test_a_period_that_changes_at_the_reversal_is_said_to(swing):
    stretched_s = np.where(EVEN_S < 500, EVEN_S, 500 + (EVEN_S - 500) / 1.02)
    fit = fit_ring_down(EVEN_S, swing(stretched_s, equilibrium=steps(500)) + noise(EVEN_S, 0.003))
    (doubt,) = (each for each in fit.doubts if each.code == "period_changes")
    assert float(doubt.text.split()[4]) == pytest.approx(2, abs=0.2)


def test_a_rough_start_is_no_lag(swing):
    time_s = np.arange(0, 500, 8.0)
    angle = swing(time_s, equilibrium=steps(210)) + 0.08 * np.exp(-time_s / 15)
    fit = fit_ring_down(time_s, angle + noise(time_s, 0.005))
    assert "lagging_torque" not in [doubt.code for doubt in fit.doubts]
    assert_true(fit, 10, shift=1)


def test_a_faster_line_is_not_taken_for_noise_that_shakes_a_long_swing():
    time_s = np.arange(0, 4000, 2.0)
    angle = np.cos(2 * np.pi * time_s / 100) + 0.05 * np.cos(2 * np.pi * time_s / 55)
    fit = fit_ring_down(time_s, angle + noise(time_s, 0.002))
    assert abs(fit.period_s.value - 100) < 3 * fit.period_s.u < 0.1


def test_slow_reversals_are_not_taken_for_the_swing(swing):
    time_s = np.arange(0, 16000, 5.0)
    angle = swing(time_s, 5, (0, 0), lambda t: t // 2000 % 2)
    assert_true(fit_ring_down(time_s, angle + noise(time_s, 0.02)), 5, shift=1)
