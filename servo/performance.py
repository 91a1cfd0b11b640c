"""How fast a linear loop settles, and how much noise it adds to that of a dwell."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from bigg.servo.linear import ANGLE, TORQUE, Model, kalman

SAMPLES = 4096  # Of a transient. A longer one is sampled every few ticks.


@dataclass(frozen=True)
class Conditions:
    """What a loop has to work with. The defaults are those of the published balance.

    Each parameter is described under its field.

    >>> Conditions(dwell_s=600, window_s=300).move_s
    60.0
    """

    delay_s: float = 0.0
    """From an angle to the change of torque that it causes."""
    move_s: float = 60.0
    """The outside torque changes along half a cosine of this length; 0 for a step."""
    dwell_s: float = 1800.0
    """From one such change to the next."""
    window_s: float = 1140.0
    """The part of a dwell over which the torque is averaged."""
    angle_noise_rad: float | None = None
    """Of one frame. Default: what the Kalman filter assumes."""
    torque_noise_Nm: float = 5.21e-11
    """White, in one frame."""
    torque_walk: float = 3.1e-14
    """The random walk of the torque: its one-sided amplitude density times f, in N m √Hz."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 0 <= value < math.inf:
                raise ValueError(f"{name} is {value}; give 0 or a positive number.")
        if not 0 < self.window_s <= self.dwell_s:
            raise ValueError(
                f"A dwell of {self.dwell_s:g} s cannot be averaged for {self.window_s:g} s; "
                "leave some of it after the move and the settling."
            )


@dataclass(frozen=True)
class Densities:
    """The noise of dwells: white noise of the angle and of the torque, and a random walk."""

    angle_rad2_s: float
    """A mean of the angle over T seconds has this variance over T."""
    torque_Nm2_s: float
    """Likewise for the torque."""
    walk_Nm2_per_s: float
    """The variance of the torque's walk grows by this each second."""

    @classmethod
    def of(cls, frame_s: float, angle_rad: float, torque_Nm: float, torque_walk: float) -> Self:
        """Convert from the noise in one frame, and the walk's one-sided density times f."""
        return cls(angle_rad**2 * frame_s, torque_Nm**2 * frame_s, 2 * (math.pi * torque_walk) ** 2)

    def white_Nm2_s(self, stiffness_Nm_rad: float, angle_gain: float = 1.0) -> float:
        """Return the white noise of a measured torque, in which the angle's enters as κ φ."""
        return self.torque_Nm2_s + stiffness_Nm_rad**2 * self.angle_rad2_s * angle_gain

    def shaking_Nm2_s(self, omega_rad_s: float) -> float:
        """Return the white noise that would shake a pendulum of this frequency as much."""
        return self.torque_Nm2_s + self.walk_Nm2_per_s / omega_rad_s**2


def walk_covariance_s(apart_s: np.ndarray, span_s: np.ndarray | float) -> np.ndarray:
    """Return the covariance of two means of a unit walk, whose middles are so far apart.

    They are one mean or do not overlap. It holds in sums whose weights add up to 0.
    """
    return -np.where(apart_s == 0, span_s / 3, np.abs(apart_s)) / 2


class Transient(NamedTuple):
    """The response to a change of the outside torque by 1 N m, from the start of the move."""

    time_s: np.ndarray
    angle_rad: np.ndarray
    drive_Nm: np.ndarray  # Ends at −1 if the loop has an integrator.

    def settling_s(self, tolerance: float) -> float:
        """Return when the drive comes within this fraction of the change for good, if ever."""
        last = np.flatnonzero(~(np.abs(self.drive_Nm + 1) <= tolerance))[-1]
        return float(self.time_s[last + 1]) if last + 1 < self.time_s.size else math.inf


class Noise(NamedTuple):
    """Standard deviations in the locked loop."""

    drive_Nm: float  # From tick to tick, apart from following the random walk.
    angle_rad: float  # Of the pendulum itself.
    floor_Nm: float  # Of a three-dwell torque difference, were the pendulum held quite still.
    added_Nm: float  # What the loop adds to that, in quadrature.

    @property
    def scatter_Nm(self) -> float:
        return math.hypot(self.floor_Nm, self.added_Nm)

    @property
    def excess(self) -> float:
        """The fraction by which the loop raises the scatter of a torque difference."""
        return self.scatter_Nm / self.floor_Nm - 1 if self.floor_Nm else 0.0


def transient(model: Model, move_s: float) -> Transient:
    """Return the response until it has died away, or, if it grows, for long enough to show that."""
    a, b, c, _ = model.closed
    tick_s, size = model.loop.tick_s, len(a)
    moving = max(round(move_s / tick_s), 1)
    lifetime = 1 / max(abs(model.poles_rad_s[0].real) * tick_s, 1e-12)
    after = math.ceil((25 if model.is_stable else 5) * lifetime)

    # Three more states make the torque: a constant, and a phasor that turns by half a circle.
    turn = math.pi / moving
    m = np.eye(size + 3)
    m[:size, :size], m[:size, size : size + 2] = a, b * [0.5, -0.5]
    m[-2:, -2:] = [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
    start = np.r_[np.zeros(size), 1, math.cos(turn / 2), math.sin(turn / 2)]
    if moving == 1:
        start[-3:] = 2, 0, 0
    with np.errstate(all="ignore"):
        early_ticks, early = _sample(m, start, moving)
        start = np.r_[(np.linalg.matrix_power(m, moving) @ start)[:size], 2, 0, 0]
        late_ticks, late = _sample(m, start, after + 10)
        outputs = c @ np.hstack([early, late])[:size]
    time_s = np.r_[early_ticks, moving + late_ticks] * tick_s
    return Transient(time_s, outputs[ANGLE] / model.loop.stiffness_Nm_rad, outputs[TORQUE])


def noise(model: Model, conditions: Conditions) -> Noise:
    """Return the noise of a stable loop with its Kalman filter.

    The mean of κφ less the drive over a window is the outside torque, less the pendulum's gain of
    angular momentum divided by the window. That momentum at both ends is all that a loop adds, if
    it settles within a dwell.
    """
    loop, (a, _, c, _) = model.loop, model.closed
    stiffness = loop.stiffness_Nm_rad
    angle_rad, torque_Nm = conditions.angle_noise_rad, conditions.torque_noise_Nm
    angle_rad = loop.angle_noise_rad if angle_rad is None else angle_rad

    by_angle = np.r_[0, 0, kalman(loop)[1]] * angle_rad
    by_torque = model.frame[:5, 8] * torque_Nm / stiffness
    kicks = np.column_stack([by_angle, by_torque])
    in_tick = np.zeros_like(a)
    in_tick[:5, :5] = _accumulate(model.frame[:5, :5], kicks @ kicks.T, loop.frames_per_tick)
    lifetime = 1 / abs(model.poles_rad_s[0].real * loop.tick_s)
    covariance = _accumulate(a, in_tick, 2 ** math.ceil(math.log2(10 * lifetime + 32)))
    deviation = np.sqrt(np.abs(np.diag(c @ covariance @ c.T)))
    momentum = math.sqrt(abs(covariance[1, 1])) * stiffness / (2 * math.pi * loop.frequency_Hz)

    window_s, weights = conditions.window_s, np.array([-0.5, 1, -0.5])  # Of a difference's dwells.
    levels = Densities.of(loop.frame_s, angle_rad, torque_Nm, conditions.torque_walk)
    apart_s = np.subtract.outer(np.arange(3), np.arange(3)) * conditions.dwell_s
    floor = levels.white_Nm2_s(stiffness) / window_s * np.eye(3)
    floor += levels.walk_Nm2_per_s * walk_covariance_s(apart_s, window_s)
    return Noise(
        drive_Nm=float(deviation[TORQUE]) * stiffness,
        angle_rad=float(deviation[ANGLE]),
        floor_Nm=math.sqrt(weights @ floor @ weights),
        added_Nm=math.sqrt(2 * weights @ weights) * momentum / window_s,
    )


def _sample(a: np.ndarray, start: np.ndarray, ticks: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `SAMPLES` evenly spaced k below `ticks`, and aᵏ `start` for each."""
    stride = math.ceil(ticks / SAMPLES)
    taken = np.arange(0, ticks, stride)
    states, leap = start[:, None], np.linalg.matrix_power(a, stride)
    while states.shape[1] < taken.size:
        states, leap = np.hstack([states, leap @ states]), leap @ leap
    return taken, states[:, : taken.size]


def _accumulate(a: np.ndarray, covariance: np.ndarray, steps: int) -> np.ndarray:
    """Return the covariance after `steps` steps that each add `covariance`, by doubling."""
    total = np.zeros_like(covariance)
    while steps:
        if steps % 2:
            total = a @ total @ a.T + covariance
        a, covariance, steps = a @ a, a @ covariance @ a.T + covariance, steps // 2
    return total
