"""The locked loop as a linear system that advances from tick to tick. It needs only numpy.

To keep the matrices well scaled, a torque is expressed as the twist that it would hold, and a rate
as the amplitude of the swing that it would start. Every signal is then in radians.
"""

import math
from typing import NamedTuple

import numpy as np

from bigg.servo.loop import NNM_PER_ARCSEC, Loop

MAX_DELAY_TICKS = 20

# The inputs and outputs of `sensed_pendulum`. `closed_loop` has the same outputs, and the command.
COMMAND, DRIVE, DISTURBANCE = range(3)
ESTIMATE, ANGLE, TORQUE = range(3)


class System(NamedTuple):
    """x′ = a x + b u and y = c x + d u, once a tick."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray


def is_stable(loop: Loop, *, delay_s: float = 0.0, actuator_gain: float = 1.0) -> bool:
    """Tell whether the locked loop is stable as implemented, Kalman filter included.

    The pendulum feels `actuator_gain` times the commanded torque, `delay_s` late.
    """
    with np.errstate(all="ignore"):
        a = closed_loop(sensed_pendulum(loop, delay_s), controller(loop), actuator_gain).a
    return bool(np.isfinite(a).all() and np.abs(np.linalg.eigvals(a)).max() < 1)


def motion(loop: Loop, step_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return `Loop.motion` in the scaled units."""
    scale = np.array([1, 2 * math.pi * loop.frequency_Hz])
    f, g = loop.motion(step_s)
    return f * scale / scale[:, None], g * loop.stiffness_Nm_rad / scale


def kalman(loop: Loop) -> tuple[np.ndarray, np.ndarray]:
    """Return the Kalman filter's transition over a frame and its steady gain.

    Its states here are angle, rate and offset. The Riccati equation is solved by doubling.
    """
    f, g = motion(loop, loop.frame_s)
    transition = np.block([[f, g[:, None]], [np.array([0, 0, 1])]])
    ratio = loop.process_noise_Nm / loop.stiffness_Nm_rad / loop.angle_noise_rad
    a, seen, covariance = transition.T, np.diag([1.0, 0, 0]), np.diag([0, 0, ratio * ratio])
    for _ in range(64):
        w = np.linalg.inv(np.eye(3) + seen @ covariance)
        a, seen, covariance = (
            a @ w @ a,
            seen + a @ w @ seen @ a.T,
            covariance + a.T @ covariance @ w @ a,
        )
        if not np.abs(a).max() > 1e-15:
            break
    return transition, covariance[0] / (covariance[0, 0] + 1)


def frame(loop: Loop, late_s: float = 0.0) -> np.ndarray:
    """Return the matrix that advances one frame, in which the drive changes after `late_s`.

    It acts on the pendulum's angle and rate, the three Kalman states, and four inputs that it
    holds: the command that the filter is told, the old and the new drive, and a disturbance.
    """
    f, g = motion(loop, loop.frame_s)
    new = motion(loop, loop.frame_s - late_s)[1]
    transition, gain = kalman(loop)
    m = np.eye(9)
    m[:2, :2], m[:2, 6], m[:2, 7], m[:2, 8] = f, g - new, new, g
    m[2:5, 2:5], m[2:4, 5] = transition, g
    m[2:5] += np.outer(gain, m[0] - m[2])
    return m


def sensed_pendulum(loop: Loop, delay_s: float = 0.0) -> System:
    """Return the pendulum with its Kalman filter, which knows nothing of the drive's delay.

    The first five states are those of `frame`; the rest are drives on their way.
    """
    if not 0 <= delay_s <= MAX_DELAY_TICKS * loop.tick_s:
        raise ValueError(
            f"A delay of {delay_s:g} s cannot be modelled; give one from 0 to "
            f"{MAX_DELAY_TICKS * loop.tick_s:g} s, which is {MAX_DELAY_TICKS} ticks."
        )
    frames, late_s = divmod(delay_s, loop.frame_s)
    ticks, frames = divmod(int(frames), loop.frames_per_tick)
    power = np.linalg.matrix_power
    m = power(frame(loop), loop.frames_per_tick - frames - (late_s > 0))
    if late_s:
        m = m @ frame(loop, late_s)
    if frames:
        m = m @ power(frame(loop, loop.frame_s), frames)

    size = 5 + ticks + (frames > 0 or late_s > 0)
    ab = np.zeros((size, size + 3))
    drives = [size + DRIVE, *range(5, size)]  # The columns of the drives, newest first.
    ab[:5, :5], ab[:5, size + COMMAND], ab[:5, size + DISTURBANCE] = m[:5, :5], m[:5, 5], m[:5, 8]
    ab[:5, drives[ticks]] += m[:5, 7]
    ab[:5, drives[-1]] += m[:5, 6]
    ab[drives[1:], drives[:-1]] = 1
    return System(ab[:, :size], ab[:, size:], np.eye(size)[[2, 0]], np.zeros((2, 3)))


def controller(loop: Loop) -> System:
    """Return the controller and its output filter, from error to torque, without idle states."""
    kp, kd, ki, kii = (
        gain * NNM_PER_ARCSEC / loop.stiffness_Nm_rad
        for gain in (loop.kp, loop.kd, loop.ki, loop.kii)
    )
    b0, b1, b2, a1, a2 = loop.bessel(loop.output_filter_Hz)
    previous, total, hold, z1, z2, error = np.eye(6)
    total = total + error
    hold = hold + kii * total
    raw = kp * error + kd * (error - previous) + ki * total + hold
    out = b0 * raw + z1
    rows = np.array([error, total, hold, b1 * raw - a1 * out + z2, b2 * raw - a2 * out])
    kept = np.flatnonzero([kd, ki or kii, kii, loop.output_filter_Hz, loop.output_filter_Hz])
    return System(rows[np.ix_(kept, kept)], rows[kept, 5:], out[None, kept], out[None, 5:])


def closed_loop(pendulum: System, law: System, actuator_gain: float = 1.0) -> System:
    """Join `sensed_pendulum` and `controller`. The one input is the disturbance."""
    estimate = pendulum.c[[ESTIMATE]]
    torque = np.hstack([-law.d @ estimate, law.c])
    size, more = len(pendulum.a), len(law.a)
    a = np.block([[pendulum.a, np.zeros((size, more))], [-law.b @ estimate, law.a]])
    a[:size] += (pendulum.b[:, [COMMAND]] + actuator_gain * pendulum.b[:, [DRIVE]]) @ torque
    b = np.vstack([pendulum.b[:, [DISTURBANCE]], np.zeros((more, 1))])
    c = np.vstack([np.hstack([pendulum.c, np.zeros((2, more))]), torque])
    return System(a, b, c, np.zeros((3, 1)))
