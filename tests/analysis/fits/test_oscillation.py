import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from bigg.analysis.fits.oscillation import fit_ring_down
from bigg.core.errors import InputError


def ring_down(time_s, period_s=120.0, decay_per_s=5e-4):
    return 3 + np.exp(-decay_per_s * time_s) * np.cos(2 * math.pi * time_s / period_s + 1)


@pytest.mark.parametrize(("period_s", "q"), [(0.02, 300), (600, 12), (9e4, 1.1)])
def test_against_the_integrated_equation_of_motion(period_s, q):
    omega = 2 * math.pi / period_s
    time_s = np.sort(np.random.default_rng(0).uniform(0, 7 * period_s, 150))
    motion = solve_ivp(
        lambda t, y: [y[1], -omega / q * y[1] - omega**2 * (y[0] - 2e-5)],
        (0, time_s[-1]),
        [1e-3, 0],
        "DOP853",
        time_s,
        rtol=1e-11,
        atol=1e-16,
    )
    fit = fit_ring_down(time_s, motion.y[0])
    assert fit.undamped_period_s.value == pytest.approx(period_s, 1e-7)
    assert fit.period_s.value == pytest.approx(period_s / math.sqrt(1 - 0.25 / q**2), 1e-7)
    assert fit.q.value == pytest.approx(q, 1e-6)
    assert fit.equilibrium.value == pytest.approx(2e-5, 1e-6)
    assert fit.motion(time_s) == pytest.approx(motion.y[0], abs=1e-10)
    assert not fit.warnings


def test_white_noise_gives_the_cramer_rao_bound_and_no_decay_gives_a_limit():
    time_s, sd = 1.7e9 + np.arange(1500.0), 0.01
    angle = ring_down(time_s - time_s[0], 100, 0) + np.random.default_rng(1).normal(0, sd, 1500)
    fit = fit_ring_down(time_s, angle)
    u_omega = math.sqrt(24 / 1500**3) * sd
    assert fit.period_s.u == pytest.approx(u_omega * 100**2 / (2 * math.pi), 0.06)
    assert fit.equilibrium.u == pytest.approx(sd / math.sqrt(1500), 0.06)
    assert fit.q is None
    assert math.pi / 100 / (4.3 * u_omega) < fit.least_q < math.pi / 100 / (1.8 * u_omega)


def test_uncertainties_allow_for_torque_noise_and_a_wandering_zero():
    """The residuals' rms alone would make them about ten times too small."""
    time_s, pulls = np.arange(0, 2400, 8.0), []
    for rng in map(np.random.default_rng, range(16)):
        kicks, steps, readout = rng.normal(0, 0.004, (3, len(time_s)))
        shaken = lfilter([1], [1, -np.exp(8 * (2j * math.pi / 120 - 5e-4))], kicks).imag
        zero = steps.cumsum()
        fit = fit_ring_down(time_s, ring_down(time_s) + shaken + zero + readout / 4)
        truths = {"period_s": 120, "decay_per_s": 5e-4, "equilibrium": 3 + zero[150]}
        pulls.append([(getattr(fit, k).value - x) / getattr(fit, k).u for k, x in truths.items()])
    assert np.sqrt(np.mean(np.square(pulls), axis=0)) == pytest.approx([1.1] * 3, abs=0.5)


@pytest.mark.parametrize(
    ("time_s", "decay_per_s", "creep"),
    [
        (np.r_[0:400:4, 20000:20400:4], 1e-5, 0),
        (np.arange(0, 40000, 5), 0.01, 0),
        (np.arange(0, 2400, 4), 5e-4, 30),
        (np.arange(0, 9000, 50), 1e-4, 0),
    ],
    ids=["long gap", "dead after 1 % of the record", "creep of 30 amplitudes", "sparse"],
)
def test_awkward_records(time_s, decay_per_s, creep):
    angle = ring_down(time_s, 120, decay_per_s) + creep * np.exp(-time_s / 2000)
    fit = fit_ring_down(time_s, angle + np.random.default_rng(2).normal(0, 0.005, len(time_s)))
    assert abs(fit.period_s.value - 120) < 3.5 * fit.period_s.u < 1.5
    assert abs(fit.decay_per_s.value - decay_per_s) < 3.5 * fit.decay_per_s.u


def test_averaging_a_long_record_changes_nothing(monkeypatch):
    time_s = np.arange(0, 6000, 0.5)
    monkeypatch.setattr("bigg.analysis.fits.oscillation.fit._MOST_POINTS", 1000)
    fit = fit_ring_down(time_s, ring_down(time_s))
    assert fit.motion(time_s) == pytest.approx(ring_down(time_s), abs=2e-4)
    assert fit.period_s.value == pytest.approx(120, 1e-6)


def test_what_is_no_free_oscillation_is_refused_or_doubted():
    time_s = np.arange(0, 2400, 8.0)
    noise = np.random.default_rng(3).normal(0, 0.01, len(time_s))
    for angle in (noise, noise + time_s, noise + np.exp(-time_s / 500), 0 * noise):
        with pytest.raises(InputError, match=r"no oscillation|less than a period|never changes"):
            fit_ring_down(time_s, angle)
    angle = ring_down(time_s) + noise
    beats = angle + 0.4 * np.cos(time_s / 15)
    assert "describes the record poorly" in fit_ring_down(time_s, beats).warnings[-1]
    assert "first at 800 s" in fit_ring_down(time_s, angle + (time_s == 800)).warnings[0]
    assert "grows" in fit_ring_down(time_s, angle[::-1]).warnings[0]
