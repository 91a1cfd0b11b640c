import math
from dataclasses import replace

import numpy as np
import pytest

from bigg.analysis.methods import ANALYSES
from bigg.analysis.reduction.exclusions import Unusable
from bigg.analysis.reduction.gradients import Gradient
from bigg.analysis.reduction.swings import fit_swing
from bigg.analysis.reduction.ticks import Ticks
from bigg.core.errors import InputError


def fitted(lab, pair, seed=0, readings=slice(None), **options):
    ticks, bridge = lab.swing(0.0, 1, pair, np.random.default_rng(seed), **options)
    time_s, capacitance_F = bridge[["time_s", "capacitance_F"]].to_numpy()[readings].T
    return fit_swing(time_s, capacitance_F, Ticks(ticks), lab.config())


@pytest.mark.parametrize("lag_s", [0.0, 0.9, -3.0])
@pytest.mark.parametrize(("i", "pair"), [(0, 12), (1, 13), (2, 23)])
def test_a_swing_gives_the_signed_gradient_at_its_centre_whatever_the_lag(lab, i, pair, lag_s):
    fit = fitted(lab, pair, seed=pair, lag_s=lag_s)
    assert fit["k_F_rad"] / lab.k(i, 80, 70e-6) == pytest.approx(1, abs=1e-7)
    assert fit["curvature_F_rad2"] / lab.curvatures[i] == pytest.approx(1, abs=1e-3)
    assert fit["amplitude_rad"] / 6e-4 == pytest.approx(1, abs=1e-8)
    assert fit["centre_rad"] - lab.zero_rad == pytest.approx(70e-6, abs=1e-11)


def test_a_swings_uncertainty_is_its_scatter_and_the_closed_form(lab):
    fits = [fitted(lab.but(bridge_noise=6e-17), 13, seed) for seed in range(200)]
    expected = 6e-17 * math.sqrt(2 / 73) / 6e-4
    assert np.std([fit["k_F_rad"] for fit in fits]) / expected == pytest.approx(1, abs=0.15)
    assert np.mean([fit["u_k_F_rad"] for fit in fits]) / expected == pytest.approx(1, abs=0.08)


def test_a_short_swing_is_refused(lab):
    with pytest.raises(Unusable, match="cut short"):
        fitted(lab, 13, readings=slice(30))


def test_gradients_are_referred_to_the_held_angle_and_the_dwells_time(lab):
    run = lab.run()
    signal = ANALYSES["servo"].measure(run, run.config)
    middle_s = signal.dwells["time_s"].mean()
    for i, name in enumerate(("k12", "k13", "k23")):
        assert signal.gradients[name].value / lab.k(i, middle_s) == pytest.approx(1, abs=2e-7)
    assert signal.swings.groupby("block").size().tolist() == [9, 9]


def test_blocks_are_interpolated_and_their_noise_is_shared_by_the_dwells_between():
    three = np.ones(3)
    gradient = Gradient(np.array([0.0, 10, 20]), np.array([1.0, 3, 2]), three, 0 * three, 0.0, 0.0)
    assert gradient.at(np.array([-10.0, 5, 15, 40])) == pytest.approx([0.5, 2, 2.5, 3])
    time_s = np.arange(0.05, 20, 0.1)
    assert gradient.u_of(time_s, np.full(200, 1 / 200)) == pytest.approx(math.hypot(1, 2, 1) / 4)


def test_without_a_closing_block_there_is_a_warning_and_without_a_pair_a_refusal(lab):
    run = lab.run()
    run = replace(run, bridge=run.bridge[run.bridge["time_s"] < 3000])
    assert (
        "12 dwells lack a gradient block" in ANALYSES["servo"].measure(run, run.config).warnings[0]
    )
    run = replace(run, bridge=run.bridge[run.bridge["pair"] != 12])
    with pytest.raises(InputError, match="gradient of pair 12"):
        ANALYSES["servo"].measure(run, run.config)


@pytest.mark.parametrize(("step", "wander"), [(0, 0), (20e-6, 0), (300e-6, 300e-6 * 0.1**0.5)])
def test_blocks_that_do_not_follow_a_steady_drift_are_noticed(step, wander):
    time_s = np.arange(4.0)
    k_F_rad = 5e-11 * (1 + 1e-3 * time_s + step * (time_s > 1))
    gradient = Gradient(time_s, k_F_rad, np.full(4, 5e-11 * 20e-6), 0 * time_s, 0.0, 0.0)
    assert gradient.wander() == pytest.approx(wander, rel=0.01)
