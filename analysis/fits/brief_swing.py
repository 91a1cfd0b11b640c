"""The uncertainty of an oscillation that was watched for only a period or two.

Torque noise then spoils the fit far more than the readout's noise does, and yet hardly shows in the
residuals. So it is taken to be at least what `[noise]` expects, and more if the residuals say so.
"""

import math

import numpy as np

from bigg.analysis.fits.noise import covariance
from bigg.analysis.fits.oscillator import Motion, Samples, solve
from bigg.analysis.fits.sines import Oscillation
from bigg.analysis.physics.noise import densities
from bigg.core.config import Config


def uncertainties(
    time_s: np.ndarray, angle_rad: np.ndarray, fit: Oscillation, config: Config
) -> tuple[float, float]:
    """Return the standard uncertainties of the fit's centre, in rad, and its ω, in rad/s."""
    samples, omega, noise = Samples(time_s, angle_rad), fit.omega_rad_s, densities(config)
    pole = complex(-fit.decay_per_s, omega)
    motion = solve(samples, Motion(pole, (time_s[0], time_s[-1]), degree=0))
    stiffness = config.inertia_kg_m2 * omega**2
    wander = noise.walk_Nm2_per_s / stiffness**2
    shaking = noise.shaking_Nm2_s(omega) * (omega / stiffness) ** 2
    errors = covariance(samples, motion, (wander, shaking))[0]
    return math.sqrt(errors[0, 0]), math.sqrt(errors[-2, -2])
