"""The uncertainty of an oscillation that was watched for only a period or two.

Torque noise then spoils the fit far more than the readout's noise does, and yet hardly shows in the
residuals. So it is taken to be at least what `[noise]` expects, and more if the residuals say so.
"""

import math

import numpy as np
from scipy import linalg

from bigg.analysis.fits.sines import Oscillation
from bigg.core.config import Config

_MOST_POINTS = 200  # More are averaged, which loses nothing of so slow a signal.
_TORQUE_LEVELS = np.logspace(0, 10, 101)  # Variances, over the expected one.


def uncertainties(
    time_s: np.ndarray, angle_rad: np.ndarray, fit: Oscillation, config: Config
) -> tuple[float, float]:
    """Return the standard uncertainties of the fit's centre, in rad, and its ω, in rad/s."""
    group = math.ceil(len(time_s) / _MOST_POINTS)
    kept = len(time_s) // group * group
    time_s, residuals = (
        each[:kept].reshape(-1, group).mean(axis=1) for each in (time_s, angle_rad - fit(time_s))
    )
    cos, sin = fit.waves(time_s)
    from_middle_s = time_s - fit.middle_s
    by_omega = from_middle_s * (fit.sine * cos - fit.cosine * sin) / fit.amplitude
    by_decay = from_middle_s * (fit.cosine * cos + fit.sine * sin) / fit.amplitude
    jacobian = np.column_stack([np.ones_like(cos), by_omega, by_decay, cos, sin])

    shaking = _torque_covariance(time_s, fit.omega_rad_s, config)
    white, level = _likeliest_levels(residuals, linalg.null_space(jacobian.T), shaking)
    weights = np.linalg.pinv(jacobian)[:2]
    covariance = weights @ (white * np.eye(len(time_s)) + level * shaking) @ weights.T
    return math.sqrt(covariance[0, 0]), math.sqrt(covariance[1, 1]) / fit.amplitude


def _torque_covariance(time_s: np.ndarray, omega: float, config: Config) -> np.ndarray:
    """Return the covariance of the angles that the expected noise of the torque causes, rad²."""
    noise, inertia = config.noise, config.inertia_kg_m2
    steps_s = np.gradient(time_s)
    turns = omega * np.maximum(time_s[:, None] - time_s, 0.0)
    kicks_Nms = noise.torque * np.sqrt(config.servo.frame_time * steps_s)
    shifts_Nm = noise.torque_walk * math.pi * np.sqrt(2 * steps_s)
    after_kicks = np.sin(turns) * kicks_Nms / (inertia * omega)
    after_shifts = (1 - np.cos(turns)) * shifts_Nm / (inertia * omega**2)
    return after_kicks @ after_kicks.T + after_shifts @ after_shifts.T


def _likeliest_levels(
    residuals: np.ndarray, unfitted: np.ndarray, shaking: np.ndarray
) -> tuple[float, float]:
    """Return the variance of the white noise, and the factor on `shaking`, which is at least 1."""
    expected, axes = np.linalg.eigh(unfitted.T @ shaking @ unfitted)
    seen = (residuals @ unfitted @ axes) ** 2
    white = max(float(seen[: len(seen) // 2].mean()), 1e-40)  # Where the torque adds least.
    variances = white + np.outer(_TORQUE_LEVELS, np.maximum(expected, 0.0))
    cost = (np.log(variances) + seen / variances).sum(axis=1)
    return white, float(_TORQUE_LEVELS[cost.argmin()])
