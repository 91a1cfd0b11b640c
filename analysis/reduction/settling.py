"""The error of the mean estimator when the servo has not settled, as foreseen and as seen.

The mean leaves out I φ''. That is the same after every move, so it never shows as scatter.
"""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from bigg.core.config import Config
from bigg.core.config.budget import Input
from bigg.core.doubts import Doubt
from bigg.core.loop import configured_loop
from bigg.servo import Loop
from bigg.servo.linear import ANGLE, TORQUE, Model
from bigg.servo.performance import transient

SETTLED_PERIODS = 100  # In a longer dwell, the transient counts for nothing.
SMALLEST_CORRECTED = 2e-6
# Both estimates lie within 21 % of the real error, on a twin without noise.
CORRECTION = Input(u=0.2, source="the estimate of the servo's ringing")

_MOST_TICKS = 50_000  # The model takes 5 kB for each.
_COSTLY = 1e-5  # An uncertainty that shows in G's.
_FALSE_ALARMS = 1e-4


def periodic_response(config: Config) -> np.ndarray:
    """Return κ φ and the drive in each tick of a stay, as gravity alternates from −1 to +1."""
    schedule = config.schedule
    n, moving = (round(each / config.tick_s) for each in (schedule.dwell, schedule.move))
    return _response(configured_loop(config), n, max(moving, 1))[:, moving:]


@lru_cache(maxsize=64)
def _response(loop: Loop, ticks: int, moving: int) -> np.ndarray:
    half = -np.cos(math.pi * np.minimum((np.arange(ticks) + 0.5) / moving, 1))
    gravity = np.fft.rfft(np.concatenate([half, -half]))
    z = np.exp(1j * math.pi * np.arange(len(gravity)) / ticks)
    return np.fft.irfft(Model(loop).closed.at(z)[[ANGLE, TORQUE], 0] * gravity)[:, :ticks]


def foreseen_error(config: Config, settle_s: float) -> float:
    """Return the relative error of ΔN that the loop's linear model gives the mean estimator."""
    if config.schedule.dwell > min(SETTLED_PERIODS * config.period_s, _MOST_TICKS * config.tick_s):
        return 0.0
    angle, drive = periodic_response(config)[:, round(settle_s / config.tick_s) :]
    if len(angle) < 2:
        return 0.0
    # The angle is that at the start of a tick, and the drive is held through it.
    return float(np.mean((angle[:-1] + angle[1:]) / 2 - drive[:-1]) - 1)


def settling_s(config: Config) -> float:
    """Return how long after a move the drive has settled, in whole seconds."""
    model = Model(configured_loop(config), delay_s=config.servo.frame_time)
    after_s = transient(model, config.schedule.move).settling_s(_COSTLY) - config.schedule.move
    return math.ceil(np.clip(after_s, 0, SETTLED_PERIODS * config.period_s))


def mean_acceleration_rad_s2(angle_rad: np.ndarray, tick_s: float, period_s: float) -> float:
    """Return the mean of φ'', from the slopes of parabolas through the two ends."""
    count = min(max(round(period_s / 8 / tick_s), 3), len(angle_rad) // 2)
    slope = np.linalg.pinv(np.vander(np.arange(count) + 0.5, 3))[1]
    twist_rad = angle_rad - angle_rad[0]
    change = slope @ (twist_rad[:count] + twist_rad[::-1][:count])
    return float(-change / tick_s**2 / len(angle_rad))


def seen_error(missed_Nm: np.ndarray, weight: np.ndarray, torque_Nm: float) -> float:
    """Return the relative error of ΔN from each dwell's I φ''; 0 if that may be noise."""
    signed_Nm = (np.sign(weight) * missed_Nm)[weight != 0]
    u_Nm = signed_Nm.std(ddof=1) / math.sqrt(len(signed_Nm))
    is_clear = abs(signed_Nm.mean()) > u_Nm * stdtrit(len(signed_Nm) - 1, 1 - _FALSE_ALARMS / 2)
    return float(-weight @ missed_Nm / torque_Nm) if is_clear and torque_Nm else 0.0


def settling_doubts(error: float, settle_s: float) -> Iterator[Doubt]:
    """Doubt a relative `error` whose correction costs much."""
    if abs(error) * CORRECTION.u > _COSTLY:
        yield Doubt(
            "unsettled",
            f"The servo has not settled {settle_s:g} s after a move, which puts the mean "
            f"estimator's G about {abs(error) * 1e6:.0f} ppm too {'high' if error > 0 else 'low'}. "
            f"That is corrected, but only to {CORRECTION.u:.0%}.",
            "Lengthen schedule.settle, or use the balance estimator.",
        )
