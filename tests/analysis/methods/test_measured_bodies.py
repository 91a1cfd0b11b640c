"""The bodies' own uncertainties, in Γ and in the budget of G."""

import math
from dataclasses import replace

import numpy as np
import pytest

import bigg
from bigg.analysis.budget.bodies import body_effects
from bigg.analysis.budget.monte_carlo import DrawingLedger
from bigg.core.config import load_config
from bigg.study.hidden_errors import draw_hidden_errors

SOURCE = {"shape": "sphere", "mass": 300.0, "radius": 0.03, "x": 0.3, "y": 0.0, "z": 0.0}
TEST = {"shape": "sphere", "mass": 1.2, "radius": 0.02, "x": 0.12, "y": 0.0, "z": 0.0}


def stating(body, **u):
    more = {key: u.pop(key) for key in ("id", "distribution") if key in u}
    return body | {key: {"value": body[key], "u": u[key], **more} for key in u}


def masses_of(sources, tests, **more):
    return bigg.masses(set={"masses": {"source": sources, "test": tests, **more}})


def loss_per_m2(found):
    """Two points pull as (d² + dz²)^−1.5."""
    return 1.5 / abs(0.3 * np.exp(1j * math.radians(found.model.angle_ccw_deg)) - 0.12) ** 2


@pytest.mark.parametrize(
    ("source", "test", "mean", "sd"),
    [
        ({"z": 1e-3}, {}, 1, math.sqrt(2)),
        ({"z": 1e-3, "distribution": "rectangular"}, {}, 1, math.sqrt(0.8)),
        ({"z": 1e-3}, {"z": 1e-3}, 2, 2 * math.sqrt(2)),
        ({"z": 1e-3, "id": "table"}, {"z": 1e-3, "id": "table"}, 0, 0),
    ],
)
def test_a_height_acts_in_second_order(source, test, mean, sd):
    found = masses_of([stating(SOURCE, **source)], [stating(TEST, **test)])
    tree, unit = found.to_json(), found.gamma * loss_per_m2(found) * 1e-6
    assert (tree["gamma"] - tree["gamma_mean"]) / unit == pytest.approx(mean, abs=1e-3)
    assert tree["gamma_u"] / unit == pytest.approx(sd, abs=1e-3)


def test_the_monte_carlo_draws_the_second_order_as_a_square():
    found = masses_of([stating(SOURCE, z=1e-3)], [TEST])
    _, second = body_effects(found.model, DrawingLedger())
    squares = (1 - second.gamma) / (loss_per_m2(found) * 1e-6)
    assert np.quantile(squares, [0, 0.5, 0.95]) == pytest.approx([0, 0.455, 3.84], abs=0.03)


def test_an_error_of_scale_moves_every_body_outwards():
    def scaled(body):
        return [
            stating(body | {"x": x}, x=1e-6 * abs(x), id="scale") for x in (body["x"], -body["x"])
        ]

    by_id = masses_of(scaled(SOURCE), scaled(TEST))
    by_key = masses_of([SOURCE], [TEST], u_scale=1e-6)
    for found in (by_id, by_key):  # Γ goes as 1 / length.
        assert list(found.budget["u_relative"]) == pytest.approx([1e-6], rel=1e-4)
    assert "scale" in repr(by_id)


def test_many_small_errors_are_merged_without_loss():
    beads = [TEST | {"radius": 1e-4, "z": 3e-4 * n} for n in range(60)]
    found = masses_of([SOURCE], [stating(bead, mass=1e-3) for bead in beads])
    expected = 1e-3 * math.hypot(*found.sensitivities.loc["test", "mass"])
    assert list(found.budget["u_relative"]) == pytest.approx([expected], rel=1e-6)


@pytest.fixture(scope="module")
def run(quiet):
    masses = {"source": [stating(SOURCE, mass=3e-3, x=1e-5, z=3e-3)], "disc_inertia": 0}
    masses["test"] = [stating(TEST, mass=1e-3, x=1e-5)]
    return quiet({"masses": masses | {"disc_inertia": {"value": 0.06, "u": 6e-6}}})


def test_the_lines_replace_their_placeholders_and_correlate_gamma_with_the_inertia(run):
    result = bigg.analyze(run, set={"budget.source_pitch": {"u": 1e-6, "source": "ours"}})
    servo, free = ({x.name: x.u_relative for x in each.budget} for each in result.methods.values())
    assert not {"mass integration", "source mass", "test pitch", "disc inertia"} & free.keys()
    assert "source pitch" in free
    disc_share = 0.06 / run.config.inertia_kg_m2
    assert servo["test bodies: mass"] == pytest.approx(1e-3 / 1.2, rel=1e-3)
    assert free["test bodies: mass"] == pytest.approx(1e-3 / 1.2 * disc_share, rel=1e-3)
    assert free["masses: disc inertia"] == pytest.approx(1e-4 * disc_share, rel=1e-3)
    found = bigg.masses(config=run.config)
    (line,) = (x for x in result.methods["servo"].corrections if "second order" in x.name)
    assert line.relative == pytest.approx(loss_per_m2(found) * 9e-6, rel=2e-3)


def test_a_placeholder_stays_where_the_bodies_state_nothing(run):
    names = {line.name for line in bigg.analyze(run, set={"masses.test": [TEST]}).budget}
    assert {"mass integration", "test mass", "test pitch", "source bodies: mass"} <= names
    assert "source mass" not in names


@pytest.mark.parametrize("test", [stating(TEST, y=1e-5), TEST | {"x": {"value": TEST["x"]}}])
def test_a_pitch_is_not_exact_for_a_sideways_u_or_for_none(run, test):
    assert "test pitch" in {x.name for x in bigg.analyze(run, set={"masses.test": [test]}).budget}


def test_a_disc_of_bodies_is_not_counted_twice(run):
    whole = {"masses.disc_inertia": 0}
    real = replace(run, metadata=run.metadata | {"bench": "hardware"})
    for settings, is_covered in (({}, True), (whole, False)):
        names = {line.name for line in bigg.analyze(real, set=settings).budget}
        assert ("disc, uncorrected" in names) == is_covered
    result = bigg.analyze(run, set=whole | {"corrections.disc.enabled": True})
    assert "counted_twice" in {doubt.code for doubt in result.doubts}


def test_a_twin_with_hidden_errors_draws_its_bodies(run, quiet, errors_ppm):
    drawn = draw_hidden_errors(run.config, np.random.default_rng(1))
    assert load_config(run.config, drawn).twin.gamma_error == 0
    result = bigg.analyze(quiet({"twin.bodies_seed": drawn["twin.bodies_seed"]}, file=run.config))
    for error, method in zip(errors_ppm(result), result.methods.values(), strict=True):
        assert 0.01 < abs(error) * 1e-6 * method.G.value / method.G.u < 4
