"""The twin's compiled core: the pendulum from frame to frame, alone or with the servo around it.

`w` is a `WORLD` record. Its angle is the true φ, from the free equilibrium with no gravity torque.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from bigg.core.config.twin import MOST_PERIODIC
from bigg.devices.runtime.rows import close_tick, open_tick
from bigg.servo import step
from bigg.servo.caching import compiled_with

_FLOATS = (
    # The pendulum, at its latest frame.
    *("time_s", "angle_rad", "rate_rad_s", "walk_Nm", "reading_rad", "torque_Nm"),
    *("f00", "f01", "f10", "f11", "g0", "g1", "start_s", "frame_s", "drift_Nm_s"),
    *("angle_noise_rad", "torque_noise_Nm", "walk_step_Nm"),
    # The carousel: `gravity` tabulates its torque evenly over the latest move.
    *("move_start_s", "move_end_s"),
    # The autocollimator.
    *("angle_gain", "angle_cubic", "zero_rad", "beam_lost"),
    # The electrodes. Their torque is (pull + pull_slope × angle) × (1 + gradient_drift × time).
    *("pull_Nm", "pull_slope_Nm_rad", "gradient_drift", "contact_V", "alpha_rad"),
    *("dac_step_V", "dac_frozen", "bias_gain"),
    # The surroundings, which `Surroundings` sets. Speeds are in units of a whole move in 60 s.
    *("applied_Nm", "motor_K", "heater_K", "moving_K", "cooling_share", "heat_Nm_K"),
    *("move_speed", "speed", "mode_leak_rad"),
    # The motion is noted in `notes` at even times, for a series of the bridge's readings.
    *("next_note_s", "note_every_s"),
)
MOVE_NODES = 65
NOISE_FRAMES = 1 << 15  # Noise is drawn for so many frames at once,
SLOW_FRAMES = 32  # and what changes slowly is held for so many.
MOST_NOTES = 512
TWIST_POWERS = 7
WORLD = np.dtype(
    [(name, "f8") for name in _FLOATS]
    + [(name, "i8") for name in ("frames", "noise_used", "frames_kept", "ticks_kept")]
    + [(name, "i8") for name in ("is_troubled", "periodic_count", "notes_kept")]
    + [(name, "c16") for name in ("mode_rad", "mode_turn")]  # The pendulum mode, as a phasor.
    # By channel.
    + [(name, "f8", 2) for name in ("dac_V", "rest_V", "slope", "driven", "cable_gain")]
    + [("bridge_V", "f8", 3)]  # By electrode.
    + [(name, "f8", 3) for name in ("k", "curvature")]  # By pair.
    + [("gravity_Nm", "f8", MOVE_NODES)]
    + [("twist_Nm", "f8", TWIST_POWERS)]  # What gravity gains with φ, φ² and so on.
    + [(name, "f8", NOISE_FRAMES // SLOW_FRAMES) for name in ("slow_Nm", "gradient_change")]
    + [("periodic", "f8", (MOST_PERIODIC, 3))]  # Amplitude, 2π / period and phase.
    + [("notes", "f8", (MOST_NOTES, 4))]  # The latest frame's time, angle, rate and torque.
)

compiled = njit(cache=True, error_model="numpy", forceinline=True)


@compiled
def drive_V(w: Any, channel: int) -> float:
    """Return the rms voltage after a transformer."""
    return abs(w.rest_V[channel] + w.slope[channel] * w.dac_V[channel])


@compiled
def energise(w: Any) -> None:
    """Work out the electrodes' torque, +½ Σ (dC/dφ) ⟨ΔV²⟩, after any voltage has changed."""
    v1 = w.driven[0] * w.cable_gain[0] * drive_V(w, 0) + w.bridge_V[0]
    v2 = w.driven[1] * w.cable_gain[1] * drive_V(w, 1) + w.bridge_V[1]
    squares = (
        v1 * v1 + v2 * v2 - 2 * v1 * v2 * math.cos(w.alpha_rad),
        (v1 - w.bridge_V[2]) ** 2 + w.contact_V**2,
        (v2 - w.bridge_V[2]) ** 2 + w.contact_V**2,
    )
    w.pull_Nm = w.pull_slope_Nm_rad = 0.0
    for pair in range(3):  # dC/dφ = −k + curvature × φ.
        w.pull_Nm -= w.k[pair] * squares[pair] / 2
        w.pull_slope_Nm_rad += w.curvature[pair] * squares[pair] / 2
    w.pull_Nm *= w.bias_gain
    w.pull_slope_Nm_rad *= w.bias_gain


@compiled
def _step_surroundings(w: Any, middle_s: float, pull_Nm: float) -> float:
    """Step the motor's heat and the pendulum mode by a frame, and return the torque to add."""
    speed = w.move_speed if w.move_start_s <= middle_s < w.move_end_s else 0.0
    w.mode_rad = (w.mode_rad + w.mode_leak_rad * (speed - w.speed)) * w.mode_turn
    w.speed = speed
    steady_K = w.heater_K + (w.moving_K if speed else 0.0)
    w.motor_K += (steady_K - w.motor_K) * w.cooling_share
    i = w.noise_used // SLOW_FRAMES
    return w.applied_Nm + w.heat_Nm_K * w.motor_K + w.slow_Nm[i] + pull_Nm * w.gradient_change[i]


@compiled
def _readout_error_rad(w: Any, seen_rad: float) -> float:
    """Return what the pendulum mode and the periodic errors add to an angle."""
    error_rad = w.mode_rad.imag
    for n in range(w.periodic_count):
        error_rad += w.periodic[n, 0] * math.sin(w.periodic[n, 1] * seen_rad + w.periodic[n, 2])
    return error_rad


@compiled
def _next_frame(w: Any, noise: np.ndarray, until_s: float) -> bool:
    """Step the pendulum to its next frame, unless that is later or the noise has run out."""
    time_s = w.start_s + (w.frames + 1) * w.frame_s
    if time_s > until_s or w.noise_used == len(noise):
        return False
    while w.next_note_s < time_s and w.notes_kept < MOST_NOTES:
        note = w.notes[w.notes_kept]
        note[0], note[1], note[2], note[3] = w.time_s, w.angle_rad, w.rate_rad_s, w.torque_Nm
        w.notes_kept += 1
        w.next_note_s += w.note_every_s
    middle_s = time_s - w.frame_s / 2
    gravity_Nm = w.gravity_Nm[MOVE_NODES - 1]
    if max(middle_s, w.move_start_s) < w.move_end_s:
        at = (
            (MOVE_NODES - 1) * max(middle_s - w.move_start_s, 0.0) / (w.move_end_s - w.move_start_s)
        )
        node = min(int(at), MOVE_NODES - 2)
        gravity_Nm = w.gravity_Nm[node] + (at - node) * (
            w.gravity_Nm[node + 1] - w.gravity_Nm[node]
        )
    angle, rate, i = w.angle_rad, w.rate_rad_s, w.noise_used
    pull_Nm = w.pull_Nm + w.pull_slope_Nm_rad * (angle + rate * w.frame_s / 2)
    # A torque that is held for the frame acts as one that follows the swing, if it is taken here.
    twist = angle + rate * w.frame_s / 2 + ((w.f00 - 1) * angle + w.g0 * w.torque_Nm) / 6
    gain_Nm = 0.0
    for power in range(TWIST_POWERS - 1, -1, -1):
        gain_Nm = (gain_Nm + w.twist_Nm[power]) * twist
    w.walk_Nm += w.walk_step_Nm * noise[i, 0]
    w.torque_Nm = gravity_Nm + gain_Nm + pull_Nm * (1 + w.gradient_drift * middle_s)
    w.torque_Nm += w.drift_Nm_s * middle_s + w.walk_Nm
    if w.is_troubled:
        w.torque_Nm += _step_surroundings(w, middle_s, pull_Nm)
    torque_Nm = w.torque_Nm + w.torque_noise_Nm * noise[i, 1]
    w.angle_rad = x = w.f00 * angle + w.f01 * rate + w.g0 * torque_Nm
    w.rate_rad_s = w.f10 * angle + w.f11 * rate + w.g1 * torque_Nm
    reading = w.zero_rad + x * (w.angle_gain + w.angle_cubic * x * x)
    if w.is_troubled:
        reading += _readout_error_rad(w, reading)
    w.reading_rad = math.nan if w.beam_lost else reading + w.angle_noise_rad * noise[i, 2]
    w.time_s = time_s
    w.frames += 1
    w.noise_used += 1
    return True


@compiled
def run_open(world: np.ndarray, noise: np.ndarray, until_s: float) -> bool:
    """Step the pendulum up to `until_s`. Return True if the noise has run out."""
    while _next_frame(world[0], noise, until_s):
        pass
    return bool(world[0].noise_used == len(noise))


@compiled_with(step, open_tick, error_model="numpy")
def run_closed(
    world: np.ndarray,
    noise: np.ndarray,
    until_s: float,
    parameters: np.ndarray,
    state: np.ndarray,
    frames: np.ndarray,
    ticks: np.ndarray,
) -> bool:
    """Like `run_open`, with the servo closing the loop; also True if `frames` is full.

    The row after the last finished tick is the one in progress. Its voltages are the true ones.
    """
    w, p, s = world[0], parameters[0], state[0]
    while w.frames_kept < len(frames) and _next_frame(w, noise, until_s):
        frame = frames[w.frames_kept]
        frame.time_s, frame.angle_rad = w.time_s, w.reading_rad
        frame.valid = abs(w.reading_rad) <= p.angle_range
        w.frames_kept += 1
        if not step(p, s, w.reading_rad):
            continue
        if s.ticks > 1:
            close_tick(ticks[w.ticks_kept], p, s, w.time_s)
            w.ticks_kept += 1
        if not w.dac_frozen:
            for channel, volts in enumerate((s.dac1_V, s.dac2_V)):
                lsb = w.dac_step_V
                w.dac_V[channel] = np.rint(volts / lsb) * lsb if lsb else volts
            energise(w)
        row = ticks[w.ticks_kept]
        open_tick(row, s, w.time_s)
        row.v1_V, row.v2_V, row.alpha_rad = drive_V(w, 0), drive_V(w, 1), w.alpha_rad
    return bool(w.frames_kept == len(frames) or w.noise_used == len(noise))
