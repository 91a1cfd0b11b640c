"""The angle of a torque extremum, from a scan of the carousel across it."""

import math

import numpy as np
from numpy.polynomial import Polynomial

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.fits.linear import least_squares, white_covariance


def fit_extremum_deg(
    angle_deg: np.ndarray, time_s: np.ndarray, torque_Nm: np.ndarray
) -> Estimate | None:
    """Return the angle of the largest torque; None if the scan shows no clear maximum inside it.

    The fit is a cubic in angle, since the peak is lopsided, plus a linear drift. To tell the two
    apart, the scan must go out and back over at least five angles.
    """
    if len(angle_deg) <= 5:  # Too many were left out to fit so many terms.
        return None
    middle_deg, half_deg = (angle_deg.max() + angle_deg.min()) / 2, np.ptp(angle_deg) / 2
    x = (angle_deg - middle_deg) / half_deg
    design = np.column_stack([x**0, x, x**2, x**3, (time_s - time_s.mean()) / np.ptp(time_s)])
    fit, residuals_Nm = least_squares(design, torque_Nm)
    covariance = white_covariance(design, residuals_Nm)

    slope = Polynomial(fit[:4]).deriv()
    bend = slope.deriv()
    roots: list[complex] = slope.roots().astype(complex).tolist()
    peaks = [r.real for r in roots if not r.imag and abs(r) <= 1 and bend(r.real) < 0]
    if not peaks or not -fit[2] > 5 * math.sqrt(covariance[2, 2]):
        return None
    peak = peaks[0]
    per_coefficient = np.array([0, 1, 2 * peak, 3 * peak**2, 0]) / bend(peak)
    u = math.sqrt(per_coefficient @ covariance @ per_coefficient)
    return Estimate(float(middle_deg + half_deg * peak), float(half_deg * u))
