import math

import numpy as np
import pytest

from bigg.analysis.reduction.differences import Differences
from bigg.analysis.reduction.regression import regress
from bigg.core.config import load_config


def series(n, span_s=1.0, time_s=None, follows=None):
    time_s = np.arange(float(n)) if time_s is None else time_s
    follows = np.ones(n, bool) if follows is None else follows
    return Differences.form(time_s, np.full(n, span_s), np.arange(n) % 2 == 0, follows)


def test_a_worked_example():
    y = np.array([10.0, 7.3, 10.5, 7.6, 11.1, 8.0, 11.4])
    assert series(7).of(y) == pytest.approx([2.95, 3.05, 3.20, 3.30, 3.25])
    assert series(7).mean_weights() @ y == pytest.approx(3.15)


def test_linear_drift_cancels_at_uneven_times():
    time_s = np.random.default_rng(0).uniform(1, 3, 9).cumsum()
    y = 2.5 * (-1.0) ** np.arange(9) + 40 * time_s - 7
    assert series(9, time_s=time_s).of(y) == pytest.approx([5] * 7)


def test_abba_cancels_drift_and_has_an_honest_uncertainty():
    is_ccw, time_s = np.resize([True, False, False, True], 60), np.arange(60.0)
    differences = Differences.form(time_s, np.ones(60), is_ccw, np.ones(60, bool))
    assert differences.of(5.0 * is_ccw + 40 * time_s) == pytest.approx([5] * 58)
    noises = np.random.default_rng(0).normal(size=(100, 2, 60))
    fits = [(y, regress(differences, y, {})) for y in noises[:, 0] + noises[:, 1].cumsum(axis=1)]
    pulls = [fit.mean_weights @ y / fit.u_mean_Nm for y, fit in fits]
    assert np.std(pulls) == pytest.approx(1, abs=0.2)


def test_no_difference_spans_a_break_or_a_repeated_position():
    assert series(7, follows=np.arange(7) != 4).dwells.tolist() == [[0, 1, 2], [1, 2, 3], [4, 5, 6]]
    is_ccw = np.array([1, 0, 1, 1, 0, 1], bool)
    twice = Differences.form(np.arange(6.0), np.ones(6), is_ccw, np.ones(6, bool))
    assert twice.dwells.tolist() == [[0, 1, 2], [3, 4, 5]]


def test_neighbours_have_the_covariances_of_the_closed_forms():
    white, walk = series(9).covariances()
    assert white[:, 0] == pytest.approx([1.5, 1, 0.25])
    # Half a second difference of the means of a walk is a quadratic B-spline, differentiated.
    assert walk[:, 0] == pytest.approx([1 / 4, 1 / 12, -1 / 24])


@pytest.mark.parametrize("n", [5, 11, 31])
def test_the_variance_of_the_mean_in_white_noise(n):
    noise = {"noise.torque": 1, "noise.torque_walk": 0, "noise.angle": 0, "servo.frame_time": 1}
    sd, u = series(n).expected(load_config(settings=noise))
    assert (sd**2, u**2) == pytest.approx((1.5, (4 * n - 11) / (n - 2) ** 2))
    assert u / (2 / math.sqrt(n)) == pytest.approx({5: 1.118, 11: 1.058, 31: 1.020}[n], abs=5e-4)


@pytest.mark.parametrize(("white", "walk", "trap"), [(1, 0, 1.63), (0, 1, 1.28), (0.5, 1, 1.48)])
def test_u_matches_the_real_scatter_of_the_mean_where_sd_over_root_n_does_not(white, walk, trap):
    rng, n = np.random.default_rng(3), 120
    differences = series(n, span_s=0.6)
    steps = rng.normal(0, walk / math.sqrt(20), (1500, 20 * n)).cumsum(axis=1)
    torques = steps.reshape(-1, n, 20)[:, :, 8:].mean(axis=2) + rng.normal(0, white, (1500, n))
    values = np.array([differences.of(each) for each in torques])
    real = values.mean(axis=1).std()
    stated = math.sqrt(np.mean([regress(differences, x, {}).u_mean_Nm ** 2 for x in torques[:60]]))
    assert stated == pytest.approx(real, rel=0.08)
    assert real / (values.std() / math.sqrt(n - 2)) == pytest.approx(trap, rel=0.07)


def test_identical_differences_have_no_uncertainty():
    assert regress(series(9), 0.125 * (-1.0) ** np.arange(9), {}).u_mean_Nm < 1e-16
