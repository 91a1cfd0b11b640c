"""The equation of motion, which turns the means over a dwell into torques.

N_gravity = I φ'' + (I ω0 / Q) φ' + κ φ − N_el, and every torque is positive counter-clockwise.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bigg.analysis.physics.masses import mass_model
from bigg.analysis.reduction.gradients import Gradient
from bigg.core.config import Config


@dataclass(frozen=True)
class EquationOfMotion:
    """The equation of motion, applied to a table of the means that `Estimator.average` gives.

    −N_el = ½ Σ k(t, φ) ⟨ΔV²⟩, in which k(t, φ) = k(t) − curvature × (φ − held angle).
    """

    gradients: dict[int, Gradient]
    held_rad: float
    omega_rad_s: float
    config: Config

    @cached_property
    def inertia_kg_m2(self) -> float:
        return mass_model(self.config).inertia_kg_m2

    def gradient_errors_Nm(self, means: pd.DataFrame) -> np.ndarray:
        """Return, in rows, what each independent error of the gradients adds to the torques."""
        time_s = means["time_s"].to_numpy()
        per_k, per_curvature = self.per_k(means), self.per_curvature(means)
        rows = [x.errors(time_s, per_k[p], per_curvature[p]) for p, x in self.gradients.items()]
        return np.vstack([np.empty((0, len(means))), *rows])

    def per_k(self, means: pd.DataFrame) -> dict[int, np.ndarray]:
        return {pair: means[f"square{pair}"].to_numpy() / 2 for pair in self.gradients}

    def by_v1_Nm(self, means: pd.DataFrame) -> np.ndarray:
        """Return V1 ∂/∂V1 of −N_el. That of the squares is ⟨ΔV12²⟩ + V1² − V2², 2 V1² and 0."""
        per_k = self.per_k(means)
        k12, k13 = (self.gradients[pair].at(means["time_s"].to_numpy()) for pair in (12, 13))
        return k12 * (per_k[12] + per_k[13] - per_k[23]) + 2 * k13 * per_k[13]

    def per_curvature(self, means: pd.DataFrame) -> dict[int, np.ndarray]:
        return {
            pair: per_k * self.held_rad - means[f"moment{pair}"].to_numpy() / 2
            for pair, per_k in self.per_k(means).items()
        }

    def terms(self, means: pd.DataFrame) -> pd.DataFrame:
        """Return −N_el, κ φ and I φ'' with the damping, in N m; and d(−N_el) / d(drive delay)."""
        per_k, per_curvature = self.per_k(means), self.per_curvature(means)
        electric, per_delay = np.zeros((2, len(means)))
        for pair, gradient in self.gradients.items():
            k = gradient.at(means["time_s"].to_numpy())
            electric += k * per_k[pair] + gradient.curvature_F_rad2 * per_curvature[pair]
            per_delay += k * means[f"per_delay{pair}"].to_numpy() / 2
        inertia, omega = self.inertia_kg_m2, self.omega_rad_s
        damping = omega / self.config.pendulum.q * means["rate_rad_s"]
        return pd.DataFrame(
            {
                "electric": electric,
                "spring": inertia * omega**2 * (means["angle_rad"] - self.held_rad),
                "inertial": inertia * (means["acceleration_rad_s2"] + damping),
                "per_delay": per_delay,
            }
        )
