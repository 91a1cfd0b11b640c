"""The time of swing, against an integration that shares no code with it, and against the twin."""

import math
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import bigg
from bigg.core.errors import InputError
from bigg.study.simulate import simulate

EXAMPLE = str(files("bigg") / "examples" / "time-of-swing.toml")
MODE = "time_of_swing"

# A dumbbell between two spheres, which attract as points. G is not the accepted one.
G, SOURCE_KG, TEST_KG, PITCH_M, ARM_M, RADIUS_M = 6.68e-11, 8.0, 0.02, 0.16, 0.05, 0.005
INERTIA = 2 * TEST_KG * (ARM_M**2 + 0.4 * RADIUS_M**2)
OMEGA, Q, TICK_S, STAY_S = math.tau / 400, 400, 8.0, 4400.0
WIDE_RAD = (0.05, 0.02, 0.04, 0.045, 0.01, 0.03, 0.05, 0.04, 0.02, 0.035, 0.045)
SPHERES = "".join(
    f'[[masses.{group}]]\nshape = "sphere"\nmass = {kg}\nradius = {radius}\nx = {x}\ny = 0\n'
    for group, kg, radius, pitch in (
        ("source", SOURCE_KG, 0.06, PITCH_M),
        ("test", TEST_KG, RADIUS_M, ARM_M),
    )
    for x in (pitch, -pitch)
)


def torque_Nm(carousel_rad, angle_rad):
    total = 0.0
    for apart in (carousel_rad - angle_rad, carousel_rad - angle_rad + math.pi):
        squared_m2 = PITCH_M**2 + ARM_M**2 - 2 * PITCH_M * ARM_M * math.cos(apart)
        total += PITCH_M * ARM_M * math.sin(apart) / squared_m2**1.5
    return 2 * G * SOURCE_KG * TEST_KG * total


def table_of_dwells(count, stay_s=STAY_S):
    start_s = (stay_s + 200) * np.arange(count)
    positions = np.resize(["near", "far"], count)
    return pd.DataFrame(
        {"start_s": start_s, "end_s": start_s + stay_s, "position": positions, "mode": MODE}
    )


@cache
def integrated(amplitudes_rad, cubic=0.0):
    """Return dwells and ticks of the nonlinear motion, on a fibre that stiffens as it ages."""
    dwells, ticks = table_of_dwells(len(amplitudes_rad)), []
    for dwell, amplitude_rad in zip(dwells.itertuples(), amplitudes_rad, strict=True):
        carousel_rad = 0.0 if dwell.position == "near" else math.pi / 2

        def motion(time_s, state, carousel_rad=carousel_rad):
            _, angle, rate = state
            spring = OMEGA**2 * (1 + 1e-12 * time_s) * angle * (1 + cubic * angle**2)
            return angle, rate, torque_Nm(carousel_rad, angle) / INERTIA - spring - OMEGA / Q * rate

        edges_s = np.arange(dwell.start_s, dwell.end_s + 1, TICK_S)
        start = amplitude_rad * np.array([0, math.cos(dwell.Index), OMEGA * math.sin(dwell.Index)])
        solved = solve_ivp(
            motion, edges_s[[0, -1]], start, "DOP853", edges_s, rtol=1e-11, atol=1e-16
        )
        means_rad = np.diff(solved.y[0]) / TICK_S
        ticks.append(pd.DataFrame({"time_s": edges_s[1:] - TICK_S / 2, "angle_rad": means_rad}))
    return dwells, pd.concat(ticks)


def periods(count=12, G_times=1.0, background=0.0):
    """Return dwells with the periods of a small swing, which drift."""
    dwells, step = table_of_dwells(count, 86400.0), 1e-5
    carousel_rad = np.where(dwells["position"] == "near", 0.0, math.pi / 2)
    added = np.array([torque_Nm(x, -step) - torque_Nm(x, step) for x in carousel_rad]) / (2 * step)
    squared = OMEGA**2 * (1 + 1e-11 * dwells["start_s"]) + G_times * added / INERTIA
    return dwells.assign(period_s=math.tau / np.sqrt(squared + background * (carousel_rad == 0)))


@pytest.fixture
def folder(tmp_path):
    def write(dwells, ticks=None, masses="", name="run"):
        path = tmp_path / name
        path.mkdir()
        dwells.to_csv(path / "dwells.csv", index=False)
        if ticks is not None:
            ticks.to_csv(path / "ticks.csv", index=False)
        (path / "run.toml").write_text(f"[masses]\ndisc_inertia = 0\n{masses}\n{SPHERES}")
        return path

    return write


def error_ppm(result, truth=G):
    return (result.G.value / truth - 1) * 1e6


def lines(rows):
    return {line.name: line for line in rows}


def test_wide_and_unequal_swings_give_G_to_a_ppm(folder):
    result = bigg.analyze(folder(*integrated(WIDE_RAD)))
    assert abs(error_ppm(result)) < 1
    assert lines(result.corrections)["amplitude"].relative > 500e-6
    assert result.G.u_a < 2e-6 * G
    assert result.pendulum["Q"].value == pytest.approx(Q, rel=0.01)


def test_a_strips_nonlinearity_is_corrected_as_stated_or_else_fitted(folder):
    tables = integrated(tuple(x / 4 for x in WIDE_RAD), cubic=-0.03)
    few = folder(tables[0][:5], tables[1], name="few")
    unstated = bigg.analyze(few)
    covered_ppm = 1e6 * lines(unstated.budget)["strip nonlinearity"].u_relative
    assert 30 < abs(error_ppm(unstated)) < covered_ppm
    stated = {"budget.strip_nonlinearity": {"value": -0.03, "u": 0.001}}
    assert abs(error_ppm(bigg.analyze(few, set=stated))) < 1
    assert abs(error_ppm(bigg.analyze(folder(*tables)))) < 1


def test_stated_periods_less_their_background(folder):
    loaded = folder(periods(background=1e-9))
    empty = folder(periods(G_times=0, background=1e-9), masses="sources_removed = true", name="bg")
    assert error_ppm(bigg.analyze(loaded)) > 100
    result = bigg.analyze([loaded, empty])
    assert abs(error_ppm(result)) < 0.01
    assert lines(result.budget)["amplitude, uncorrected"].u_relative > 1e-6


def test_anelasticity_lowers_G_by_the_loss_over_pi(folder):
    loss = {"enabled": True, "loss": {"value": 1e-4, "u": 1e-5}}
    result = bigg.analyze(folder(periods()), set={"corrections.anelasticity": loss})
    assert error_ppm(result) == pytest.approx(-100 / math.pi, abs=0.01)


def test_a_wild_period_is_left_out(folder):
    dwells = periods(20)
    dwells.loc[7, "period_s"] += 0.01
    result = bigg.analyze(folder(dwells))
    assert [cut.number for cut in result.exclusions] == [8]
    assert abs(error_ppm(result)) < 0.01


@pytest.mark.parametrize("of_angles", [False, True])
def test_the_cross_check_finds_what_it_injects(folder, of_angles):
    tables = integrated(WIDE_RAD) if of_angles else [periods()]
    injection = bigg.crosscheck(folder(*tables)).injection
    assert injection.found == pytest.approx(injection.given, rel=1e-3)


def test_a_blind_result_holds_nothing_that_gives_the_true_difference(folder):
    path = folder(periods())
    blind, plain = bigg.analyze(path, set={"blinding.enabled": True}), bigg.analyze(path)
    factor, dwells = blind.G.value / plain.G.value, blind.signals[MODE].dwells
    assert 0 < abs(factor - 1) < 1e-3
    assert not {"frequency_Hz", "period_s"} & set(dwells)
    assert abs(dwells["torque_Nm"].mean()) < 1e-9 * INERTIA * OMEGA**2


def test_stated_periods_pass_through_the_store_and_an_export(folder, tmp_path):
    path, store = folder(periods().assign(amplitude_mrad=20.0)), tmp_path / "store"
    bigg.import_runs(path, store=store)
    bigg.export("latest", out=tmp_path / "copy", store=store)
    assert bigg.analyze(tmp_path / "copy").G.value == bigg.analyze(path).G.value > 1.0001 * G


@pytest.mark.parametrize(
    ("dwells", "masses", "message"),
    [
        (periods().drop(columns="period_s"), "", "no ticks.csv"),
        (periods().assign(position="ccw"), "", "is near or far"),
        (periods().assign(period_s=4e5), "", "shorter than its period"),
        (periods().assign(amplitude_rad=3), "", "amplitude_mrad"),
        (periods(3), "", "at least four dwells"),
        (periods(), "angle_near = 90\nangle_far = 0", "no more stiffness"),
        (periods(), "angle_far = 180", "no more stiffness"),
    ],
)
def test_what_cannot_give_G_is_refused(folder, dwells, masses, message):
    with pytest.raises(InputError, match=message):
        bigg.analyze(folder(dwells, masses=masses))


def test_the_background_of_a_stiffness_is_not_taken_from_a_torque(folder, quiet):
    empty = folder(periods(G_times=0), masses="sources_removed = true")
    with pytest.raises(InputError, match="not that of a stiffness"):
        bigg.analyze([quiet(mode="cavendish", duration="1.5h"), empty])


@pytest.mark.parametrize(
    ("twin", "analysis", "uncorrected_ppm"),
    [
        ({}, {}, 0),
        ({"twin.angle_gain_error": 1e-3}, {}, 0),
        ({"twin.clock_error": 1e-5}, {"budget.timing.value": 1e-5}, -20),
        ({"twin.pitch_errors": [1e-5, 0]}, {"budget.source_pitch.value": 1e-5}, -40),
        (
            {"twin.strip_loss": 1e-4},
            {"corrections.anelasticity": {"enabled": True, "loss": {"value": 1e-4, "u": 0}}},
            100 / math.pi,
        ),
    ],
)
def test_the_twin_gives_G_to_a_ppm(twin, analysis, uncorrected_ppm):
    config = bigg.load_config(EXAMPLE, {"twin.noise": 0, "schedule.dwell": "1h"} | twin)
    run, truth = simulate(config, mode=MODE, duration="5h"), config.twin.G
    assert list(run.dwells["position"][:3]) == ["near", "far", "near"]
    assert error_ppm(bigg.analyze(run), truth) == pytest.approx(uncorrected_ppm, abs=1)
    assert abs(error_ppm(bigg.analyze(run, set=analysis), truth)) < 1


def test_the_forecast_foresees_the_twins_scatter():
    config = bigg.load_config(EXAMPLE, {"schedule.dwell": "1h"})
    result = bigg.analyze(simulate(config, mode=MODE, duration="3d", seed=1))
    foreseen = bigg.forecast(mode=MODE, duration="3d", config=config)
    assert result.signals[MODE].sd_Nm == pytest.approx(foreseen.signals[MODE].sd_Nm, rel=0.3)
    assert abs(result.G.value - config.twin.G) < 3 * result.G.u_a
    assert not result.doubts


def test_a_balance_without_a_geometry_is_refused():
    with pytest.raises(InputError, match=r"time-of-swing\.toml"):
        bigg.forecast(mode=MODE, duration="3d")
