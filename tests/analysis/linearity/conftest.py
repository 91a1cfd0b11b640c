"""A swinging pendulum and an imperfect readout, made with scipy alone."""

import numpy as np
import pytest
from scipy import signal

OMEGA = 2 * np.pi * 8.28e-3
STIFFNESS = 0.07648 * OMEGA**2


def _swing(hours, amplitude_rad=400e-6, *, step_s=0.04, noise=1.0, kicks=1.0, q=25000, seed=0):
    """Return times, true angles and the readout's noise. The noises are the published ones."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(0, 3600 * hours, step_s)
    per_frame = np.sqrt(0.04 / step_s)
    torque_Nm = 5.21e-11 * per_frame * rng.standard_normal(len(time_s))
    torque_Nm += 3.1e-14 * np.pi * np.sqrt(2 * step_s) * rng.standard_normal(len(time_s)).cumsum()
    b, a, _ = signal.cont2discrete(([OMEGA**2], [1, OMEGA / q, OMEGA**2]), step_s)
    angle_rad = signal.lfilter(b[0], a, noise * kicks * torque_Nm / STIFFNESS)
    angle_rad += amplitude_rad * np.exp(-OMEGA * time_s / 2 / q) * np.cos(OMEGA * time_s + 1)
    return time_s, angle_rad - 9e-5, noise * 200e-9 * per_frame * rng.standard_normal(len(time_s))


@pytest.fixture(scope="session")
def swing():
    return _swing
