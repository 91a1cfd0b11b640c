"""The one outlier rule: a value is far from the median, in robust standard deviations.

Data without noise, or with coarse rounding, have a robust deviation of nearly 0. So each use
states a floor, which is the least standard deviation that it believes.
"""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

CLEAR = 6.0
"""Standard deviations. Normal noise lies so far out in two of 10⁹ readings."""
WILD = 10.0
"""Standard deviations. A reading nearer than that moves a fit by no more than about its own u."""
DISTURBED = 10.0
"""Times the usual residuals of a fit. Those of a quiet pendulum differ by a factor of a few."""
MEDIAN_DEVIATION = float(ndtri(0.75))
"""Of normal noise, in standard deviations."""

_FALSE_ALARMS = 1e-6  # For each reading, where few of them must tell their own scatter.
_EFFICIENCY = 1 / 3  # A median uses about this share of what the values say of their scatter.


def robust_sd(values: np.ndarray) -> float:
    """Return the standard deviation that the median absolute deviation implies."""
    # scipy's median_abs_deviation would add half a second of imports to every analysis.
    return float(np.median(np.abs(values - np.median(values))) / MEDIAN_DEVIATION)


def readout_noise(readings: np.ndarray) -> float:
    """Return the white noise on a smooth motion, of which fourth differences leave nothing."""
    return robust_sd(np.diff(readings, 4)) / math.sqrt(math.comb(8, 4))


def distances(values: np.ndarray, floor: np.ndarray | float = 0.0) -> np.ndarray:
    """Return how many standard deviations each value lies from the median."""
    return np.abs(values - np.median(values)) / (np.maximum(robust_sd(values), floor) + 1e-150)


def is_outlier(values: np.ndarray, limit: float, floor: np.ndarray | float = 0.0) -> np.ndarray:
    """Mark the values that lie over `limit` standard deviations from the median."""
    return distances(values, floor) > limit


def is_disturbed(
    residuals: np.ndarray, rounding: np.ndarray | float = 0.0, times: float = DISTURBED
) -> np.ndarray:
    """Mark the fits whose rms residuals are over so many times their median plus `rounding`."""
    return is_outlier(residuals, times - 1, floor=np.median(residuals) + rounding)


def limit_for_few(limit: float, dof: float) -> float:
    """Return `limit`, or a wider one if so few degrees of freedom leave the scatter unsure."""
    return max(limit, float(-stdtrit(_EFFICIENCY * dof, _FALSE_ALARMS)))
