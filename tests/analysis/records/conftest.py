import math

import numpy as np
import pytest
from scipy.linalg import expm


@pytest.fixture
def swing():
    """Give the motion of a pendulum whose undamped period is 100 s, in steps of 0.25 s."""

    def move(time_s, q=10, start=(1, 0), equilibrium=lambda t: 0, meddle=lambda t, x, v: (x, v)):
        omega = 2 * math.pi / 100
        (a, b), (c, d) = expm(0.25 * np.array([[0, 1], [-(omega**2), -omega / q]])).tolist()
        fine_s, angles = np.arange(0, time_s[-1] + 1, 0.25), []
        x, v = start[0], start[1] * omega
        for t in fine_s.tolist():
            x, v = meddle(t, x, v)
            angles.append(x)
            rest = equilibrium(t + 0.125)
            x, v = rest + a * (x - rest) + b * v, c * (x - rest) + d * v
        return np.interp(time_s, fine_s, angles)

    return move
