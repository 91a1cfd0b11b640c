"""What the noise of the angle and of the torque does to a weighted sum of torques."""

import math

import numpy as np

from bigg.analysis.physics.masses import mass_model
from bigg.core.config import Config


def kernel_variances(kernel: np.ndarray, tick_s: float, config: Config) -> np.ndarray:
    """Return the variance of Σ kernel × torque, for a unit of angle noise, white torque and walk.

    The torque is I φ'' + κ φ − N_el of each tick, and the kernel must add up to 0.
    """
    omega, per_tick = 2 * math.pi / config.period_s, config.servo.frame_time / tick_s
    on_angle = np.convolve(kernel, np.array([1, (omega * tick_s) ** 2 - 2, 1]) / tick_s**2)
    on_angle *= mass_model(config).inertia_kg_m2
    walk = np.sum(kernel.cumsum() ** 2) * tick_s * 2 * math.pi**2
    return np.array([on_angle @ on_angle * per_tick, kernel @ kernel * per_tick, walk])
