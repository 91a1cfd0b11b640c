"""The noise model of dwells: white noise of the angle and of the torque, and a random walk."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np


@dataclass(frozen=True)
class Densities:
    """The level of each kind of noise."""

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
