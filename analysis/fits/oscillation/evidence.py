"""How well a motion explains a record, when the noise need not be white.

Least squares alone would take every wiggle of a wandering zero for a reversal. So rival motions are
compared by their likelihood under the noise that suits each best: that of the readout, of the
torque and of the zero, in any mixture. A Kalman filter gives that likelihood.
"""

import math
from functools import cache, partial

import numpy as np
from numba import njit
from scipy import ndimage

from bigg.analysis.fits.levels import fit_levels
from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.oscillator import Motion, Samples

_LEVELS = (0.0, 0.3, 3.0, 30.0, 300.0, 1e4, 1e6)  # Variance in a period, over the readout's.
_FLOOR = 1e-12  # Of the record's variance. Smaller residuals are rounding.


def white_score(samples: Samples, motion: Motion) -> float:
    """Return −2 ln(likelihood) under white noise, plus the price of the parameters."""
    return _score(samples, motion, motion.squares)


def score(samples: Samples, motion: Motion) -> float:
    """Return the same under the likeliest noise. Lower is better, and 10 less is decisive."""
    time_s = samples.time_s
    table = np.column_stack([motion.jacobian(samples), motion.residuals(samples)])
    pole = complex(min(motion.pole.real, -1e-9 * motion.pole.imag), motion.pole.imag)
    # What the model lacks of a real pendulum, such as dry friction, acts as a torque that is
    # largest while the swing is.
    swing = local_swing(samples, motion.period_s) ** 2
    shapes = (np.ones(len(samples)), swing / swing.mean())

    @cache
    def rate(is_shaped: bool, levels: tuple[float, ...]) -> float:
        torque, wander = levels
        white, log_determinant = _whiten(time_s, table, pole, torque * shapes[is_shaped], wander)
        residuals = least_squares(white[:, :-1], white[:, -1]).residuals
        price = log_determinant + np.count_nonzero(levels) * math.log(len(samples))
        return _score(samples, motion, residuals @ residuals) + price

    rates = (partial(rate, is_shaped) for is_shaped in (False, True))
    return min(rate_at(fit_levels(rate_at, 2, _LEVELS)) for rate_at in rates)


def local_swing(samples: Samples, period_s: float) -> np.ndarray:
    """Return half the range of the angle within about a period around each sample."""
    size = 2 * max(round(0.6 * period_s / samples.step_s), 2) + 1
    high, low = ndimage.maximum_filter1d, ndimage.minimum_filter1d
    return (high(samples.angle, size) - low(samples.angle, size)) / 2


def _score(samples: Samples, motion: Motion, squares: float) -> float:
    count = len(samples)
    if count < motion.size + 3:
        return math.inf
    variance = max(squares / (count - motion.size), _FLOOR * float(np.var(samples.angle)))
    # A time that was searched for has had many chances to fit the noise, so it costs double.
    searched = len(motion.reversals_s) * motion.has_free_times
    return count * math.log(variance) + (motion.size + searched) * math.log(count)


@njit(cache=True, error_model="numpy")
def _whiten(
    time_s: np.ndarray, table: np.ndarray, pole: complex, torque: np.ndarray, wander: float
) -> tuple[np.ndarray, float]:
    """Return the innovations of each column, scaled to unit variance, and Σ ln(variance).

    The state is the zero and the complex swing, whose real part is seen. Its covariance is held as
    ⟨zero²⟩, ⟨zero × swing⟩, ⟨|swing|²⟩ and ⟨swing²⟩.
    """
    count, width = table.shape
    white, log_determinant = np.empty((count, width)), 0.0
    zeros, swings = np.zeros(width), np.zeros(width, np.complex128)
    zz, zs, power, square = 0.0, 0j, 0.0, 0j
    per_s = pole.imag / (2 * math.pi)
    for i in range(count):
        step_s = time_s[i] - time_s[max(i - 1, 0)]
        turn = np.exp(pole * step_s)
        kicks = torque[i] * per_s
        zz, zs = zz + wander * per_s * step_s, zs * turn
        growth = math.expm1(2 * pole.real * step_s)
        power = power * (1 + growth) + kicks * growth / (2 * pole.real)
        square = square * turn**2 - kicks * (turn**2 - 1) / (2 * pole)
        with_zero, with_swing = zz + zs.real, zs + (power + square) / 2
        variance = 1 + max(with_zero + with_swing.real, 0.0)
        log_determinant += math.log(variance)
        for j in range(width):
            swings[j] *= turn
            surprise = table[i, j] - zeros[j] - swings[j].real
            white[i, j] = surprise / math.sqrt(variance)
            zeros[j] += with_zero * (surprise / variance)
            swings[j] += with_swing * (surprise / variance)
        zz, zs = zz - with_zero**2 / variance, zs - with_zero * with_swing / variance
        power -= (with_swing.real**2 + with_swing.imag**2) / variance
        square -= with_swing**2 / variance
    return white, log_determinant
