"""Laws across campaigns, on another laboratory's data."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bigg
from bigg.analysis.figures.systematics import law_figure
from bigg.core.errors import InputError

G, COPPER, SAPPHIRE = 6.67e-11, 600.0, 270.0
PER_PASCAL, BACKGROUND, COSINE, SINE = 3e-9, 2e-12, 120e-6, -70e-6
LAWS = {"masses.turn": "sinusoid", "pressure_Pa": 1}
CORRECTIONS = ["air_buoyancy", "air_index", "thermal_expansion", "anelasticity", "disc"]


@pytest.fixture(scope="module")
def campaign(lab):
    def make(seed, gamma, turn=0, pressure=2e-4, mode="cavendish", error=0.0, **settings):
        uneven = COSINE * math.cos(math.radians(turn)) + SINE * math.sin(math.radians(turn))
        gravity = G * gamma * (1 + error + uneven * (gamma == COPPER))
        own = lab.but(torque_Nm=gravity + BACKGROUND + PER_PASCAL * pressure, dwells=8, seed=seed)
        settings |= {f"corrections.{name}.enabled": False for name in CORRECTIONS}
        settings |= {"masses.gamma": gamma} if gamma else {"masses.sources_removed": True}
        settings |= {"masses.turn": turn, "analysis.estimator": "balance"}
        run = own.but(tick_s=2.0, white_Nm=settings.pop("noise", 0.0)).run(mode, **settings)
        time_s = np.arange(0.0, 12000, 100)
        return replace(run, environment=pd.DataFrame({"time_s": time_s, "pressure_Pa": pressure}))

    return make


@pytest.fixture(scope="module")
def runs(campaign):
    """Unevenly turned, so that a plain mean would not do."""
    copper = [(COPPER, 0), (COPPER, 70), (COPPER, 200)]
    kinds = [*copper, (SAPPHIRE, 0), (SAPPHIRE, 0, 2e-3), (0.0, 0, 5e-4)]
    return [campaign(seed, *kind, noise=1e-14) for seed, kind in enumerate(kinds)]


def test_the_laws_find_G_and_replace_what_was_typed(runs):
    typed = {
        "corrections.pressure": {"enabled": True, "coefficient": {"value": 1e-9, "u": 1e-9}},
        "corrections.density_gradients": {"enabled": True},
    }
    result = bigg.analyze(runs, law=LAWS, set=typed)
    assert result.G.value == pytest.approx(G, rel=1e-6, abs=0)
    laws = result.to_json()["laws"]
    assert laws["pressure_Pa"]["value"] == pytest.approx(PER_PASCAL, rel=5e-3)
    turn = laws["masses.turn"]
    assert (turn["cosine"]["value"], turn["sine"]["value"]) == pytest.approx((COSINE, SINE), 0.01)
    assert not any("pressure:" in line.name for line in result.budget)
    # The sapphire was not turned, so it keeps its typed line.
    lines = [{x.name for x in single.corrections} for single in result.singles]
    assert ["density gradients" in names for names in lines] == [False] * 3 + [True] * 2
    singles = [single.G.value for single in result.singles]
    assert np.dot(result.mean.weights, singles) == pytest.approx(result.G.value, rel=1e-12, abs=0)
    assert (result.mean.dof, result.dark) == (1, None)
    assert "cosine" in str(result) and law_figure(result.laws[1]).axes[0].get_xlim()[0] <= 0


def test_two_values_give_the_line_through_them_and_its_uncertainty(campaign):
    pair = [campaign(n, SAPPHIRE, pressure=p, noise=1e-10) for n, p in enumerate((1e-3, 3e-3))]
    result = bigg.analyze(pair, law="pressure_Pa=1")
    low, high = (single.G for single in result.singles)
    assert result.mean.weights == pytest.approx((1.5, -0.5))
    assert result.G.u_a == pytest.approx(math.hypot(1.5 * low.u_a, 0.5 * high.u_a))
    # The covariance of G with the slope, over the slope's uncertainty.
    along = (1.5 * low.u_a**2 + 0.5 * high.u_a**2) / math.hypot(low.u_a, high.u_a)
    budget = {line.name: line.u_relative for line in result.budget}
    assert budget["law pressure_Pa"] == pytest.approx(along / result.G.value)
    assert math.hypot(*budget.values()) == pytest.approx(result.G.u / result.G.value)
    assert result.to_json()["dof"] == 0 and "χ²" not in str(result)
    (doubt,) = (doubt for doubt in result.doubts if doubt.code == "laws_untested")
    assert doubt.text.endswith("differ in pressure_Pa.")


@pytest.mark.parametrize(("recorded_Pa", "disagrees"), [(3e-3, False), (4e-3, True)])
def test_backgrounds_are_compared_without_their_gas(campaign, runs, recorded_Pa, disagrees):
    other = campaign(9, 0.0, 0, 3e-3, noise=1e-14)
    other = replace(other, environment=other.environment.assign(pressure_Pa=recorded_Pa))
    result = bigg.analyze([*runs[3:], other], law="pressure_Pa=1")
    assert ("disagreement" in {doubt.code for doubt in result.doubts}) == disagrees


def test_a_law_of_the_frequency_covers_the_voltmeters_bandwidth(campaign):
    def at(seed, frequency):
        run = campaign(seed, SAPPHIRE, mode="servo", **{"actuator.frequency": frequency})
        return replace(run, metadata={"bench": "hardware"})

    for law, has_line in (("actuator.frequency=1", True), ("actuator.frequency=2", False)):
        result = bigg.analyze([at(0, 500), at(1, 1000)], law=law)
        assert any("bandwidth" in line.name for line in result.budget) == has_line
        assert any(doubt.code == "nominal_bandwidth" for doubt in result.doubts) == has_line


def test_a_setting_of_the_servo_leaves_free_swings_alone(campaign):
    def at(seed, bias, mode):
        error = 2e-7 * bias**2 * (mode == "servo")
        return campaign(seed, SAPPHIRE, 0, 0.0, mode, error, **{"actuator.bias": bias})

    runs = [at(0, 20, "servo"), at(1, 35, "servo"), at(2, 35, "cavendish")]
    effect = {"name": "bias", "relative": 1e-4, "setting": "actuator.bias", "power": 2, "at": 30}
    result = bigg.analyze(runs, law={"actuator.bias": 2}, set={"effects": [effect]})
    assert result.laws[0].coefficients[0].value == pytest.approx(2e-7, rel=0.01)
    for method in result.methods.values():
        assert method.G.value == pytest.approx(G + BACKGROUND / SAPPHIRE, rel=2e-6, abs=0)


def test_results_that_disagree_say_in_what_they_differ(runs):
    unstated = {f"corrections.{name}.enabled": False for name in ("pressure", "density_gradients")}
    result = bigg.analyze(runs[:5], set=unstated)
    (doubt,) = (doubt for doubt in result.doubts if doubt.code == "disagreement")
    assert doubt.text.endswith("differ in masses.gamma, masses.turn, pressure_Pa.")


def test_laws_that_changed_together_are_doubted_or_refused(campaign):
    def analyze(*settles):
        pressures = enumerate(zip((1e-3, 2e-3, 3e-3), settles, strict=False))
        runs = [
            campaign(seed, SAPPHIRE, 0, pressure, noise=1e-11, **{"schedule.move": move})
            for seed, (pressure, move) in pressures
        ]
        return bigg.analyze(runs, law={"pressure_Pa": 1, "schedule.move": 1})

    assert {"laws_alike", "far_extrapolation"} <= {x.code for x in analyze(40, 51, 60).doubts}
    assert "laws_alike" not in {doubt.code for doubt in analyze(40, 90, 40).doubts}
    with pytest.raises(InputError, match=r"tell apart the laws of pressure_Pa and schedule\.move"):
        analyze(40, 50, 60)


@pytest.mark.parametrize(
    ("which", "law", "message"),
    [
        ((0, 1), "masses.turn=sinusoid", "too few values of masses.turn"),
        ((0, 3), "masses.turn=sinusoid", "does not differ"),
        ((0, 3), "pressure_Pa=1", "does not differ"),
        ((5,), "pressure_Pa=1", "does not differ"),
        ((3, 4), "presure_Pa=1", "the nearest are pressure_Pa"),
        ((3, 4), "twin.pressure=1", "no such setting"),
        ((0, 1), "masses.turn=-1", "cannot be raised"),
        ((3, 4), "pressure_Pa=0", "should read KEY=POWER"),
        ((3, 4), "pressure_Pa", "should read KEY=POWER"),
    ],
)
def test_a_law_that_cannot_be_fitted_is_refused(runs, which, law, message):
    with pytest.raises(InputError, match=message):
        bigg.analyze([runs[i] for i in which], law=law)
