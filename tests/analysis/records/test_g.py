"""G from files and folders. The torque comes from Newton's law, sphere by sphere."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bigg
from bigg import load_config
from bigg.analysis.physics.masses import mass_model
from bigg.core.errors import InputError

G, SOURCE_KG, ARM_M, APART_M = 6.674e-11, 1.5, 0.05, 0.0465
TORQUE_PER_KG = sum(
    small * (G * SOURCE_KG * (large - small) / abs(large - small) ** 3).imag
    for small in (ARM_M, -ARM_M)
    for large in (complex(ARM_M, APART_M), complex(-ARM_M, -APART_M))
)
SHIFT_RAD = 2 * TORQUE_PER_KG / (2 * ARM_M**2) / (2 * math.pi / 100) ** 2
DUMBBELL = f"[dumbbell]\nsource_mass = {SOURCE_KG}\narm = {ARM_M}\n"
DUMBBELL += f"separation = {{ value = {APART_M}, u = 0.0005 }}\n"
SCREEN = "[readout]\nscreen_distance = { value = 5, u = 0.05, dof = 9 }\n"
MASSES = f"[masses]\ngamma = {2 * TORQUE_PER_KG / G}\n[pendulum]\ninertia = {2 * ARM_M**2}\n"
TURN_DEG = 2 * math.degrees(math.atan(APART_M / ARM_M))
SPHERES = f"[masses]\ndisc_inertia = 1e-12\nangle_ccw = 0\nangle_cw = {-TURN_DEG}\n"
SPHERES += "".join(
    f"[[masses.{kind}]]\nshape = 'sphere'\nmass = {kg}\nradius = {r}\n"
    f"x = {side * ARM_M}\ny = {side * y}\n"
    for kind, kg, r, y in (("source", SOURCE_KG, 0.03, APART_M), ("test", 0.02, 1e-4, 0))
    for side in (1, -1)
)


@pytest.fixture
def angles(swing):
    def make(time_s, *reversals_s):
        moved = swing(time_s, 5, (0.9, 0), lambda t: 0.5 - sum(t > x for x in reversals_s) % 2)
        return SHIFT_RAD * (moved + np.random.default_rng(0).normal(0, 0.001, len(time_s)))

    return make


@pytest.fixture
def answer(cli):
    def run(*arguments, settings=""):
        Path("own.toml").write_text(settings)
        status, out, err = cli(*arguments, "--json", "--config", "own.toml")
        return err if status else json.loads(out)

    return run


@pytest.fixture
def spot(angles, cli):
    time_s = np.random.default_rng(0).integers(8, 22, 40).cumsum()
    clock = pd.Timestamp("2026-01-01 23:57") + pd.to_timedelta(time_s - time_s[0], "s")
    table = {
        "Time": clock.strftime("%H:%M:%S"),
        "Spot (cm)": 1000 * angles(time_s, time_s[0] + 270),
    }
    pd.DataFrame(table).to_csv("spot.csv", index=False)
    return "spot.csv"


def test_a_light_spot_gives_g_and_a_budget_of_its_own(answer, spot):
    found = answer("fit", spot, settings=DUMBBELL + SCREEN)
    assert abs(found["G"]["value"] - G) < 3 * found["G"]["u_a"] < 0.005 * G
    assert found["reversals"] == pytest.approx([270], abs=0.2)
    assert found["shift"]["value"] == pytest.approx(1000 * SHIFT_RAD, 0.003)
    lines = {each["name"]: each["u_relative"] for each in found["budget"]}
    assert lines["source mass"] == pytest.approx(0.01)  # It was given as a bare number.
    assert {line["name"] for line in found["budget"] if not line["placeholder"]} == {
        "separation",
        "screen distance",
        "torque statistics",
        "period statistics",
    }
    assert lines["screen distance"] == pytest.approx(0.01)
    beta = (1 + (2 * ARM_M / APART_M) ** 2) ** -1.5
    power = 2 + 3 * beta * (1 - beta ** (2 / 3)) / (1 - beta)
    assert lines["separation"] == pytest.approx(power * 0.0005 / APART_M)
    assert Path(found["plot"]).exists()


def test_fit_is_a_function_that_shows_itself(answer, spot):
    printed = answer("fit", spot, "--reversals", "270", settings=DUMBBELL + SCREEN)
    found = bigg.fit(spot, reversals=[270], columns=(1, 2), config="own.toml")
    assert found.to_json() == printed
    assert (found.G.value, found.shift.u) == (printed["G"]["value"], printed["shift"]["u"])
    assert len(found.table) == 40
    assert "equilibrium" in repr(found)
    assert [doubt.code for doubt in found.doubts][:1] == ["midnight"]


def test_a_rate_keeps_its_unit_and_gives_no_g(answer, spot):
    Path(spot).write_text(Path(spot).read_text().replace("Spot (cm)", "Gyro (rad/s)"))
    Path("spot-fit.png").write_text("mine")
    found = answer("fit", spot, settings=DUMBBELL)
    assert (found["angle_unit"], found["shift_unit"]) == ("rad/s", "rad/s")
    assert "G" not in found
    assert Path("spot-fit.png").read_text() == "mine"
    assert "--force" in answer("fit", spot, "--out", "spot-fit.png")


def test_spheres_in_masses_agree_and_clock_times_pass_midnight(answer, spot):
    times = "--reversals", "00:01:30", "--from", "23:58", "--to", "0:06"
    found = answer("fit", spot, *times, settings=SPHERES + SCREEN)
    assert abs(found["G"]["value"] - G) < 3 * found["G"]["u_a"] < 0.01 * G
    assert (found["reversals"], found["n"] < 35) == ([270], True)
    assert "NIST" not in json.dumps(found)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (DUMBBELL, "Give readout.screen_distance"),
        ("[masses]\ngamma = 2\n" + SCREEN, "give pendulum.inertia"),
        (DUMBBELL + MASSES + SCREEN, "not both"),
        ("[dumbbell]\narm = 0.05", "lacks source_mass and separation"),
        (DUMBBELL + SCREEN + "[corrections.disc]\nenabled = true", "another balance's"),
    ],
)
def test_no_default_stands_in_for_a_missing_constant(answer, spot, settings, message):
    assert message in answer("fit", spot, settings=settings)


@pytest.mark.parametrize("second_starts_s", [0, 600])
def test_two_files_are_the_two_positions(answer, angles, second_starts_s):
    time_s = np.arange(0, 1100, 5.0)
    angle_mrad = 1e3 * (angles(time_s, 550) + SHIFT_RAD * 2e-5 * time_s)
    for name, kept, start_s in (("a", time_s < 500, 0), ("b", time_s >= 600, second_starts_s)):
        rows = np.c_[time_s[kept] - time_s[kept][0] + start_s, angle_mrad[kept]]
        np.savetxt(name, rows, header="time_s angle_mrad")
    found = answer("fit", "a", "b", settings=DUMBBELL)
    # Without a common clock the drift stays in the shift, and must be in its uncertainty.
    assert abs(found["G"]["value"] - G) < 3 * found["G"]["u_a"]
    assert found["G"]["u_a"] < (0.003 if second_starts_s else 0.02) * G
    assert found["shift"]["value"] == pytest.approx(1e3 * SHIFT_RAD, 0.02)


@pytest.mark.parametrize(
    ("dwell_s", "dwells", "is_even", "heading", "settings"),
    [
        (300, 2, True, "angle_rad", MASSES),
        (300, 3, False, "angle_rad", MASSES),
        (50, 12, True, "angle_rad", MASSES),
        (300, 8, True, "angle_rad", MASSES + "frequency = 0.01\n"),
        (300, 3, True, "Position (cm)", DUMBBELL + SCREEN),
        (300, 3, False, "Position (cm)", DUMBBELL + SCREEN),
    ],
    ids=["two dwells", "uneven", "every half period", "damped", "spot", "uneven spot"],
)
def test_folders_that_need_the_whole_record(
    answer, angles, dwell_s, dwells, is_even, heading, settings
):
    start_s = dwell_s * np.arange(dwells)
    time_s = np.arange(0, dwell_s * dwells, 5.0)
    if not is_even:
        time_s = np.sort(np.random.default_rng(0).uniform(0, dwell_s * dwells, 90))
    reading = angles(time_s, *start_s[1:]) * (1000 if "cm" in heading else 1)
    Path("data").mkdir()
    pd.DataFrame({"time_s": time_s, heading: reading}).to_csv("data/ticks.csv", index=False)
    table = {"start_s": start_s, "end_s": start_s + dwell_s, "mode": "cavendish"}
    table["position"] = np.resize(["ccw", "cw"], dwells)
    pd.DataFrame(table).to_csv("data/dwells.csv", index=False)
    if is_even:  # The settings may be in the folder, or on the command line.
        Path("data/run.toml").write_text(settings)
    found = answer("analyze", "data", settings="" if is_even else settings)
    assert abs(found["G"]["value"] - G) < 3 * found["G"]["u_a"] < 0.005 * G
    assert not any("NIST" in line["source"] for line in found["budget"])


def test_a_reversal_just_after_the_first_reading_keeps_the_sign(answer, angles):
    time_s, start_s = np.arange(299.5, 900, 0.25), 300 * np.arange(3)
    Path("data").mkdir()
    ticks = pd.DataFrame({"time_s": time_s, "angle_rad": angles(time_s, *start_s[1:])})
    ticks.to_csv("data/ticks.csv", index=False)
    table = {"start_s": start_s, "end_s": start_s + 300, "position": ["ccw", "cw", "ccw"]}
    pd.DataFrame(table | {"mode": "cavendish"}).to_csv("data/dwells.csv", index=False)
    assert answer("analyze", "data", settings=MASSES)["G"]["value"] / G == pytest.approx(1, 0.005)


def test_a_whole_fit_that_is_refused_says_why(answer, angles, monkeypatch):
    def refuse(run, config):
        raise InputError("It bounces.")

    monkeypatch.setattr("bigg.analysis.methods.whole_record.measure", refuse)
    time_s, start_s = np.arange(0, 2400, 5.0), 300 * np.arange(8)
    Path("data").mkdir()
    ticks = pd.DataFrame({"time_s": time_s, "angle_rad": angles(time_s, *start_s[1:])})
    ticks.to_csv("data/ticks.csv", index=False)
    table = {"start_s": start_s, "end_s": start_s + 300, "position": ["ccw", "cw"] * 4}
    pd.DataFrame(table | {"mode": "cavendish"}).to_csv("data/dwells.csv", index=False)
    found = answer("analyze", "data", settings=MASSES + "frequency = 0.01\n")
    (text,) = (x["text"] for x in found["doubts"] if x["code"] == "whole_fit_refused")
    assert "It bounces." in text


def test_a_sphere_attracts_a_cylinder_as_a_sum_over_points_does():
    sphere = {"shape": "sphere", "mass": 2, "radius": 0.03, "x": 0.2, "y": 0, "z": 0.02}
    cylinder = {"mass": 1, "radius": 0.02, "height": 0.06, "x": 0.1, "y": 0}
    model = mass_model(load_config(settings={"masses": {"source": [sphere], "test": [cylinder]}}))
    nodes, weights = np.polynomial.legendre.leggauss(12)
    r, turn, z = np.meshgrid(0.01 * (1 + nodes), np.arange(16) * math.pi / 8, 0.03 * nodes)
    share = r * weights[None, :, None] * weights
    here, there = 0.1 + r * np.exp(1j * turn), 0.2 * np.exp(1j * math.radians(25))
    torque = 2 * (here.conjugate() * there).imag / np.hypot(abs(there - here), z - 0.02) ** 3
    assert model.torque_per_G(25) == pytest.approx(np.average(torque, weights=share), 1e-7)
    with pytest.raises(InputError, match="no height"):
        load_config(settings={"masses": {"source": [sphere | {"height": 1}], "test": [cylinder]}})
