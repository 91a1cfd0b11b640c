"""The examples of JCGM 101:2008, clause 9."""

import math

import numpy as np
import pytest

import bigg
from bigg.analysis.budget.monte_carlo import Distribution, DrawingLedger
from bigg.core.config.budget import Input
from bigg.core.config.certificates import Correlation


def drawn(name, value, u, ledger=None, **more):
    return (ledger or DrawingLedger()).systematic(name, Input(value=value, u=u, source="", **more))


def rectangular(name, value, half_width, **more):
    return drawn(name, value, half_width / math.sqrt(3), distribution="rectangular", **more)


@pytest.mark.parametrize(("last_u", "u", "reach"), [(1, 2.00, 3.88), (10, 10.15, 17.0)])
def test_sums_of_rectangular_inputs(last_u, u, reach):
    sizes = {"a": 1, "b": 1, "c": 1, "d": last_u}
    found = Distribution.of(sum(rectangular(x, 0, math.sqrt(3) * sizes[x]) for x in sizes))
    assert found.u == pytest.approx(u, rel=0.005)
    assert found.interval == pytest.approx((-reach, reach), rel=0.007)


def test_the_calibration_of_a_mass():
    mass_mg = 1e5 + drawn("reference", 0, 0.05) + drawn("difference", 1.234, 0.02)
    per_density = 1 / rectangular("weight", 8000, 1000) - 1 / rectangular("standard", 8000, 50)
    found = Distribution.of(
        mass_mg * (1 + (rectangular("air", 1.2, 0.1) - 1.2) * per_density) - 1e5
    )
    assert (found.value, found.u) == pytest.approx((1.2340, 0.0754), abs=4e-4)


def test_the_loss_in_a_comparison_of_power_meters():
    found = Distribution.of(1e6 * (drawn("x", 0, 0.005) ** 2 + drawn("y", 0, 0.005) ** 2))
    assert (found.value, found.u) == pytest.approx((50, 50), abs=0.5)
    assert found.interval == pytest.approx((0, 150), abs=1.5)


def test_correlations_and_degrees_of_freedom_are_kept():
    ledger = DrawingLedger([Correlation(a="x", b="y", r=0.8)])
    x, y = drawn("x", 0, 1, ledger), rectangular("y", 0, 1, ledger=ledger)
    assert np.corrcoef(x, y)[0, 1] == pytest.approx(0.8, abs=0.02)
    assert np.abs(y).max() < 1
    low, high = Distribution.of(drawn("z", 0, 1, dof=4)).interval
    assert (high - low) / 2 == pytest.approx(2.776, rel=0.01)


def test_an_input_without_a_variance_leaves_only_the_interval(lab):
    entry = {"u": 1e-3, "dof": 1}
    found = bigg.crosscheck(lab.but(dwells=4).run("cavendish", budget__mass_integration=entry))
    drawn = found.to_json()["monte_carlo"]
    assert drawn["value"] is drawn["u"] is None
    assert np.ptp(drawn["interval"]) / 2 / found.G.u == pytest.approx(12.7, rel=0.05)
    assert "too few degrees" in repr(found)
    assert "Not checked in Cavendish mode: whether ΔN changes" in found.verdict[-1]


def test_a_rectangular_line_that_rules_the_budget_gives_its_shape_to_G(lab):
    entry = {"u": 1e-3, "distribution": "rectangular"}
    found = bigg.crosscheck(lab.but(dwells=4).run("cavendish", budget__mass_integration=entry))
    low, high = found.monte_carlo.interval
    assert (high - low) / 2 / found.G.u == pytest.approx(0.95 * math.sqrt(3), rel=0.01)
