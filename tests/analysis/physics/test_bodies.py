"""Tilted, uneven and odd bodies, against closed forms and a plain quadrature."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import bigg
from bigg.analysis.physics.assembly import assemble
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.physics.sensitivities import exponents
from bigg.core.config.load import load_config, validate
from bigg.core.config.render import to_toml
from bigg.core.errors import InputError

from . import plain_quadrature as plain

UNEVEN = {"rotation": [20, -35, 50], "density_gradient": [3, -5, 4]}
SHAPES = {
    "cylinder": {"radius": 0.03, "height": 0.05, "bore": 0.01},
    "sphere": {"radius": 0.03},
    "box": {"size": [0.03, 0.05, 0.02]},
    "sector": {"radius": 0.04, "height": 0.02, "bore": 0.015, "arc": 110},
}
BALL = {"shape": "sphere", "mass": 8, "radius": 0.02, "x": 0.3, "y": 0}
ROD = {"mass": 1, "radius": 0.02, "height": 0.05, "x": 0.1, "y": 0}


def model_of(sources, tests, **more):
    return mass_model(load_config(settings={"masses": {"source": sources, "test": tests, **more}}))


@pytest.mark.parametrize(
    ("of_source", "of_test"),
    [("cylinder", "sector"), ("sector", "box"), ("box", "sphere"), ("sphere", "cylinder")],
)
def test_each_shape_agrees_with_a_plain_quadrature(of_source, of_test):
    source = SHAPES[of_source] | UNEVEN | {"shape": of_source, "mass": 2, "x": 0.25, "y": 0.01}
    test = (
        SHAPES[of_test] | UNEVEN | {"shape": of_test, "density": 8900, "x": 0.1, "y": 0, "z": 0.03}
    )
    model = model_of([source], [test], disc_inertia=0)
    angles_deg = model.angle_ccw_deg, model.angle_cw_deg
    ccw, cw = (plain.torque_per_G([source], [test], angle, 10, 10) for angle in angles_deg)
    assert model.torque_per_G(angles_deg) == pytest.approx([ccw, cw], rel=1e-8)
    assert abs(model.gamma / (ccw - cw) - 1) < model.numerical_error < 1e-8
    assert model.inertia_kg_m2 == pytest.approx(plain.inertia_kg_m2([test]), rel=1e-12)
    assert model.torque_per_G(angles_deg[0] + np.array([-0.01, 0.01])).max() < ccw


@pytest.mark.parametrize("pitch_m", [0.214, 0.25, 0.5])
def test_the_stated_error_covers_the_distance_from_the_exact_formula(pitch_m):
    source = {"mass": 11, "radius": 0.059, "height": 0.115, "x": pitch_m, "y": 0}
    test = {"mass": 1.2, "radius": 0.0275, "height": 0.055, "x": 0.12, "y": 0}
    exact = model_of([source], [test])
    model = model_of([source | {"rotation": [180, 0, 0]}], [test])  # The same, upside down.
    assert abs(model.gamma / exact.gamma - 1) < model.numerical_error < 1e-8
    assert exact.numerical_error < 1e-10
    assert model.angle_ccw_deg == pytest.approx(exact.angle_ccw_deg, abs=1e-4)
    assert model.stiffness_per_G(45) == pytest.approx(exact.stiffness_per_G(45), rel=1e-7)
    for many_deg in (np.linspace(30, 30.05, 9), np.linspace(20, 40, 50)):
        assert model.torque_per_G(many_deg) == pytest.approx(exact.torque_per_G(many_deg), rel=1e-8)
    path = model.torque_along_per_G(many_deg)
    assert path == pytest.approx(exact.torque_per_G(many_deg), rel=1e-4)
    assert path[-1] == pytest.approx(exact.torque_per_G(40), rel=1e-8)
    assert vars(exponents(model)) == pytest.approx(vars(exponents(exact)), abs=5e-3)


def test_a_block_between_spheres_has_its_closed_torque_and_inertia():
    size = np.array([0.09, 0.011, 0.03])
    block = {"shape": "box", "density": 2200, "size": size.tolist(), "x": 0, "y": 0}
    model = model_of([BALL | {"x": 0.08}], [block], disc_inertia=0)
    there = 0.08 * np.array([math.cos(0.5), math.sin(0.5), 0])

    def pull(a, b, c):  # Of a prism of unit density, along the first axis.
        total = 0.0
        for signs in np.ndindex(2, 2, 2):
            x, y, z = ((np.array(signs) - 0.5) * size - there)[[a, b, c]]
            r = math.hypot(x, y, z)
            corner = y * math.log(z + r) + z * math.log(y + r) - x * math.atan(y * z / (x * r))
            total += (-1) ** sum(signs) * corner
        return total

    on_the_ball = 8 * 2200 * (there[0] * pull(1, 0, 2) - there[1] * pull(0, 1, 2))
    assert model.torque_per_G(math.degrees(0.5)) == pytest.approx(-on_the_ball, rel=1e-8)
    inertia = 2200 * size.prod() * (size[:2] ** 2).sum() / 12
    assert model.inertia_kg_m2 == pytest.approx(inertia, rel=1e-13)


def test_sectors_make_up_a_cylinder_and_a_hole_is_a_bore():
    third = ROD | {"shape": "sector", "arc": 120, "mass": 1 / 3 * 16 / 15}
    parts = [third | {"rotation": [0, 0, angle]} for angle in (10, 130, 250)]
    hole = ROD | {"mass": -1 / 15, "radius": 0.005}
    whole = model_of([BALL], [ROD | {"bore": 0.005}], disc_inertia=0)
    model = model_of([BALL], [*parts, hole], disc_inertia=0)
    assert model.gamma == pytest.approx(whole.gamma, rel=1e-8)
    assert model.inertia_kg_m2 == pytest.approx(whole.inertia_kg_m2, rel=1e-12)


def test_a_turn_is_about_the_sources_own_axis_and_takes_its_hole_along():
    tilt = Rotation.from_rotvec([15, 0, 0], degrees=True)

    def sources(turn_deg):
        frame = tilt * Rotation.from_rotvec([0, 0, turn_deg], degrees=True)
        rotation = {"rotation": frame.as_rotvec(degrees=True).tolist()}
        x, y, z = frame.apply([0.01, 0, 0]).tolist()
        void = {"shape": "box", "size": [0.01, 0.004, 0.004], "mass": -0.01, "y": y, "z": z}
        return [ROD | UNEVEN | rotation | {"x": 0.3}, void | rotation | {"x": 0.3 + x}]

    turned = model_of(sources(0), [ROD], turn=70)
    assert turned.gamma == pytest.approx(model_of(sources(70), [ROD]).gamma, rel=1e-10)
    assert turned.gamma != pytest.approx(model_of(sources(0), [ROD]).gamma, rel=1e-4)


def test_bodies_that_cannot_be_are_refused_by_name():
    lid = {"name": "lid", "shape": "box", "size": [0.7, 0.2, 0.01], "mass": 1, "x": 0, "y": 0}
    flat = ROD | {"name": "Cu 1", "x": 0.3, "z": 0.0305, "radius": 0.04}
    assert model_of([flat | {"z": 0.05}], [lid]).gamma > 0
    with pytest.raises(InputError, match=r"1 \(Cu 1\) and test mass 1 \(lid\) overlap"):
        model_of([flat | {"rotation": [0.8, 0, 0]}], [lid])  # Its rim dips 0.56 mm.
    with pytest.raises(InputError, match=r"Test mass 2 \(pin\) is negative"):
        model_of([BALL], [ROD, ROD | {"name": "pin", "mass": -0.01, "x": -0.1}])
    with pytest.raises(InputError, match=r"1 \(lid\) and 2 \(lid\) overlap"):
        model_of([BALL | {"z": 0.1}], [lid, lid])


def assembled(*tests):
    return assemble(load_config(settings={"masses": {"source": [BALL], "test": tests}}).masses)


@pytest.mark.parametrize("shape", SHAPES)
def test_tilted_bodies_of_one_group_may_not_overlap(shape):
    other = SHAPES[shape] | UNEVEN | {"name": "B", "shape": shape, "mass": 1, "x": 0.11, "y": 0}
    void = ROD | {"mass": -0.01, "radius": 0.001, "height": 0.001, "z": -0.024}
    with pytest.raises(InputError, match=r"Test masses 1 and 2 \(B\) overlap"):
        model_of([BALL], [ROD | {"rotation": [1, 0, 0]}, other, void])


def test_a_tilt_alone_can_make_two_bodies_overlap():
    beside = ROD | {"x": 0.142}  # 2 mm away. At 10°, its rim leans 4 mm nearer.
    assert len(assembled(ROD, beside | {"rotation": [10, 0, 0]}).tests) == 2
    with pytest.raises(InputError, match="Test masses 1 and 2 overlap"):
        assembled(ROD, beside | {"rotation": [0, 10, 0]})


def test_bodies_may_stand_on_each_other_or_in_a_hole():
    plate = {"mass": 2, "radius": 0.13, "height": 0.01, "x": 0, "y": 0, "z": -0.03}
    pin = {"mass": 0.05, "radius": 0.005, "height": 0.03, "x": -0.1, "y": 0, "z": -0.03}
    hole = pin | {"mass": -0.003, "height": 0.01}
    standing = ROD | {"rotation": [0.02, 0, 0]}  # Its rim dips 7 µm.
    screw = pin | {"mass": 1e-3, "y": 0.03}
    assert len(assembled(plate, standing, hole, pin, screw).tests) == 5
    for misfit in ({"y": 0.03}, {"y": 0.002}, {"radius": 0.006}):
        with pytest.raises(InputError, match="Test masses 1 and 4 overlap"):
            assembled(plate, standing, hole, pin | misfit)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"density": 8900}, "either a mass or a density"),
        ({"shape": "box"}, "box takes no radius"),
        ({"shape": "sector"}, "sector needs its arc"),
        ({"rotation": [1, 2]}, "rotation"),
        ({"density_gradient": [0, 0, -41]}, "makes the density negative"),
        ({"x": {"value": 0.1, "u": -1}}, r"masses\.test\.0\.x\.u"),
        ({"radius": {"value": -1, "u": 1}}, r"masses\.test\.0\.radius"),
    ],
)
def test_a_bad_body_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        model_of([BALL], [ROD | change])


def test_uncertain_figures_are_recorded_and_printed_as_given(tmp_path):
    figure = {"value": 0.02, "u": 1e-6, "id": "probe"}
    test = ROD | {"radius": figure, "rotation": [0, {"value": 1, "u": 0.1, "dof": 5}, 0]}
    masses = {"source": [BALL | {"radius": figure}], "test": [test], "disc_inertia": figure}
    config = load_config(settings={"masses": masses})
    assert config.masses.test[0].radius == config.masses.disc_inertia == 0.02
    assert config.recorded()["masses"]["test"][0].items() >= test.items()
    (tmp_path / "a.toml").write_text(to_toml(config))
    for again in (validate(config.recorded()), load_config(tmp_path / "a.toml")):
        assert again.masses.test[0].figures == config.masses.test[0].figures
        assert again.masses.figures == config.masses.figures != {}


def test_campaigns_share_an_integral():
    first = model_of([BALL], [ROD | UNEVEN])
    assert model_of([BALL], [ROD | UNEVEN], disc_inertia=1, gamma=3).curve is first.curve


def test_the_picture_shows_each_body_where_it_stands(tmp_path):
    masses = {"source": [BALL], "test": [ROD | UNEVEN, ROD | {"mass": -0.1, "radius": 0.002}]}
    found = bigg.masses(set={"masses": masses}, plot=tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    _, ccw, side, cw, _ = found.plot().axes
    for axes, angle_deg in ((ccw, found.model.angle_ccw_deg), (cw, found.model.angle_cw_deg)):
        (ball,), tests = (bodies.get_paths() for bodies in axes.collections)
        x, y = ball.get_extents().get_points().mean(axis=0)
        assert x + 1j * y == pytest.approx(300 * np.exp(1j * math.radians(angle_deg)), abs=0.1)
        assert len(tests) == 2
    assert side.collections[0].get_paths()[0].get_extents().height == pytest.approx(40)
