"""The stiffness that the masses add to a pendulum which swings through a finite angle."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

LEAST_REACH_RAD = 1e-3
"""The slope over a smaller angle would lose digits."""

_LEAST_DEGREE = 7
_DEGREES_PER_RAD = 20  # Near sources give the torque harmonics of about this order.


def twist_series(
    torques_at: Callable[[tuple[float, ...]], np.ndarray], angle_deg: float, reach_rad: float
) -> Chebyshev:
    """Return the torque against the pendulum's angle, within ±`reach_rad`.

    `torques_at` gives it for the pendulum at 0 and the carousel at several angles, in degrees.
    """
    degree = _LEAST_DEGREE + int(_DEGREES_PER_RAD * reach_rad)
    return Chebyshev.interpolate(
        lambda twist_rad: torques_at(tuple(angle_deg - np.degrees(twist_rad))),
        degree,
        [-reach_rad, reach_rad],
    )


def swept_torque(torque: Chebyshev, centre_rad: float, amplitude_rad: np.ndarray) -> np.ndarray:
    """Return the mean of the torque over a swing of each amplitude."""
    phase = math.pi * (np.arange(len(torque)) + 0.5) / len(torque)
    return torque(centre_rad + np.multiply.outer(amplitude_rad, np.cos(phase))).mean(axis=-1)


def swept_stiffness(torque: Chebyshev, centre_rad: float, amplitude_rad: np.ndarray) -> np.ndarray:
    """Return the stiffness that sets the frequency of a swing of each amplitude.

    It is the part of the restoring torque that is in phase with the swing, over the amplitude.
    """
    phase = math.pi * (np.arange(len(torque)) + 0.5) / len(torque)
    slopes = torque.deriv()(centre_rad + np.multiply.outer(amplitude_rad, np.cos(phase)))
    return -2 * np.mean(slopes * np.sin(phase) ** 2, axis=-1)
