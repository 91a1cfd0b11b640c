"""The linear model and its figures, against published numbers, python-control and the step."""

import json
import math
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy import signal

from bigg.servo import Command, Loop, command, is_stable, new_state, step
from bigg.servo.design import bode, design, margins
from bigg.servo.linear import ANGLE, Model
from bigg.servo.performance import Conditions
from bigg.servo.response import Point, actuator_response

LOOP = Loop()


def open_loop(loop):
    """Build the published loop from blocks, with nothing of ours."""
    omega, dt = 2 * math.pi * loop.frequency_Hz, loop.tick_s
    plant = control.ss(
        [[0, 1], [-(omega**2), -omega / loop.q]], [[0], [1 / loop.inertia_kg_m2]], [[1, 0]], 0
    ).sample(dt)
    z = control.tf([1, 0], [1], dt)
    law = ((loop.kp + loop.kd) * z - loop.kd) / z
    if loop.kii:
        law += z * (loop.ki * (z - 1) + loop.kii * z) / (z - 1) ** 2
    elif loop.ki:
        law += loop.ki * z / (z - 1)
    blocks = plant * control.ss(law * 206264.806e-9)
    if loop.output_filter_Hz:
        blocks *= control.ss(control.tf(*signal.bessel(2, loop.output_filter_Hz, fs=1 / dt), dt))
    return blocks


def test_the_published_margins_are_reproduced():
    found = design(LOOP)
    rows = (found.published, found.delayed, design(Loop(output_filter_Hz=0)).published)
    table = ((15.34e-3, 27.3, 9.9), (15.34e-3, 24.0, 8.3), (16.14e-3, 66.2, 32.0))
    for view, (crossover_Hz, phase_deg, gain_dB) in zip(rows, table, strict=True):
        assert view.margins.crossover_Hz == pytest.approx(crossover_Hz, abs=0.005e-3)
        assert view.margins[1:3] == pytest.approx((phase_deg, gain_dB), abs=0.06)


def random_loops(count):
    random = np.random.default_rng(6)
    for _ in range(count):
        names = ("kp", "kd", "ki", "kii", "output_filter_Hz")
        factors = np.exp(random.uniform(-2, 2, 5)) * (random.random(5) > 0.25)
        yield replace(
            LOOP, **{n: getattr(LOOP, n) * f for n, f in zip(names, factors, strict=True)}
        )


def test_stability_and_gain_agree_with_a_loop_built_from_blocks():
    verdicts = []
    for loop in random_loops(60):
        blocks = open_loop(loop)
        poles = control.feedback(blocks).poles()
        verdicts.append(is_stable(loop))
        assert verdicts[-1] == (np.abs(poles).max() < 1), loop
        frequency_Hz = np.array([1e-3, 0.02, 0.3])
        np.testing.assert_allclose(
            Model(loop, ideal_filter=True).loop_gain(frequency_Hz),
            blocks(np.exp(2j * np.pi * frequency_Hz * 0.6)),
            rtol=1e-6,
        )
    assert 10 < sum(verdicts) < 50


def test_gain_margins_are_the_edges_of_stability():
    for loop in random_loops(10):
        found = margins(Model(loop, delay_s=0.1))
        assert (found.phase_deg > 0) == is_stable(loop, delay_s=0.1)
        for edge_dB in (found.gain_dB, -found.gain_reduction_dB):
            if found.phase_deg > 0 and abs(edge_dB) < 80:
                inside, outside = (
                    Model(loop, delay_s=0.1, actuator_gain=10 ** (edge_dB * share / 20))
                    for share in (0.99, 1.01)
                )
                assert inside.is_stable
                assert not outside.is_stable


def test_the_phase_margin_is_the_delay_that_the_loop_can_bear():
    found = margins(Model(LOOP))
    edge_s = found.phase_deg / 360 / found.crossover_Hz
    assert is_stable(LOOP, delay_s=0.99 * edge_s)
    assert not is_stable(LOOP, delay_s=1.01 * edge_s)


@pytest.mark.parametrize("late", [0, 1, 5, 30, 47])
def test_the_model_follows_the_step_whatever_the_delay(late):
    """The pendulum advances by half frames, and feels the drive `late` of them afterwards."""
    f, g = LOOP.motion(0.02)
    parameters, state = LOOP.parameters()[0], new_state()
    command(state, command=Command.LOCK)
    x, drives, angles = np.zeros(2), [0.0] * late, []
    for half in range(30 * 400):
        if half % 2 == 0 and step(parameters, state[0], x[0]):
            angles.append(x[0])
        drives.append(state[0]["torque_Nm"])
        x = f @ x + g * (drives[half] + 1e-9 * (half >= 30 * 250))
    system = control.ss(*Model(LOOP, delay_s=0.02 * late).closed, 0.6)
    expected = control.step_response(system, 0.6 * np.arange(150)).outputs[ANGLE, 0]
    np.testing.assert_allclose(angles[250:], expected * 1e-9 / LOOP.stiffness_Nm_rad, atol=1e-13)


@pytest.mark.parametrize("speed", [1e-4, 1e5])
def test_figures_do_not_depend_on_the_scale_of_time_or_inertia(speed):
    scaled = replace(
        LOOP,
        inertia_kg_m2=LOOP.inertia_kg_m2 / speed**2,
        frequency_Hz=LOOP.frequency_Hz * speed,
        frame_s=0.04 / speed,
        output_filter_Hz=0.04 * speed,
    )
    found, usual = (
        design(scaled, Conditions(move_s=60 / speed)).implemented,
        design(LOOP).implemented,
    )
    assert found.margins[1:3] == pytest.approx(usual.margins[1:3], rel=1e-5)
    assert found.settling_s() * speed == pytest.approx(usual.settling_s())


def test_a_thousand_times_faster_sampling_stays_well_conditioned():
    fast = replace(LOOP, frame_s=4e-5, kd=51e3, ki=0.03e-3, kii=0.0002e-6)
    assert is_stable(fast)
    assert not is_stable(replace(fast, kd=0))
    assert design(fast).implemented.settling_s() == pytest.approx(640, rel=0.05)


@pytest.mark.parametrize("gains", [{"kp": 100}, {"kd": 0}, {"ki": 0}, {"kd": 1e6}])
def test_an_unstable_loop_is_described_as_such(gains):
    found = design(replace(LOOP, **gains)).to_json()
    assert found["stable"] is False
    assert found["phase_margin"] < 0
    assert found["gain_margin"] < 0
    assert found["settling_time"] == math.inf
    assert found["noise"] is None
    assert found["poles"][0][0] > 0
    json.dumps(found)


def test_absurd_numbers_count_as_unstable():
    assert not is_stable(Loop(kp=1e308))
    assert not is_stable(Loop(process_noise_Nm=1e200))


@pytest.mark.parametrize("gains", [{"ki": 0, "kii": 0}, {"kp": 0, "kd": 0, "ki": 0, "kii": 0}])
def test_a_loop_without_an_integrator_is_stable_but_never_settles(gains):
    found = design(replace(LOOP, **gains))
    assert found.is_stable
    assert found.implemented.settling_s(1e-3) == math.inf


def test_bode_phase_is_continuous_and_shows_the_margin():
    found = bode(Model(LOOP, ideal_filter=True))
    assert np.abs(np.diff(found.phase_deg)).max() < 20
    assert np.interp(15.34e-3, found.frequency_Hz, found.phase_deg) == pytest.approx(
        -152.7, abs=0.1
    )
    assert np.interp(15.34e-3, found.frequency_Hz, found.magnitude_dB) == pytest.approx(0, abs=0.02)


def test_gain_and_delay_of_the_actuator_follow_from_tick_means():
    omega, points = 2 * math.pi * LOOP.frequency_Hz, []
    fine = control.ss([[0, 1], [-(omega**2), -omega / LOOP.q]], [[0], [1 / 0.07648]], [[1, 0]], 0)
    for frequency_Hz in (0.004, 0.015, 0.03):
        # A staircase is a sum of aliases, and so is the sampled mean of the response to it.
        aliases = frequency_Hz + np.arange(-50, 51) / 0.6
        late = np.exp(-2j * np.pi * aliases * 0.25)
        total = np.sum(1.1 * late * fine(2j * np.pi * aliases) * np.sinc(aliases * 0.6) ** 2)
        points.append(Point(frequency_Hz, 0, 0, total))
    assert actuator_response(LOOP, points) == pytest.approx((1.1, 0.25), rel=1e-5)
