import json
import math

import numpy as np
import pytest

import bigg
from bigg.analysis.physics.cylinders import attraction_per_G
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.physics.sensitivities import Exponents, derivatives, exponents
from bigg.core.config import load_config
from bigg.core.config.load import validate
from bigg.core.errors import InputError
from bigg.core.loop import configured_loop
from bigg.core.solids import Solid

from . import plain_quadrature


@pytest.fixture
def nominal(ring):
    return {
        "masses.source": ring(11, 0.059, 0.115, 0.214),
        "masses.test": ring(1.2, 0.0275, 0.055, 0.12),
    }


def model_of(settings):
    return mass_model(load_config(settings=settings))


def test_the_reference_torques_and_extremum_come_out(nominal):
    model = model_of(nominal)
    torques = model.torque_per_G([10, 18.79077, 30])
    assert torques == pytest.approx([183.9788600, 238.8842820, 176.3194762], rel=1e-8)
    assert model.angle_ccw_deg == pytest.approx(18.79077, abs=1e-4)
    assert model.angle_cw_deg == pytest.approx(-18.79077, abs=1e-4)
    assert model.angle_zero_deg == 0
    assert model.gamma == pytest.approx(2 * 238.8842820, rel=1e-8)


def test_the_nist_example_gives_its_calculated_gamma_and_inertia(nist_file):
    model = mass_model(load_config(nist_file))
    dimensionless = model.gamma * 0.2139642 / (16 * 11.19168 * 1.150156)
    assert dimensionless == pytest.approx(0.485121, abs=5e-7)
    assert model.angle_ccw_deg == pytest.approx(18.785, abs=5e-4)
    assert model.inertia_kg_m2 == pytest.approx(0.06804 + 0.00745, abs=5e-6)


@pytest.mark.parametrize(
    "place",
    [
        {"x": 0.25, "y": 0.03, "z": 0.02},  # Side by side.
        {"x": 0.13, "y": 0.0, "z": 0.17},  # One passes over the other.
    ],
)
def test_bores_and_offsets_agree_with_a_six_dimensional_quadrature(place):
    source = {"mass": 9, "radius": 0.05, "height": 0.1, "bore": 0.02, **place}
    test = {"mass": 1.3, "radius": 0.03, "height": 0.04, "bore": 0.01, "x": 0.11, "y": -0.01}
    model = model_of({"masses.source": [source], "masses.test": [test]})
    for angle_deg in (model.angle_ccw_deg, 7.0, -120.0):
        expected = plain_quadrature.torque_per_G([source], [test], angle_deg, 10, 8)
        assert model.torque_per_G(angle_deg) == pytest.approx(expected, rel=1e-8)
    aligned_deg = math.degrees(math.atan2(-0.01, 0.11) - math.atan2(place["y"], place["x"]))
    assert model.angle_zero_deg == pytest.approx(aligned_deg, abs=1e-5)


def test_tiny_cylinders_attract_as_points_and_touching_ones_as_nearly_touching():
    speck = Solid(mass=2, radius=1e-6, height=1e-6, x=0, y=0)
    raised = speck._replace(z=0.3)
    distance_m = np.array([0.1, 0.4])
    expected = 4 * distance_m / np.hypot(distance_m, 0.3) ** 3
    assert attraction_per_G(speck, raised, distance_m) == pytest.approx(expected, rel=1e-8)
    big = Solid(mass=1, radius=0.05, height=0.1, x=0, y=0)
    touching, near = (attraction_per_G(big, big, np.array([d]))[0] for d in (0.1, 0.1 + 1e-9))
    assert touching == pytest.approx(near, rel=1e-7)


def test_turning_the_sources_in_the_file_turns_the_extrema_back(nominal):
    turn = np.exp(1j * math.radians(40))
    for each in nominal["masses.source"]:
        place = complex(each["x"], each["y"]) * turn
        each.update(x=place.real, y=place.imag)
    model = model_of(nominal)
    assert model.angle_ccw_deg == pytest.approx(18.79077 - 40, abs=1e-4)
    assert model.angle_cw_deg == pytest.approx(90 - 18.79077 - 40, abs=1e-4)
    assert model.angle_zero_deg == pytest.approx(5, abs=1e-6)


def test_overlapping_cylinders_are_refused(nominal, ring):
    with pytest.raises(InputError, match="Source mass 1 and test mass 1 overlap"):
        model_of(nominal | {"masses.source": ring(11, 0.059, 0.115, 0.2)})
    with pytest.raises(InputError, match="Test masses 1 and 2 overlap"):
        model_of(nominal | {"masses.test": ring(1.2, 0.0275, 0.055, 0.03)})
    clear_at_zero = [{"mass": 11, "radius": 0.059, "height": 0.115, "x": 0.14, "y": 0.14}]
    with pytest.raises(InputError, match="overlap with the carousel at"):
        model_of(nominal | {"masses.source": clear_at_zero})


def test_a_geometry_without_torque_or_in_part_is_refused(nominal):
    on_axis = [{"mass": 1, "radius": 0.01, "height": 0.01, "x": 0, "y": 0}]
    with pytest.raises(InputError, match="does not change"):
        model_of(nominal | {"masses.test": on_axis})
    with pytest.raises(InputError, match="needs both"):
        model_of({"masses.test": on_axis})
    with pytest.raises(InputError, match="bore"):
        model_of(nominal | {"masses.test": [on_axis[0] | {"bore": 0.01}]})


def test_without_a_geometry_the_sinusoid_peaks_at_the_configured_angles():
    model = model_of({"masses.gamma": 400, "masses.angle_ccw": 5, "masses.angle_cw": 35})
    assert model.angle_zero_deg == 20
    assert model.torque_per_G([5, 20, 35]) == pytest.approx([200, 0, -200])
    assert model.torque_per_G([4.9, 5.1]).max() < 200


def test_an_empty_carousel_has_the_same_angles_and_no_torque(nominal):
    model = model_of(nominal | {"masses.sources_removed": True})
    assert model.angle_ccw_deg == pytest.approx(18.79077, abs=1e-4)
    assert model.torque_per_G(model.angle_ccw_deg) == 0


def test_sensitivities_match_the_calculated_ones_and_obey_the_scaling_law(nominal, nist_file):
    model = model_of(nominal)
    of = exponents(model)
    assert (of.test_pitch, of.source_pitch) == pytest.approx((4.44, -5.25), abs=0.006)
    assert of.test_pitch + of.source_pitch + of.test_size + of.source_size == pytest.approx(-1)
    each = derivatives(model)[1].loc["source", 1]
    assert each["mass"] == pytest.approx(1 / 44)
    assert each["x"] == pytest.approx(of.source_pitch / 4 / 0.214)
    nist = exponents(mass_model(load_config(nist_file)))
    assert vars(Exponents()) == pytest.approx(vars(nist), abs=5e-4)


def test_a_recorded_geometry_validates_again(nist_file):
    config = load_config(nist_file)
    assert validate(config.recorded()).recorded() == config.recorded()


def test_the_servo_takes_its_inertia_from_the_geometry_too(nist_file):
    config = load_config(nist_file, ["masses.disc_inertia=0.08"])
    assert configured_loop(config).inertia_kg_m2 == pytest.approx(0.08 + 0.06804, abs=1e-5)


@pytest.mark.parametrize("angle", [None, 9.0])
def test_the_function_gives_what_the_command_prints(cli, nist_file, angle):
    found = bigg.masses(config=nist_file, angle=angle)
    options = ["--angle", str(angle)] if angle else []
    printed = json.loads(cli("masses", "--config", str(nist_file), "--json", *options)[1])
    assert found.to_json() == printed
    assert f"{found.gamma:.7f}" in repr(found)
    curve = found.plot().axes[0].lines[0].get_ydata()
    assert curve[-1] - curve[0] == pytest.approx(found.gamma)
    if angle is None:  # Γ is in proportion to the sources' mass, of which each has a quarter.
        assert printed["exponents"]["source"]["mass"] == pytest.approx(1)
        assert printed["sensitivities"]["source"][3]["mass"] == pytest.approx(0.25 / 11.19168)


def test_the_stiffness_of_two_spheres_is_that_of_two_points():
    source = {"shape": "sphere", "mass": 8, "radius": 0.05, "x": 0.2, "y": 0}
    test = source | {"mass": 0.1, "radius": 0.01, "x": 0.1}
    model = model_of({"masses.source": [source], "masses.test": [test]})
    lever = 8 * 0.1 * 0.2 * 0.1
    assert model.stiffness_per_G([0, 180]) == pytest.approx([lever / 0.1**3, -lever / 0.3**3], 1e-9)
    assert model.torque_per_G(0, 1e-6) == pytest.approx(-1e-6 * lever / 0.1**3)
