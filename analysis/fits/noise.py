"""The noise model of readings, and the uncertainty that it gives a fitted oscillation.

A real pendulum is shaken by torque noise, which makes its phase and amplitude wander, and its zero
wanders too. The textbook covariance misses both, and can be too small a hundredfold. What spoils
the fit is the noise near the swing's frequency and near zero, so the residuals are projected on
waves in those two bands, and three kinds of noise are fitted to the projections.
"""

import math

import numpy as np
from scipy import linalg

from bigg.analysis.fits.levels import Levels, fit_levels, misfit
from bigg.analysis.fits.oscillator import Motion, Samples

_BAND = 16  # Half-cycles over the record, to either side of the swing and up from zero.
_EVIDENCE = 5.0  # In −2 ln(likelihood), which the three kinds must gain over white noise.


def covariance(
    samples: Samples, motion: Motion, least_per_s: tuple[float, float] = (0.0, 0.0)
) -> tuple[np.ndarray, float]:
    """Return the covariance of the parameters, as in `motion.jacobian`, and its degrees of freedom.

    `least_per_s` is known noise that the residuals may be too few to show: the variance that one
    second adds to the zero, and to the amplitude of the sine that kicks start.
    """
    span_s, jacobian, residuals = (
        samples.span_s,
        motion.jacobian(samples),
        motion.residuals(samples),
    )
    x, pole = (samples.time_s - samples.time_s[0]) / span_s, motion.pole * span_s
    count, size = jacobian.shape
    basis, triangle = linalg.qr(np.hstack([jacobian, _waves(x, pole.imag)]), mode="economic")
    kinds = np.array([np.eye(basis.shape[1]), _wander(x, basis), _shaking(x, basis, pole)])

    white = residuals @ residuals / (count - size)
    levels, dof = np.array([white, 0.0, 0.0]), count - size
    if white > 0 and count >= 2 * size:
        seen = basis[:, size:].T @ residuals / math.sqrt(white)
        if (found := _likeliest(kinds[:, size:, size:], seen)) is not None:
            levels, dof = white * found, min(dof, _BAND)  # Each kind shows in about one band.
    levels[1:] = np.maximum(levels[1:], span_s * np.array(least_per_s))
    inverse = linalg.solve_triangular(triangle[:size, :size], np.eye(size))
    return inverse @ np.tensordot(levels, kinds[:, :size, :size], 1) @ inverse.T, dof


def _waves(x: np.ndarray, omega: float) -> np.ndarray:
    """Return waves near zero frequency and near the swing's. Time `x` runs from 0 to 1."""
    waves = np.cos(math.pi * np.outer(x, np.arange(2, 2 + 3 * _BAND)))
    if omega < 2 * _BAND * math.pi:  # Overlapping bands would leave the basis to rounding errors.
        return waves
    slow = waves[:, :_BAND]
    return np.hstack([slow, slow * np.cos(omega * x)[:, None], slow * np.sin(omega * x)[:, None]])


def _wander(x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the covariance, in `basis`, of a zero that walks away from its value at x = ½."""
    later = np.cumsum(basis[::-1], axis=0)[::-1]
    steps = np.diff(x)
    before = np.clip(0.5 - x[:-1], 0, steps)  # The part of each step that lies before the middle.
    onward, backward = later[1:], later[1:] - later[0]
    return (onward.T * (steps - before)) @ onward + (backward.T * before) @ backward


def _shaking(x: np.ndarray, basis: np.ndarray, pole: complex) -> np.ndarray:
    """Return the covariance, in `basis`, of the swing that white torque noise starts."""
    pole = complex(
        np.clip(pole.real, -300, 0), pole.imag
    )  # More would overflow, and changes little.
    wave = np.exp(pole * x)[:, None]
    # What a kick just before each reading adds to each projection is the imaginary part of this.
    effect = (np.cumsum((basis * wave)[::-1], axis=0)[::-1] / wave)[1:]
    steps = np.diff(x)
    rate = 2 * min(pole.real, -1e-9)
    power, turning = np.expm1(rate * steps) / rate, np.expm1(2 * pole * steps) / (2 * pole)
    weighted = power[:, None] * effect.conj() - turning[:, None] * effect
    return (effect.T @ weighted).real / 2


def _likeliest(kinds: np.ndarray, seen: np.ndarray) -> np.ndarray | None:
    """Return the level of each kind of noise; None if white noise of level 1 will do."""
    sizes = np.trace(kinds, axis1=1, axis2=2) / len(seen)

    def whitened(levels: Levels) -> tuple[float, float, float]:
        variances, axes = np.linalg.eigh(np.tensordot((1, *levels) / sizes, kinds, 1))
        variances = np.maximum(variances, 1e-13 * variances[-1])
        return np.sum((seen @ axes) ** 2 / variances), len(seen), np.log(variances).sum()

    levels = fit_levels(lambda levels: misfit(*whitened(levels)), 2)
    squares, dof, log_determinant = whitened(levels)
    is_evident = misfit(squares, dof, log_determinant) < seen @ seen - _EVIDENCE
    return (1, *levels) / sizes * squares / dof if is_evident else None
