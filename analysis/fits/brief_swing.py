"""The uncertainty of an oscillation that was watched for only a period or two.

Torque noise then spoils the fit far more than the readout's noise does, and yet hardly shows in the
residuals. So it is taken to be at least what `[noise]` expects, and more if the residuals say so.
"""

from dataclasses import replace

import numpy as np

from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.noise import Noise
from bigg.analysis.fits.oscillator import Motion, Samples, solve
from bigg.analysis.fits.sines import Oscillation
from bigg.analysis.physics.noise import densities
from bigg.core.config import Config

_BINS = 100  # They measure the readout's noise to 7 %.
_FAINT = 1e-10  # Of the other noise's variance. A fainter readout would cost the filter its digits.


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
    found = Noise.white(samples, samples.span_s / _BINS).likeliest(samples, motion)
    table = found.means(np.column_stack([motion.jacobian(samples), motion.residuals(samples)]))
    white = found.filtered(table, pole)[0]
    left = least_squares(white[:, :-1], white[:, -1]).residuals
    readout = left @ left / max(len(left) - motion.size, 1)
    torque = max((found.torque + found.walk) * readout, shaking * motion.period_s)
    wander = max((found.wander + found.walk) * readout / motion.period_s, wander)
    readout = max(readout, _FAINT * torque, 1e-300)

    # The fit was by plain least squares, so its errors are these sums over the noise.
    roots = np.sqrt(found.counts)
    weights = np.linalg.pinv(table[:, :-1] * roots[:, None])[[0, -2]] * roots
    shaken = replace(found, torque=torque / readout, wander=0.0, walk=0.0)
    whitening = shaken.filtered(np.eye(len(roots)), pole)[0]
    variances = readout * np.sum(np.linalg.solve(whitening.T, weights.T) ** 2, axis=0)
    # The centre stands for the zero at the middle, from which it wanders both ways.
    since_s = found.time_s - np.mean(motion.span_s)
    shared_s = (
        np.add.outer(abs(since_s), abs(since_s)) - abs(np.subtract.outer(since_s, since_s))
    ) / 2
    u_centre_rad, u_omega = np.sqrt(
        variances + wander * np.sum(weights @ shared_s * weights, axis=1)
    )
    return float(u_centre_rad), float(u_omega)
