"""Tuned loops, judged by the compiled step where it can judge."""

import re
from pathlib import Path

import numpy as np
import pytest

from bigg.servo import Command, Loop, Regime
from bigg.servo.design import design
from bigg.servo.performance import Conditions
from bigg.servo.simulate import Simulation
from bigg.servo.tune import Limits, tune


def test_the_default_pendulum_settles_sooner_with_more_margin_and_little_noise(move):
    conditions = Conditions(delay_s=0.04)
    loop = tune(Loop(), conditions)
    found, before = design(loop, conditions), design(Loop(), conditions)
    assert min(found.published.margins.phase_deg, found.implemented.margins.phase_deg) >= 45
    assert found.implemented.margins.gain_dB >= 6
    assert found.noise.scatter_Nm <= 1.02 * before.noise.scatter_Nm
    assert found.noise.drive_Nm <= 0.005 * loop.actuator.reach_Nm
    tuned_s, published_s = (t[error > 1e-5][-1] for t, _, error in map(move, (loop, Loop())))
    assert tuned_s <= 0.6 * published_s


@pytest.mark.parametrize(
    "oscillator",
    [
        Loop(inertia_kg_m2=5e-6, frequency_Hz=1, frame_s=0.002, frames_per_tick=5),
        Loop(frequency_Hz=1e-3, frame_s=0.4, frames_per_tick=10),
    ],
    ids=["1 s", "1000 s"],
)
def test_tuned_loops_catch_a_swing_and_hold_it(oscillator):
    period_s = 1 / oscillator.frequency_Hz
    loop = tune(oscillator, Conditions(delay_s=oscillator.frame_s))
    assert design(loop).published.margins.phase_deg >= 45
    simulation = Simulation(loop, angle_rad=240e-6, angle_noise_rad=200e-9)
    simulation.command(command=Command.LOCK)
    simulation.run(10 * period_s, 1e-9)
    trace = simulation.run(50 * period_s, 1e-9)
    assert (trace["regime"] == Regime.LOCKED).all()
    assert np.abs(trace["angle_rad"]).max() < 4e-7
    assert trace["torque_Nm"].mean() == pytest.approx(-1e-9, rel=0.01)
    assert trace["torque_Nm"].std() < 1.05 * 0.005 * loop.actuator.reach_Nm


def test_a_tick_too_long_for_the_period_is_refused():
    with pytest.raises(ValueError, match=r"0\.6 s is too long for a period of 1 s"):
        tune(Loop(frequency_Hz=1))


@pytest.mark.parametrize(
    "limit", [{"drive_noise": 0}, {"phase_margin_deg": 80}, {"scatter_excess": np.nan}]
)
def test_senseless_limits_are_refused(limit):
    with pytest.raises(ValueError, match=r"Give|Allow"):
        Limits(**limit)


def test_the_manual_runs_and_prints_what_it_says(capsys):
    page = (Path(__file__).parents[2] / "docs/guides/another-oscillator.md").read_text("utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    assert all(name.startswith("bigg.servo") for name in re.findall(r"bigg[\w.]*", code))
    exec(code, {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)
    printed = capsys.readouterr().out.splitlines()
    assert len(promised) >= 5
    number = r"-?\d+(?:\.\d+)?"
    for found, expected in zip(printed, promised, strict=True):
        assert re.sub(number, "", found) == re.sub(number, "", expected)
        # The search may end a little elsewhere on another processor.
        values, wanted = (
            [float(n) for n in re.findall(number, line)] for line in (found, expected)
        )
        assert values == pytest.approx(wanted, rel=0.25)
