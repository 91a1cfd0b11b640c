"""The pieces of the step, frame by frame, against independent forms of each."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, signal

from bigg.servo import STATE, Actuator, Command, Loop, Regime, command, new_state, step
from bigg.servo.linear import kalman

LOOP = Loop()
OMEGA = 2 * math.pi * 8.28e-3
KAPPA = 0.07648 * OMEGA**2


def feed(angles, loop=LOOP, state=None, **fields):
    """Return the state after each frame."""
    state = new_state() if state is None else state
    if fields:
        command(state, **fields)
    parameters = loop.parameters()[0]
    history = np.empty(len(angles), STATE)
    for i, angle in enumerate(angles):
        step(parameters, state[0], angle)
        history[i] = state[0]
    return history


def electrostatic_Nm(v1, v2, k=(1.296e-12, -54.235e-12, 55.650e-12)):
    return -(k[0] * (v1**2 + v2**2 - 2 * v1 * v2) + k[1] * v1**2 + k[2] * v2**2) / 2


@pytest.mark.parametrize("corner_Hz", [0.003, 0.04, 0.7])
def test_filters_are_scipys_bessel(corner_Hz):
    b, a = signal.bessel(2, corner_Hz, fs=1 / 0.6)
    np.testing.assert_allclose(LOOP.bessel(corner_Hz), [*b, *a[1:]], rtol=1e-10)


@pytest.mark.parametrize("q", [0.7, 10, 25000])
def test_motion_is_the_matrix_exponential(q):
    exact = linalg.expm(
        7.0 * np.array([[0, 1, 0], [-(OMEGA**2), -OMEGA / q, 1 / 0.07648], [0, 0, 0]])
    )
    np.testing.assert_allclose(np.column_stack(Loop(q=q).motion(7.0)), exact[:2], rtol=1e-11)


@pytest.mark.parametrize(
    "setting",
    [
        {"inertia_kg_m2": 0},
        {"kp": -1},
        {"kd": math.nan},
        {"q": 0.5},
        {"frames_per_tick": 1.5},
        {"output_filter_Hz": 0.9},
    ],
)
def test_an_impossible_loop_is_refused(setting):
    with pytest.raises(ValueError, match="give"):
        Loop(**setting).parameters()


def test_kalman_filter_is_the_textbook_one_with_drive_and_missing_frames():
    random = np.random.default_rng(1)
    angles = 1e-4 * np.sin(0.002 * np.arange(1500) + 1) + random.normal(0, 2e-7, 1500)
    angles[1:][random.random(1499) < 0.1] = np.nan
    angles[700:760] = np.nan
    history = feed(angles, command=Command.MANUAL, manual1_V=35, manual2_V=30)

    exact = linalg.expm(
        0.04 * np.array([[0, 1, 0], [-(OMEGA**2), -OMEGA / 25000, 1 / 0.07648], [0, 0, 0]])
    )
    f, g, h = linalg.block_diag(1, exact[:2, :2]), np.r_[0, exact[:2, 2]], np.array([1, 1, 0])
    q = np.outer([1, -1, 0], [1, -1, 0]) * (1e-11 / KAPPA) ** 2
    x, p = np.array([angles[0], 0, 0]), np.diag(np.array([1, 1, OMEGA]) ** 2) * 300e-6**2
    for i, angle in enumerate(angles):
        if i:
            x, p = f @ x + g * electrostatic_Nm(35, 30), f @ p @ f.T + q
        if not np.isnan(angle):
            gain = p @ h / (h @ p @ h + 200e-9**2)
            rest = np.eye(3) - np.outer(gain, h)
            x, p = x + gain * (angle - h @ x), rest @ p @ rest.T + np.outer(gain, gain) * 200e-9**2
        found = history[i][["offset_rad", "twist_rad", "rate_rad_s"]].tolist()
        assert np.abs(found - x).max() < 1e-4 * math.sqrt(p[0, 0])
    found = history[-1][["p00", "p01", "p02", "p11", "p12", "p22"]].tolist()
    np.testing.assert_allclose(found, p[np.triu_indices(3)], rtol=1e-6)


@pytest.mark.parametrize("process_noise_Nm", [1e-12, 1e-11, 1e-8])
def test_the_linear_model_has_the_gain_at_which_the_filter_arrives(process_noise_Nm):
    loop = Loop(process_noise_Nm=process_noise_Nm)
    last = feed([0.0] * 5000 + [1e-6], loop)[-1]
    found = [last["offset_rad"] + last["twist_rad"], last["rate_rad_s"] / OMEGA, last["offset_rad"]]
    np.testing.assert_allclose(np.array(found) / 1e-6, kalman(loop)[1], rtol=1e-6)


def test_controller_is_the_published_transfer_function_behind_the_output_filter():
    angles = np.r_[np.zeros(15), np.random.default_rng(2).normal(0, 1e-6, 3000)]
    ticks = feed(angles, command=Command.LOCK)[::15]
    error_arcsec = -(ticks["offset_rad"] + ticks["twist_rad"]) * 206264.806
    raw = (
        signal.lfilter([1 + 51, -51], [1], error_arcsec)
        + signal.lfilter([0.03], [1, -1], error_arcsec)
        + signal.lfilter([0.0002], [1, -2, 1], error_arcsec)
    )
    expected_Nm = 1e-9 * signal.lfilter(*signal.bessel(2, 0.04, fs=1 / 0.6), raw)
    assert expected_Nm.std() > 1e-11
    np.testing.assert_allclose(ticks["torque_Nm"], expected_Nm, rtol=1e-7, atol=1e-17)


@pytest.mark.parametrize(
    "gradients", [(1.296e-12, -54.235e-12, 55.650e-12), (0, -5e-11, 5e-11), (-3e-12, -8e-11, 4e-11)]
)
@pytest.mark.parametrize("share", [-3, -0.99, -0.1, 0, 0.5, 0.99, 3])
def test_voltages_give_the_torque_asked_for_up_to_the_limits(gradients, share):
    loop = Loop(actuator=Actuator(*gradients))
    low_Nm, high_Nm = electrostatic_Nm(0, 64.34, gradients), electrostatic_Nm(64.34, 0, gradients)
    wanted_Nm = share * (high_Nm if share > 0 else -low_Nm)
    last = feed([0.0], loop, command=Command.LOCK, target_rad=wanted_Nm / KAPPA)[0]
    found_Nm = electrostatic_Nm(last["v1_V"], last["v2_V"], gradients)
    assert found_Nm == pytest.approx(np.clip(wanted_Nm, low_Nm, high_Nm), rel=1e-12, abs=1e-20)
    assert last["torque_Nm"] == pytest.approx(found_Nm, rel=1e-12, abs=1e-20)
    assert last["v1_V"] + last["v2_V"] == pytest.approx(64.34)
    assert last["dac1_V"] == pytest.approx(5 * (last["v1_V"] / 32.17 - 1))
    assert last["saturated_ticks"] == (abs(share) > 1)


@pytest.mark.parametrize(("frames", "tolerance"), [(1, 4e-7), (2, 2e-7), (15, 3e-8)])
def test_tick_means_are_the_integral_of_a_swing(frames, tolerance):
    time_s = np.arange(3001) * 0.04
    history = feed(7e-4 * np.sin(OMEGA * time_s + 1), Loop(frames_per_tick=frames))
    exact = -7e-4 * np.diff(np.cos(OMEGA * time_s[::frames] + 1)) / (OMEGA * 0.04 * frames)
    assert np.abs(history["mean_rad"][frames::frames] - exact).max() < tolerance * 7e-4


@pytest.mark.parametrize("lost", [1, 2, 7, 15])
def test_missing_first_frames_neither_trip_the_loop_nor_spoil_a_mean(lost):
    history = feed([math.nan] * lost + [1e-4] * 30, command=Command.LOCK, target_rad=1e-4)
    assert history["v1_V"][0] == history["v2_V"][0] == 0
    assert history["regime"][15] == Regime.LOCKED
    assert history["mean_rad"][15] == pytest.approx(1e-4, rel=1e-9)


def test_missing_frames_are_counted_and_bridged():
    angles = 7e-4 * np.sin(OMEGA * 0.04 * np.arange(1531))
    whole = feed(angles)
    angles[1503:1509] = np.nan
    gapped = feed(angles)
    assert gapped["missed"][[1500, 1515, 1530]].tolist() == [0, 6, 0]
    assert gapped["mean_rad"][1515] == pytest.approx(whole["mean_rad"][1515], abs=1e-10)


def test_a_lost_angle_ramps_the_drive_off_until_a_new_command():
    state = new_state()
    ticks = feed([0.0] * 151 + [math.nan] * 300 + [0.0] * 149, state=state, command=Command.LOCK)[
        ::15
    ]
    first = math.ceil((150 + 125) / 15)  # The first tick after five seconds without an angle.
    assert (ticks["regime"][:first] == Regime.LOCKED).all()
    assert (ticks["regime"][first:] == Regime.TRIPPED).all()
    np.testing.assert_allclose(
        ticks["v1_V"][first - 1 : first + 3], [32.17, 16.085, 0, 0], atol=0.5
    )
    assert ticks[-1][["dac1_V", "dac2_V", "torque_Nm"]].tolist() == (-5, -5, 0)
    assert feed([0.0], state=state, command=Command.LOCK)["regime"] == Regime.LOCKED


@pytest.mark.parametrize(("limit", "angle"), [(1e-3, -2e-3), (math.inf, math.inf)])
def test_one_angle_out_of_range_trips_and_is_not_believed(limit, angle):
    last = feed(
        [0.0] * 20 + [angle] + [0.0] * 10,
        replace(LOOP, angle_range_rad=limit),
        command=Command.LOCK,
    )[-1]
    assert last["regime"] == Regime.TRIPPED
    assert abs(last["offset_rad"]) < 1e-12


def test_manual_voltages_are_kept_within_the_range():
    last = feed([0.0], command=Command.MANUAL, manual1_V=500, manual2_V=-1)[0]
    assert last[["v1_V", "v2_V", "dac1_V", "dac2_V"]].tolist() == (64.34, 0, 5, -5)


@pytest.mark.parametrize("saved_at", [1, 7, 15, 608])
def test_a_restored_state_carries_on_bit_for_bit(saved_at):
    angles = np.random.default_rng(3).normal(0, 2e-7, 1000)
    angles[605:612] = np.nan
    whole = feed(angles, command=Command.LOCK, injection_Nm=1e-9, injection_Hz=0.01)
    restored = np.frombuffer(whole[saved_at - 1].tobytes(), STATE).copy()
    assert feed(angles[saved_at:], state=restored).tobytes() == whole[saved_at:].tobytes()


@pytest.mark.parametrize("bad", [{"amplitude_rad": math.nan}, {"hold_Nm": 1}, {"command": 9}])
def test_a_bad_command_changes_nothing(bad):
    state = new_state()
    with pytest.raises(ValueError, match=r"Cannot set|not a valid Command"):
        command(state, target_rad=1e-4, **bad)
    assert state.tobytes() == new_state().tobytes()
