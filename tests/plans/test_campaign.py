"""Whole servo campaigns on the twin."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from bigg import analyze, load_config
from bigg.study.simulate import simulate

OTHERS = {
    "another G": {"twin.G": 7.1e-11},
    "other gradients": {"twin.k12": -2e-12, "twin.k13": -50e-12, "twin.k23": 60e-12},
    "ten times the drift": {"twin.drift": 1e-15, "twin.gradient_drift": 2.3e-9},
    "a large phase": {"twin.phase": 0.3},
    "a large contact potential": {"twin.contact_potential": 1.0},
}
OTHERS["all at once"] = {key: x for each in OTHERS.values() for key, x in each.items()}


@pytest.mark.parametrize("settings", [{}, *OTHERS.values()], ids=["default", *OTHERS])
def test_without_noise_g_is_within_2_ppm(settings):
    config = load_config(settings={"twin.noise": 0, "schedule.swings": 2, **settings})
    result = analyze(simulate(config, duration="8h"))
    assert result.G.value == pytest.approx(config.twin.G, rel=2e-6, abs=0)


@pytest.fixture(scope="module")
def six_days():
    return simulate(duration="6d", seed=1)


@pytest.mark.xdist_group("six days")
def test_six_days_scatter_as_published(six_days):
    result = analyze(six_days)
    assert 2.9e-12 < result.torque_difference.sd < 4.1e-12
    assert abs(result.G.value - 6.6743e-11) < 3 * result.G.u_a
    assert not result.signals["servo"].exclusions


@pytest.mark.xdist_group("six days")
def test_dwells_alternate_between_blocks_that_come_first_last_and_every_20_h(six_days):
    dwells, bridge_s = six_days.dwells, six_days.bridge["time_s"].to_numpy()
    assert all(a != b for a, b in pairwise(dwells["position"]))
    assert bridge_s[0] < dwells["start_s"].min() < dwells["end_s"].max() < bridge_s[-1]
    assert 6 * 86400 - 1800 < bridge_s[-1] < 6 * 86400
    first, last = (np.searchsorted(bridge_s, dwells[key]) for key in ("start_s", "end_s"))
    assert np.array_equal(first, last)
    starts_h = np.r_[bridge_s[0], bridge_s[1:][np.diff(bridge_s) > 1800]] / 3600
    assert np.diff(starts_h)[:-1] == pytest.approx(19.75, abs=0.26)
    swings = six_days.bridge.groupby("pair")["swing"].nunique()
    assert swings.to_dict() == dict.fromkeys((12, 13, 23), 15 * len(starts_h))
    differences = analyze(six_days).torque_difference.n
    assert differences == len(dwells) - 2 * (len(starts_h) - 1)  # None spans a block.


def test_the_seed_decides_the_data():
    config = load_config(settings={"schedule.swings": 1})
    first, again, other = (simulate(config, duration="3h", seed=seed) for seed in (5, 5, 6))
    for table in ("dwells", "ticks", "bridge"):
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(again, table), check_exact=True
        )
    assert not np.array_equal(first.dwells["v1_V"], other.dwells["v1_V"])


def test_u_a_is_honest_over_a_few_seeds():
    config = load_config(settings={"schedule.swings": 4})
    results = [analyze(simulate(config, duration="12h", seed=seed)).G for seed in range(24)]
    pulls = np.array([(G.value - 6.6743e-11) / G.u_a for G in results])
    assert abs(pulls.mean()) < 0.5
    assert 0.7 < pulls.std(ddof=1) < 1.35


def test_a_fault_costs_one_swing_and_a_whole_swing_ends_a_row_of_failures():
    faults = [{"kind": "lost_beam", "at": at_s, "duration": 10} for at_s in (700, 1200)]
    settings = {"schedule.swings": 8, "watch.attempts": 2, "twin.faults": faults}
    run = simulate(load_config(settings=settings), duration="5h", seed=1)
    assert list(run.log["kind"]).count("recovery") == 2
    assert run.bridge.groupby("pair")["swing"].nunique().to_dict() == {12: 18, 13: 16, 23: 16}
