"""What the noise in `[noise]` does to a weighted sum of torques."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bigg.analysis.physics.masses import mass_model
from bigg.core.config import Config
from bigg.servo.performance import Densities


def densities(config: Config) -> Densities:
    """Return the levels that `[noise]` expects."""
    noise = config.noise
    return Densities.of(config.servo.frame_time, noise.angle, noise.torque, noise.torque_walk)


def stiffness_variance(config: Config, span_s: ArrayLike, swing_rad: ArrayLike) -> np.ndarray:
    """Return the variance of I ω², in (N m/rad)², from a fit to a free swing of this length."""
    noise, inertia = densities(config), mass_model(config).inertia_kg_m2
    span_s, omega = np.asarray(span_s), 2 * math.pi / config.period_s
    # Torque noise at resonance makes the phase walk; angle noise blurs it.
    walk = 0.6 * noise.shaking_Nm2_s(omega) / (inertia * omega) ** 2 / span_s
    blur = 24 * noise.angle_rad2_s / span_s**3
    return (2 * inertia * omega / np.asarray(swing_rad)) ** 2 * (walk + blur)


def kernel_variance_Nm2(kernel: np.ndarray, tick_s: float, config: Config) -> float:
    """Return the variance of Σ kernel × torque.

    The torque is I φ'' + κ φ − N_el of each tick, and the kernel must add up to 0.
    """
    noise, omega = densities(config), 2 * math.pi / config.period_s
    on_angle = np.convolve(kernel, np.array([1, (omega * tick_s) ** 2 - 2, 1]) / tick_s**2)
    on_angle *= mass_model(config).inertia_kg_m2
    white = noise.angle_rad2_s * (on_angle @ on_angle) + noise.torque_Nm2_s * (kernel @ kernel)
    return float(white / tick_s + noise.walk_Nm2_per_s * tick_s * np.sum(kernel.cumsum() ** 2))
