"""What a fault that turns the drive off leaves of its dwell, and of the differences around it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from bigg import analyze, load_config
from bigg.study.simulate import simulate

QUIET = {"schedule.swings": 1, "twin.noise": 0, "watch.interval": 60}


def campaign(faults, duration, mode="servo", **settings):
    config = load_config(settings=QUIET | {"twin.faults": faults} | settings)
    return simulate(config, mode=mode, duration=duration)


def error_ppm(run):
    return (analyze(run).G.value / run.config.twin.G - 1) * 1e6


@cache
def starts_s(mode):
    return campaign([], "4h", mode).dwells["start_s"].tolist()


@pytest.mark.parametrize(
    ("mode", "fault"),
    [
        ("servo", {"kind": "timeout", "instrument": "dac"}),
        ("servo", {"kind": "earthquake"}),
        ("cavendish", {"kind": "lost_beam"}),
    ],
)
@pytest.mark.parametrize(("after_s", "is_kept"), [(900, True), (200, False)])
def test_the_part_before_the_fault_is_kept_if_it_is_long_enough(mode, fault, after_s, is_kept):
    start_s = starts_s(mode)[2]
    run = campaign([fault | {"at": start_s + after_s, "duration": 15}], "4h", mode)
    third = run.dwells.iloc[2]
    assert (third["start_s"] == pytest.approx(start_s)) == is_kept
    if is_kept:
        assert after_s - 80 < third["end_s"] - start_s < after_s
    signal = analyze(run).signals[mode]
    assert len(signal.differences) == len(run.dwells) - 2
    assert abs(error_ppm(run)) < 1


@cache
def often_broken():
    """Cavendish dwells, of which several are broken, all with the masses counter-clockwise."""
    faults = []
    for number in (2, 8, 14):
        dwells = campaign(faults, "11h", "cavendish").dwells.iloc[number:]
        at_s = dwells.query("position == 'ccw'")["start_s"].iloc[0] + 800
        faults.append({"kind": "lost_beam", "at": at_s, "duration": 15})
    return campaign(faults, "11h", "cavendish"), [fault["at"] for fault in faults]


@pytest.mark.parametrize("decay_s", [np.inf, 400.0], ids=["shifted zero", "transient"])
def test_what_follows_the_faults_adds_no_bias(decay_s):
    """The zero moves by 15 pN m at each fault, too little for the test of outliers."""
    run, times_s = often_broken()
    since_s = run.ticks["time_s"].to_numpy()[:, None] - times_s
    shift_rad = 7e-8 * np.where(since_s > 0, np.exp(-abs(since_s) / decay_s), 0).sum(axis=1)
    moved = replace(run, ticks=run.ticks.assign(angle_rad=run.ticks["angle_rad"] + shift_rad))
    assert abs(error_ppm(moved) - error_ppm(run)) < 0.5
    assert abs(error_ppm(replace(moved, log=run.log[:0])) - error_ppm(run)) > 5


def test_a_short_dwell_weighs_less_where_the_noise_is_white():
    run, _ = often_broken()
    white = load_config(settings=QUIET | {"noise.torque_walk": 0})
    triples = analyze(replace(run, config=white)).signals["cavendish"].triples
    is_short = triples.span_s[triples.dwells[:, 1]] < 0.6 * np.median(triples.span_s)
    assert is_short.sum() == 3
    assert (triples.shares()[is_short] < 0.7 * triples.shares().max()).all()


@pytest.mark.parametrize("size_rad", [6e-3, 15e-3])
def test_a_swing_beyond_the_range_of_the_autocollimator_is_recaptured(size_rad):
    quake = {
        "kind": "earthquake",
        "at": starts_s("servo")[1] + 100,
        "size": size_rad,
        "duration": 1,
    }
    run = campaign([quake], "5h")
    assert (run.dwells["start_s"] > quake["at"]).sum() >= 5
    assert abs(error_ppm(run)) < 1
