"""Steps and drifts, planted in synthetic rows."""

import math
from dataclasses import replace

import numpy as np
import pytest

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.trends.changes import changes_of
from bigg.analysis.trends.row import Mark, Row

U, DAY_S = 1e-4, 86400.0
NUMBERS = np.arange(30)


def rows(in_u, name="period", scatter=1.0, seed=0):
    values = 120 + U * (in_u + scatter * np.random.default_rng(seed).normal(size=len(in_u)))
    return [
        Row(str(n), 1.8e9 + n * DAY_S, "servo", "hardware", {name: Estimate(value, U)})
        for n, value in enumerate(values)
    ]


def found(series):
    return [(change.kind, change.uid) for change in changes_of(series)]


def test_a_step_is_named_with_what_happened_there():
    series = rows(5 * (NUMBERS >= 12))
    series = [replace(x, settings={"a.b": 1, "a.c": int(x.uid) // 12}) for x in series]
    there, earlier = (Mark(1.8e9 + day * DAY_S, "note", "New strip") for day in (11.5, 3.5))
    (change,) = changes_of(series, [earlier, there])
    assert (change.figure, change.uid, change.marks) == ("period", "12", (there,))
    assert change.size.u == pytest.approx(U * math.sqrt(1 / 12 + 1 / 18), rel=0.2)
    assert change.size.value == pytest.approx(5 * U, abs=3 * change.size.u)
    assert str(change).endswith("at run 12, where a.c went from 0 to 1; note: New strip.")


def test_a_drift_does_not_hide_steps_or_pass_for_them():
    series = rows(2 * NUMBERS + 20 * (NUMBERS >= 8) - 300 * (NUMBERS >= 21))
    assert found(series) == [("drift", "29"), ("step", "8"), ("step", "21")]
    assert changes_of(series)[0].size.value == pytest.approx(2 * U, rel=0.1)


def test_one_odd_run_is_named_among_a_few_that_differ_in_precision():
    values = [817.41, 818.29, 816.8, 819.32, 718.13, 822.1, 820.0]
    figures = map(Estimate, values, [0.54, 0.94, 1.3, 0.99, 0.5, 2.1, 1.1])
    series = [replace(x, figures={"period": next(figures)}) for x in rows(np.zeros(7))]
    assert found(series) == [("step", "4"), ("step", "5")]


def test_a_scatter_that_hides_the_steps_of_G_is_named():
    (change,) = changes_of(rows(np.array([11, 0, 0, 25, 16]), "G", scatter=0))
    assert change.kind == "scatter" and str(change).startswith("G scatters by")
    assert not found(rows(0 * NUMBERS, "G"))


def test_two_runs_show_a_step_and_undated_ones_no_drift():
    assert found(rows(np.array([0, 20]))) == [("step", "1")]
    undated = [replace(row, start_s=math.nan) for row in rows(5 * (NUMBERS >= 12))]
    assert found(undated) == [("step", "12")]


@pytest.mark.parametrize("scatter", [0, 1, 10])
def test_a_steady_figure_is_seldom_named_even_if_it_scatters_more_than_it_states(scatter):
    assert sum(bool(found(rows(0 * NUMBERS, scatter=scatter, seed=n))) for n in range(100)) <= 8


@pytest.mark.parametrize(
    ("name", "other", "is_compared"),
    [
        *((name, {"envelope": "a.real"}, False) for name in ("G", "noise", "zero", "drift")),
        ("period", {"envelope": "a.real"}, True),
        ("period", {"mode": "cavendish"}, False),
        ("k13", {"mode": "both"}, True),
        ("k13", {"bench": "twin"}, False),
    ],
)
def test_only_like_is_compared_with_like(name, other, is_compared):
    series = rows(50 * (NUMBERS >= 12), name)
    assert bool(found(series[:12] + [replace(x, **other) for x in series[12:]])) == is_compared
