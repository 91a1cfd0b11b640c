"""Switches, on a free pendulum and patterns that are written down here, with none of the twin."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bigg import analyze, load_config
from bigg.analysis.exchange import read_folder, write_folder
from bigg.analysis.reduction.run_data import RunData
from bigg.core.config import revise
from bigg.core.errors import InputError
from bigg.core.switches import with_switches

G, GAMMA, INERTIA, OMEGA, COUNT = 6.674e-11, 400.0, 0.06, 2 * math.pi / 100, 90
NUMBER = np.arange(COUNT)
SIDE = (-1.0) ** NUMBER
# Neither is balanced, nor are they orthogonal: the fit must not rely on that.
MOVE_S = np.where(NUMBER % 14 < 9, 20.0, 40.0)
HEATER_W = np.where(NUMBER % 5 < 2, 0.0, 3.0)
SWITCHES = [{"key": "schedule.move", "values": [20, 40]}, {"key": "heater", "values": [0, 3]}]


def campaign(error=0.0, zero_Nm=0.0, seed=0, count=COUNT):
    """Return a run in whose dwells G is too high by `error`, and the torque's zero is shifted."""
    start_s = 400.0 * NUMBER
    noise_Nm = np.random.default_rng(seed).normal(0, 3e-13, COUNT)
    torque_Nm = SIDE * G * (1 + error) * GAMMA / 2 + zero_Nm + 1e-16 * start_s + noise_Nm
    time_s = start_s[:, None] + np.arange(1.0, 360, 2.0)
    angle_rad = torque_Nm[:, None] / (INERTIA * OMEGA**2) + 5e-5 * np.sin(OMEGA * time_s)
    # A fit takes four times the steps to reach the rounding errors of exact angles.
    angle_rad = np.random.default_rng(0).normal(angle_rad, 1e-10)
    own = {"pendulum.inertia": INERTIA, "pendulum.frequency": 0.01, "masses.gamma": GAMMA}
    dwells = {"start_s": start_s, "end_s": start_s + 360, "mode": "cavendish"}
    dwells |= {"switch_schedule_move": MOVE_S, "switch_heater": HEATER_W}
    return RunData(
        uid=f"synthetic-{seed}",
        config=load_config(settings=own | {"switches": SWITCHES}),
        dwells=pd.DataFrame(dwells | {"position": np.where(SIDE > 0, "ccw", "cw")})[:count],
        ticks=pd.DataFrame({"time_s": time_s.ravel(), "angle_rad": angle_rad.ravel()}),
    )


def about(result):
    return [each for each in result.warnings if "schedule.move" in each or "heater" in each]


def test_each_switch_gets_its_difference_and_g_is_the_value_midway():
    result = analyze(campaign(300e-6 * (MOVE_S == 40), zero_Nm=1e-10 * HEATER_W))
    move, heater = (result.to_json()["switches"][key] for key in ("schedule.move", "heater"))
    assert move["value"] == pytest.approx(300e-6, abs=3 * move["u"])
    assert heater["value"] == pytest.approx(0, abs=3 * heater["u"])
    assert move["u"] == pytest.approx(4 * 3e-13 / (G * GAMMA) / COUNT**0.5, rel=0.35)
    assert result.G.value == pytest.approx(G * (1 + 150e-6), abs=3 * result.G.u_a)
    assert not result.exclusions
    (warning,) = about(result)
    assert warning.startswith("G depends on schedule.move: it is +")
    assert "significant" in repr(result)


def test_the_uncertainty_of_a_difference_is_honest():
    found = [x for seed in range(20) for x in analyze(campaign(seed=seed)).switches.values()]
    assert np.std([each.value / each.u for each in found]) == pytest.approx(1, abs=0.3)
    assert sum(each.is_significant for each in found) <= 1


def test_a_law_extrapolates_g_to_where_the_error_vanishes():
    run = campaign(8e-3 / MOVE_S)
    result = analyze(run, with_switches(run.config, laws=["schedule.move=-1"]))
    assert result.G.value == pytest.approx(G, abs=3 * result.G.u_a)
    (line,) = (each for each in result.corrections if each.name == "switch schedule.move")
    assert line.relative == pytest.approx(-300e-6, abs=3 * line.u_relative)
    assert line.u_relative == pytest.approx(1.5 * result.switches["schedule.move"].u, rel=0.01)
    assert "corrected on the assumption" in about(result)[0]


def test_a_known_effect_is_taken_out_of_the_difference_and_never_counted_twice():
    run = campaign(8e-3 / MOVE_S)
    law = {"name": "speed", "relative": 200e-6, "setting": "schedule.move", "power": -1, "at": 40}
    known = revise(run.config, settings={"effects": [law]})
    for config in (known, with_switches(known, laws=["schedule.move=-1"])):
        result = analyze(run, config)
        assert result.G.value == pytest.approx(G, abs=3 * result.G.u_a)
    assert not about(analyze(run, known))


def test_campaigns_pool_their_differences():
    runs = [campaign(100e-6 * (MOVE_S == 40), seed=seed) for seed in (1, 2)]
    singles = [analyze(run).switches["schedule.move"].u for run in runs]
    assert analyze(runs).switches["schedule.move"].u == pytest.approx(
        sum(singles) / 8**0.5, rel=0.1
    )


@pytest.mark.parametrize("count", [5, 9])
def test_a_run_that_ended_early_still_gives_g_and_says_what_is_missing(count):
    run = campaign(count=count)
    result = analyze(run, with_switches(run.config, laws=["schedule.move=-1"]))
    assert result.G.value == pytest.approx(G, rel=1e-4)
    assert result.to_json()["switches"]["schedule.move"]["value"] is None
    assert "its law is not applied" in about(result)[0]


@pytest.mark.parametrize("format", ["csv", "hdf5"])
def test_an_exchange_folder_keeps_the_switches(tmp_path, format):
    run = campaign(300e-6 * (MOVE_S == 40))
    write_folder(run, tmp_path, format)
    assert analyze(read_folder(tmp_path)).switches == analyze(run).switches


def test_a_missing_or_a_wrong_value_is_refused():
    run = campaign()
    with pytest.raises(InputError, match="no column switch_heater"):
        analyze(replace(run, dwells=run.dwells.drop(columns="switch_heater")))
    with pytest.raises(InputError, match="Dwell 3 has switch_heater = 2, which is neither"):
        analyze(replace(run, dwells=run.dwells.assign(switch_heater=np.minimum(HEATER_W, 2))))


def outside(run):
    """Return the run as another program's folder gives it, with no [[switches]] and no [noise]."""
    config = revise(run.config, settings={"switches": []})
    return replace(run, config=config, metadata={"bench": "outside"})


@pytest.mark.parametrize("heater_W", [HEATER_W, NUMBER % 3 * 1.5], ids=["two", "three values"])
def test_columns_that_no_table_declares_are_fitted(heater_W):
    run = outside(campaign(300e-6 * (MOVE_S == 40), zero_Nm=1e-10 * heater_W))
    result = analyze(replace(run, dwells=run.dwells.assign(switch_heater=heater_W)))
    assert result.switches["schedule.move"].value == pytest.approx(300e-6, abs=20e-6)
    assert result.G.value == pytest.approx(G * (1 + 150e-6), abs=3 * result.G.u_a)
    assert result.G.u_a < 5e-6 * G


@pytest.mark.parametrize("is_whole", [False, True])
@pytest.mark.parametrize("step", [0, 2e-3])
def test_a_step_in_the_gain_of_a_short_folder_is_seen(is_whole, step):
    time_s, omega = np.arange(1.0, 6000, 2.0), 2 * math.pi / 100
    angle_rad = 2e-4 + np.random.default_rng(1).normal(0, 5e-8, len(time_s))
    for n in range(15):  # Each move adds the answer to a step, of a pendulum with Q = 20.
        since_s, decay = (time_s - 400 * n).clip(0), omega / 40
        pole = complex(-decay, math.sqrt(omega**2 - decay**2))
        answer = 1 - ((1 - 1j * decay / pole.imag) * np.exp(pole * since_s)).real
        angle_rad += (-1) ** n * (1 if n else 0.5) * G * GAMMA / (INERTIA * omega**2) * answer
    run = outside(campaign(count=15))
    dwells = run.dwells.filter(regex="^(?!switch)")
    ticks = pd.DataFrame({"time_s": time_s, "angle_rad": angle_rad})
    ticks = ticks if is_whole else run.ticks.assign(angle_rad=run.ticks["angle_rad"] + 2e-4)
    ticks["angle_rad"] *= 1 + step * (ticks["time_s"] > 2800)
    result = analyze(
        replace(
            run,
            dwells=dwells.assign(end_s=dwells["start_s"] + 400 - 40 * (not is_whole)),
            ticks=ticks,
        )
    )
    assert result.signals["cavendish"].is_whole_record == is_whole
    assert ("torque_step" in [doubt.code for doubt in result.doubts]) == bool(step)


def test_few_real_differences_that_scatter_widely_are_not_given_the_default_noise():
    run = outside(campaign(zero_Nm=1e-10 * (NUMBER == 1), count=5))
    settings = {"noise.torque": run.config.noise.torque}  # Stated, but far too small.
    result = analyze(run, revise(run.config, settings=settings))
    assert result.G.value == pytest.approx(G, abs=2 * result.G.u_a)
