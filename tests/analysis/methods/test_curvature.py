"""Cavendish mode where the pendulum turns far enough to feel the curvature of the torque."""

import math
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import bigg
from bigg.study.simulate import simulate

# A dumbbell between two spheres, which attract as points.
G, SOURCE_KG, TEST_KG, PITCH_M, ARM_M, RADIUS_M = 6.68e-11, 8.0, 0.02, 0.13, 0.05, 0.005
INERTIA = 2 * TEST_KG * (ARM_M**2 + 0.4 * RADIUS_M**2)
OMEGA, TICK_S, STAY_S = math.tau / 400, 4.0, 4000.0
SPHERES = "".join(
    f'[[masses.{group}]]\nshape = "sphere"\nmass = {kg}\nradius = {radius}\nx = {x}\ny = 0\n'
    for group, kg, radius, pitch in (
        ("source", SOURCE_KG, 0.06, PITCH_M),
        ("test", TEST_KG, RADIUS_M, ARM_M),
    )
    for x in (pitch, -pitch)
)


def torque_Nm(apart_rad):
    total = 0.0
    for angle in (apart_rad, apart_rad + math.pi):
        squared_m2 = PITCH_M**2 + ARM_M**2 - 2 * PITCH_M * ARM_M * math.cos(angle)
        total += PITCH_M * ARM_M * math.sin(angle) / squared_m2**1.5
    return 2 * G * SOURCE_KG * TEST_KG * total


def errors_ppm(result, truth):
    """Return G's error as it is, and as it would be without the correction."""
    (line,) = (line for line in result.corrections if line.name == "torque curvature")
    ratio = result.G.value / truth
    return (ratio - 1) * 1e6, (ratio / (1 + line.relative) - 1) * 1e6


@pytest.mark.parametrize("amplitude_rad", [1e-3, 1e-2])
def test_an_integrated_motion_gives_G_to_a_ppm(tmp_path, amplitude_rad):
    peak_rad = minimize_scalar(lambda x: -torque_Nm(x), bounds=(0, 1.5)).x
    dwells, ticks = [], []
    for index, side in enumerate([1, -1] * 3):

        def motion(_, state, side=side):
            _, angle, rate = state
            return angle, rate, torque_Nm(side * peak_rad - angle) / INERTIA - OMEGA**2 * angle

        edges_s = index * (STAY_S + 200) + np.arange(0, STAY_S + 1, TICK_S)
        start = 0, side * (torque_Nm(peak_rad) / INERTIA / OMEGA**2 + amplitude_rad), 0
        solved = solve_ivp(
            motion, edges_s[[0, -1]], start, "DOP853", edges_s, rtol=1e-11, atol=1e-16
        )
        means_rad = np.diff(solved.y[0]) / TICK_S
        ticks.append(pd.DataFrame({"time_s": edges_s[1:] - TICK_S / 2, "angle_rad": means_rad}))
        dwells.append((*edges_s[[0, -1]], "ccw" if side > 0 else "cw", "cavendish"))
    table = pd.DataFrame(dwells, columns=["start_s", "end_s", "position", "mode"])
    table.to_csv(tmp_path / "dwells.csv", index=False)
    pd.concat(ticks).to_csv(tmp_path / "ticks.csv", index=False)
    settings = f"[pendulum]\nfrequency = 2.5e-3\n[masses]\ndisc_inertia = 0\n{SPHERES}"
    (tmp_path / "run.toml").write_text(settings)
    corrected, uncorrected = errors_ppm(bigg.analyze(tmp_path), G)
    assert abs(corrected) < 1
    assert abs(uncorrected) > 20


def test_the_twin_feels_it():
    settings = {"twin.noise": 0, "swing.cavendish_amplitude": 2e-3, "schedule.dwell": "1h"}
    config = bigg.load_config(str(files("bigg") / "examples" / "time-of-swing.toml"), settings)
    result = bigg.analyze(simulate(config, mode="cavendish", duration="4h"))
    corrected, uncorrected = errors_ppm(result, config.twin.G)
    assert abs(corrected) < 0.3
    assert abs(uncorrected) > 2
