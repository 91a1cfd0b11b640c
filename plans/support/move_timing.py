"""When to move the masses in Cavendish mode."""

import math

import numpy as np

from bigg.core.config import Config
from bigg.core.loop import configured_loop

_ROUGH_G = 6.67e-11  # Only to foresee the kick of a move; no result depends on it.


def quiet_delay_s(swing_rad: complex, torque_per_G: np.ndarray, config: Config) -> float:
    """Return the shortest wait after which a move leaves the swing near its wanted amplitude.

    The twist is now the real part of `swing_rad` e^(iωt), and `torque_per_G` is sampled evenly
    along the move. Each shift of the equilibrium subtracts itself from the swing, at its own phase.
    """
    omega = 2 * math.pi * config.pendulum.frequency
    shifts_rad = np.diff(_ROUGH_G * torque_per_G) / configured_loop(config).stiffness_Nm_rad
    moments_s = (np.arange(len(shifts_rad)) + 0.5) / len(shifts_rad) * config.schedule.move
    kick_rad = shifts_rad @ np.exp(-1j * omega * moments_s)
    delays_s = np.linspace(0, config.period_s, 360, endpoint=False)
    wanted_rad = config.swing.cavendish_amplitude
    misses_rad = np.abs(np.abs(swing_rad * np.exp(1j * omega * delays_s) - kick_rad) - wanted_rad)
    return float(delays_s[np.argmax(misses_rad <= misses_rad.min() + wanted_rad / 50)])
