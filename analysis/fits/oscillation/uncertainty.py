"""The uncertainty of a fitted oscillation whose residuals need not be independent.

A real pendulum is shaken by torque noise, which makes its phase and amplitude wander, and its zero
wanders too. The textbook covariance misses both, and can be too small a hundredfold. What spoils
the fit is the noise near the swing's frequency and near zero, so the residuals are projected on
waves in those two bands, and three kinds of noise are fitted to the projections.
"""

import math

import numpy as np
from scipy import linalg, optimize

_BAND = 16  # Half-cycles over the record, to either side of the swing and up from zero.
_EVIDENCE = 5.0  # In −2 ln(likelihood), which the three kinds must gain over white noise.


def covariance(
    x: np.ndarray, jacobian: np.ndarray, residuals: np.ndarray, omega: float, decay: float
) -> tuple[np.ndarray, float]:
    """Return the covariance of least-squares parameters, and its degrees of freedom.

    Time `x` runs from 0 to 1, and `omega` and `decay` are in its unit.
    """
    count, size = jacobian.shape
    slow = np.cos(math.pi * np.outer(x, np.arange(2, 2 + _BAND)))
    waves = [jacobian, slow, slow * np.cos(omega * x)[:, None], slow * np.sin(omega * x)[:, None]]
    basis, triangle = linalg.qr(np.hstack(waves), mode="economic")
    white = residuals @ residuals / (count - size)
    noise, dof = white * np.eye(size), count - size
    if white > 0 and count >= 2 * size:
        kinds = np.array(
            [np.eye(basis.shape[1]), _wander(x, basis), _shaking(x, basis, omega, decay)]
        )
        kinds /= np.trace(kinds[:, size:, size:], axis1=1, axis2=2)[:, None, None] / len(kinds[0])
        seen = basis[:, size:].T @ residuals / math.sqrt(white)
        if (levels := _fit_levels(kinds[:, size:, size:], seen)) is not None:
            noise = white * np.tensordot(levels, kinds[:, :size, :size], 1)
            dof = min(dof, _BAND)  # Each kind of noise shows in about one band.
    inverse = linalg.solve_triangular(triangle[:size, :size], np.eye(size))
    return inverse @ noise @ inverse.T, dof


def _wander(x: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """Return the covariance, in `basis`, of a zero that walks away from its value at x = ½."""
    later = np.cumsum(basis[::-1], axis=0)[::-1]
    steps = np.diff(x)
    before = np.clip(0.5 - x[:-1], 0, steps)  # The part of each step that lies before the middle.
    onward, backward = later[1:], later[1:] - later[0]
    return (onward.T * (steps - before)) @ onward + (backward.T * before) @ backward


def _shaking(x: np.ndarray, basis: np.ndarray, omega: float, decay: float) -> np.ndarray:
    """Return the covariance, in `basis`, of the swing that white torque noise starts."""
    pole = complex(-np.clip(decay, 0, 300), omega)  # More would overflow, and changes little.
    wave = np.exp(pole * x)[:, None]
    # What a kick just before each reading adds to each projection is the imaginary part of this.
    effect = (np.cumsum((basis * wave)[::-1], axis=0)[::-1] / wave)[1:]
    steps = np.diff(x)
    rate = 2 * min(pole.real, -1e-9)
    power, turning = np.expm1(rate * steps) / rate, np.expm1(2 * pole * steps) / (2 * pole)
    weighted = power[:, None] * effect.conj() - turning[:, None] * effect
    return (effect.T @ weighted).real / 2


def _fit_levels(kinds: np.ndarray, seen: np.ndarray) -> np.ndarray | None:
    """Return the likeliest level of each kind of noise; None if white noise of level 1 will do."""

    def cost(logarithms: np.ndarray) -> float:
        variances, axes = np.linalg.eigh(np.tensordot(np.exp(logarithms), kinds, 1))
        variances = np.maximum(variances, 1e-13 * variances[-1])
        return float(np.sum(np.log(variances) + (seen @ axes) ** 2 / variances))

    level = math.log(max(np.mean(seen**2), 1e-6))
    best = min(
        (
            optimize.minimize(cost, level + start, bounds=[(level - 20, level + 5)] * 3)
            for start in -3.0 * (1 - np.eye(3))
        ),
        key=lambda found: found.fun,
    )
    return np.exp(best.x) if best.fun < seen @ seen - _EVIDENCE else None
