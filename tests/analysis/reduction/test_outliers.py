"""What is spoilt is left out with its reason, and the rest gives the true result."""

from dataclasses import replace

import numpy as np
import pytest

from bigg.analysis.methods import ANALYSES
from bigg.core.errors import InputError
from bigg.core.streams import Flag


def within(run, number, first_s=600, last_s=620):
    start_s = run.dwells["start_s"][number - 1]
    return run.ticks["time_s"].between(start_s + first_s, start_s + last_s)


def flag(which):
    def spoil(run):
        run.ticks["flags"] = np.where(within(run, 5), which.value, 0)
        run.ticks.loc[within(run, 5), "v1_V"] = 0

    return spoil


def cut(run):
    return replace(run, ticks=run.ticks[~within(run, 5)])


def blank(run):
    run.ticks.loc[within(run, 5), "v2_V"] = np.nan


def shift(run):
    run.ticks.loc[within(run, 5, 0, 860), "v1_V"] += 0.05


def mark(run):
    run.dwells["excluded"] = np.where(run.dwells.index == 4, "the door was open", "")


def left_out(lab, run, mode="servo", within_ppm=0.3):
    signal = ANALYSES[mode].measure(run, run.config)
    assert abs(signal.value_Nm / lab.torque_Nm - 1) < within_ppm * 1e-6
    return {(each.kind, each.number): each.reason for each in signal.exclusions}


@pytest.mark.parametrize("estimator", ["mean", "balance"])
@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (flag(Flag.UNLOCKED), "lost lock"),
        (flag(Flag.SATURATED), "saturated"),
        (flag(Flag.ANGLE_LOST), "gap: 20 s"),
        (flag(Flag.VOLTAGE_LOST), "gap: 20 s"),
        (cut, "gap: 20 s"),
        (blank, "gap: 20 s"),
        (shift, "outlier"),
        (mark, "the door was open"),
    ],
)
def test_a_spoilt_dwell(lab, spoil, reason, estimator):
    run = lab.run(analysis__estimator=estimator)
    run = spoil(run) or run
    ((which, why),) = left_out(lab, run).items()
    assert which == ("dwell", 5)
    assert why.startswith(reason)


@pytest.mark.parametrize("number", [1, 2, 12])
def test_an_outlier_at_either_end_is_told_from_its_neighbour(lab, number):
    run = lab.run()
    run.ticks.loc[within(run, number, 0, 860), "v1_V"] += 0.05
    assert list(left_out(lab, run)) == [("dwell", number)]


@pytest.mark.parametrize("estimator", ["mean", "balance"])
def test_a_few_missing_ticks_are_bridged(lab, estimator):
    run = lab.run(analysis__estimator=estimator)
    run = replace(run, ticks=run.ticks[~within(run, 5, 600, 601.5)])
    assert left_out(lab, run) == {}


def test_a_jolt_within_one_transient_does_not_spoil_the_fit_of_all(lab):
    run = lab.run(analysis__estimator="balance")
    run.ticks.loc[within(run, 5, 50, 60), "v1_V"] += 0.01
    run.ticks.loc[within(run, 5, 300, 310), "v1_V"] -= 0.01
    assert left_out(lab, run, within_ppm=1) == {}


def test_a_kick_in_a_free_dwell(lab):
    run = lab.run("cavendish")
    is_late = within(run, 5, 400, 860)
    run.ticks.loc[is_late, "angle_rad"] += 2e-5 * np.sin(lab.omega * run.ticks["time_s"][is_late])
    assert left_out(lab, run, "cavendish") == {
        ("dwell", 5): "disturbed: the angle's residuals are over 10 times the usual"
    }


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [(lambda c: c + 2e-12, "wrong connection"), (lambda c: 1.01 * c - 2e-13, "outlier")],
)
def test_a_spoilt_swing(lab, spoil, reason):
    run = lab.run()
    own = run.bridge["swing"] == 97
    run.bridge.loc[own, "capacitance_F"] = spoil(run.bridge["capacitance_F"][own])
    ((which, why),) = left_out(lab, run).items()
    assert which == ("swing", 97)
    assert why.startswith(reason)


def test_the_user_leaves_out_more(lab):
    run = lab.run(analysis__exclude=[4, 9], analysis__exclude_swings=[100])
    assert left_out(lab, run) == dict.fromkeys(
        [("dwell", 4), ("dwell", 9), ("swing", 100)], "excluded by the user"
    )
    for numbers, message in (([13], "no dwell 13"), ([3, 6, 9, 12], "three good servo dwells")):
        with pytest.raises(InputError, match=message):
            ANALYSES["servo"].measure(run, lab.config(analysis__exclude=numbers))
    with pytest.raises(InputError, match="no swing 7"):
        ANALYSES["servo"].measure(run, lab.config(analysis__exclude_swings=[100, 7]))


def test_no_difference_spans_a_restart_where_the_zero_may_jump(lab):
    run = lab.run("cavendish")
    run.dwells["restart"] = (run.dwells.index >= 6).astype(int)
    run.ticks.loc[within(run, 7, -40, 1e9), "angle_rad"] += 3e-5
    assert left_out(lab, run, "cavendish") == {}


@pytest.mark.parametrize("estimator", ["mean", "balance"])
def test_ordinary_noise_loses_nothing(lab, estimator):
    noisy = lab.but(white_Nm=2e-11, walk_Nm=2e-13, angle_noise=5e-8, bridge_noise=6e-17, dwells=60)
    assert left_out(lab, noisy.run(analysis__estimator=estimator), within_ppm=300) == {}
