"""The locked loop as a linear system that advances from tick to tick. It needs only numpy.

To keep the matrices well scaled, a torque is expressed as the twist that it would hold, and a rate
as the amplitude of the swing that it would start. Every signal is then in radians.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_discrete_are

from bigg.servo.loop import NNM_PER_ARCSEC, Loop

MAX_DELAY_TICKS = 20

COMMAND, DRIVE, DISTURBANCE = range(3)  # The inputs of `Model.pendulum`.
ESTIMATE, ANGLE, TORQUE = range(3)  # The outputs of `Model.closed`; the pendulum has the first two.


class System(NamedTuple):
    """x′ = a x + b u and y = c x + d u, once a tick."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: np.ndarray

    def at(self, z: np.ndarray) -> np.ndarray:
        """Return the transfer function, indexed by output, input and `z`."""
        states = np.linalg.solve(z[:, None, None] * np.eye(len(self.a)) - self.a, self.b[None])
        return np.moveaxis(self.c @ states + self.d, 0, -1)


class Model:
    """A loop whose pendulum feels `actuator_gain` times the commanded torque, `delay_s` late.

    The Kalman filter knows of neither. With `ideal_filter` the controller sees the true angle, as
    in the published analysis. `closed` has one input, a torque on the pendulum.

    >>> Model(Loop()).is_stable, Model(Loop(), actuator_gain=100).is_stable
    (True, False)
    """

    def __init__(
        self,
        loop: Loop,
        *,
        delay_s: float = 0.0,
        actuator_gain: float = 1.0,
        ideal_filter: bool = False,
    ) -> None:
        self.loop = loop
        with np.errstate(all="ignore"):  # Absurd settings overflow, and then count as unstable.
            self.frame = _frame(loop)
            pendulum = _pendulum(loop, self.frame, delay_s)
            pendulum.b[:, DRIVE] *= actuator_gain
            self.pendulum = _without_filter(pendulum) if ideal_filter else pendulum
            self.controller = _controller(loop)
            self.closed = _close(self.pendulum, self.controller)
        a = self.closed.a
        z = np.linalg.eigvals(a) if np.isfinite(a).all() else np.array([math.inf])
        self.is_stable = bool(np.abs(z).max() < 1)
        z = z[np.abs(z) > 1e-3 * min(np.abs(z).max(), 1)]  # The rest die within a tick.
        poles = np.log(np.abs(z)) / loop.tick_s + 1j * np.angle(z) / loop.tick_s
        self.poles_rad_s = np.sort_complex(poles)[::-1]  # The slowest to decay comes first.

    def frequencies_Hz(self, count: int = 1000) -> np.ndarray:
        """Return about `count` frequencies up to Nyquist's that resolve loop and resonance."""
        loop = self.loop
        top_Hz = 0.5 / loop.tick_s
        slowest_Hz = min(np.abs(self.poles_rad_s).min() / (2 * math.pi), loop.frequency_Hz, top_Hz)
        wide = np.geomspace(max(slowest_Hz / 20, 1e-9 * top_Hz), top_Hz, count * 3 // 4)
        detuning = np.geomspace(max(0.05 / loop.q, 1e-10), 0.2, count // 8)
        close = loop.frequency_Hz * (1 + np.concatenate([-detuning, detuning]))
        wide = wide[(np.abs(wide / loop.frequency_Hz - 1) > 0.201) | (wide == top_Hz)]
        return np.sort(np.concatenate([wide, close[close < top_Hz]]))

    def loop_gain(self, frequency_Hz: np.ndarray, *, injected: bool = False) -> np.ndarray:
        """Return the complex gain around the loop, cut at the actuator. It is unstable at −1.

        With `injected` the cut is before the Kalman filter is told the torque, where the step adds
        its test signal. A filter with a true model does not show there.
        """
        z = np.exp(2j * math.pi * np.asarray(frequency_Hz, float) * self.loop.tick_s)
        told, driven, _ = self.controller.at(z)[0, 0] * self.pendulum.at(z)[ESTIMATE]
        return told + driven if injected else driven / (1 + told)


def is_stable(loop: Loop, *, delay_s: float = 0.0) -> bool:
    """Tell whether the locked loop is stable as implemented, Kalman filter included.

    Parameters
    ----------
    loop
        The oscillator and its controller.
    delay_s
        From an angle to the change of torque that it causes.

    Examples
    --------
    >>> is_stable(Loop()), is_stable(Loop(kd=0))
    (True, False)
    """
    return Model(loop, delay_s=delay_s).is_stable


def _motion(loop: Loop, step_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return `Loop.motion` in the scaled units."""
    scale = np.array([1, 2 * math.pi * loop.frequency_Hz])
    f, g = loop.motion(step_s)
    return f * scale / scale[:, None], g * loop.stiffness_Nm_rad / scale


@lru_cache(maxsize=4)  # The tuner asks three times for each loop that it tries.
def kalman(loop: Loop) -> tuple[np.ndarray, np.ndarray]:
    """Return the Kalman filter's transition over a frame and its steady gain.

    Its states here are angle, rate and offset.
    """
    f, g = _motion(loop, loop.frame_s)
    transition = np.block([[f, g[:, None]], [np.array([0, 0, 1])]])
    ratio = loop.process_noise_Nm / loop.stiffness_Nm_rad / loop.angle_noise_rad
    seen, stirred = np.eye(3, 1), np.diag([0, 0, ratio * ratio])
    try:
        covariance = solve_discrete_are(transition.T, seen, stirred, np.eye(1))
    except ValueError:  # Absurd noises give no filter, and the loop then counts as unstable.
        return transition, np.full(3, math.nan)
    return transition, covariance[0] / (covariance[0, 0] + 1)


def _frame(loop: Loop, late_s: float = 0.0) -> np.ndarray:
    """Return the matrix that advances one frame, in which the drive changes after `late_s`.

    It acts on the pendulum's angle and rate, the three Kalman states, and four inputs that it
    holds: the command that the filter is told, the old and the new drive, and a disturbance.
    """
    f, g = _motion(loop, loop.frame_s)
    new = _motion(loop, loop.frame_s - late_s)[1]
    transition, gain = kalman(loop)
    m = np.eye(9)
    m[:2, :2], m[:2, 6], m[:2, 7], m[:2, 8] = f, g - new, new, g
    m[2:5, 2:5], m[2:4, 5] = transition, g
    m[2:5] += np.outer(gain, m[0] - m[2])
    return m


def _pendulum(loop: Loop, frame: np.ndarray, delay_s: float) -> System:
    """Return the pendulum with its Kalman filter, over a tick.

    The first five states are those of `_frame`; the rest are drives on their way.
    """
    if not 0 <= delay_s <= MAX_DELAY_TICKS * loop.tick_s:
        raise ValueError(
            f"A delay of {delay_s:g} s cannot be modelled; give one from 0 to "
            f"{MAX_DELAY_TICKS * loop.tick_s:g} s, which is {MAX_DELAY_TICKS} ticks."
        )
    frames, late_s = divmod(delay_s, loop.frame_s)
    ticks, frames = divmod(int(frames), loop.frames_per_tick)
    power = np.linalg.matrix_power
    m = power(frame, loop.frames_per_tick - frames - (late_s > 0))
    if late_s:
        m = m @ _frame(loop, late_s)
    if frames:
        m = m @ power(_frame(loop, loop.frame_s), frames)

    size = 5 + ticks + (frames > 0 or late_s > 0)
    ab = np.zeros((size, size + 3))
    drives = [size + DRIVE, *range(5, size)]  # The columns of the drives, newest first.
    ab[:5, :5], ab[:5, size + COMMAND], ab[:5, size + DISTURBANCE] = m[:5, :5], m[:5, 5], m[:5, 8]
    ab[:5, drives[ticks]] += m[:5, 7]
    ab[:5, drives[-1]] += m[:5, 6]
    ab[drives[1:], drives[:-1]] = 1
    return System(ab[:, :size], ab[:, size:], np.eye(size)[[2, 0]], np.zeros((2, 3)))


def _without_filter(pendulum: System) -> System:
    kept = np.delete(np.arange(len(pendulum.a)), [2, 3, 4])
    a, b, c, d = pendulum
    return System(a[np.ix_(kept, kept)], b[kept], c[[ANGLE, ANGLE]][:, kept], d)


def _controller(loop: Loop) -> System:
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


def _close(pendulum: System, law: System) -> System:
    estimate = pendulum.c[[ESTIMATE]]
    torque = np.hstack([-law.d @ estimate, law.c])
    size, more = len(pendulum.a), len(law.a)
    a = np.block([[pendulum.a, np.zeros((size, more))], [-law.b @ estimate, law.a]])
    a[:size] += (pendulum.b[:, [COMMAND]] + pendulum.b[:, [DRIVE]]) @ torque
    b = np.vstack([pendulum.b[:, [DISTURBANCE]], np.zeros((more, 1))])
    c = np.vstack([np.hstack([pendulum.c, np.zeros((2, more))]), torque])
    return System(a, b, c, np.zeros((3, 1)))
