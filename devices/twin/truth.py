"""The true constants of the simulated apparatus: the configuration, plus the hidden errors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bigg.analysis.masses import mass_model
from bigg.core.config import Config


class Truth:
    """What nature knows. Only the twin reads it."""

    def __init__(self, config: Config) -> None:
        twin = self._twin = config.twin
        self._masses = mass_model(config)
        self.inertia_kg_m2 = self._masses.inertia_kg_m2 * (1 + twin.inertia_error)
        self.omega_rad_s = 2 * math.pi * config.pendulum.frequency * (1 + twin.frequency_error)
        self.q = config.pendulum.q
        # reading = x (gain + cubic x²). The non-linearity scales small deflections, and its cubic
        # term takes that back over a gradient swing.
        self.angle_gain = 1 + twin.angle_gain_error + twin.angle_nonlinearity
        self.angle_cubic = -twin.angle_nonlinearity / (0.75 * config.swing.amplitude**2)

    def carousel_torque_Nm(self, angle_deg: ArrayLike) -> np.ndarray:
        """Return all the torque that depends on where the carousel stands."""
        twin = self._twin
        return twin.G * (1 + twin.gamma_error) * np.asarray(self._masses.torque_per_G(angle_deg))

    def temperatures_K(self, time_s: float) -> tuple[float, float, float]:
        """Return those of the disc, the carousel and the room."""
        return 293.15, 293.15, 293.15

    def pressure_Pa(self, time_s: float) -> float:
        return 1e-4
