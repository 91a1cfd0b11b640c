"""The consensus of results that may disagree by more than their uncertainties explain.

Each result is taken to carry, beside the errors in its budget, an unknown one of its own. The
standard deviation τ of those is the *dark uncertainty*: values ~ Normal(μ, V + τ² I).
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import ndtr

PRIOR = "flat in the value, and Jeffreys's in the dark uncertainty"

_GRID = 4000  # Values of τ, evenly spaced in its logarithm.
_FLOOR = 1e-5  # Of the least uncertainty, for results that are correlated completely.
_ONE_SIGMA = float(ndtr(1.0))


@dataclass(frozen=True)
class RandomEffectsMean:
    """A mean that allows for the dark uncertainty `tau`. All are in the unit of the results."""

    value: float
    u: float
    tau: float


@dataclass(frozen=True)
class Consensus(RandomEffectsMean):
    """The posterior of μ: `value` is its median, and `u` half of its central 68 %.

    `tau` is the posterior median of τ.
    """

    interval: tuple[float, float]
    """The central 95 %."""


def dersimonian_laird(values: ArrayLike, u: ArrayLike) -> RandomEffectsMean:
    """Return the usual moment estimate. It takes the results as independent, and τ as known.

    >>> dersimonian_laird([10.0, 16.0], [3.0, 3.0])
    RandomEffectsMean(value=13.0, u=3.0, tau=3.0)
    """
    values, variances = np.asarray(values, float), np.asarray(u, float) ** 2
    weights = 1 / variances
    chi2 = weights @ (values - np.average(values, weights=weights)) ** 2
    slope = weights.sum() - weights @ weights / weights.sum()
    tau2 = max(chi2 - (values.size - 1), 0.0) / slope if slope > 0 else 0.0
    weights = 1 / (variances + tau2)
    mean = float(np.average(values, weights=weights))
    return RandomEffectsMean(mean, 1 / math.sqrt(weights.sum()), math.sqrt(tau2))


def consensus(values: ArrayLike, covariance: ArrayLike) -> Consensus:
    """Return the Bayesian consensus of two or more results, keeping their correlations.

    The prior of τ is Jeffreys's, τ √tr (V + τ² I)⁻², which has no constant to choose. For each τ
    the posterior of μ is normal, so one quadrature gives it, and no random number is drawn.
    """
    values, covariance = np.asarray(values, float), np.asarray(covariance, float)
    origin, unit = float(np.median(values)), math.sqrt(np.diag(covariance).max())
    variances, axes = np.linalg.eigh(covariance / unit**2)
    variances = np.maximum(variances, _FLOOR**2 * max(np.diag(covariance).min() / unit**2, 1e-6))
    offsets, ones = (values - origin) / unit @ axes, axes.sum(axis=0)

    widest = max(np.ptp(values) / unit, math.sqrt(variances.max()))
    tau = np.geomspace(1e-3 * math.sqrt(variances.min()), 1e5 * widest, _GRID)
    weights = 1 / (variances + tau[:, None] ** 2)
    precision = weights @ ones**2
    mean = weights @ (ones * offsets) / precision
    chi2 = (weights * (offsets - mean[:, None] * ones) ** 2).sum(axis=1)
    log_likelihood = (np.log(weights).sum(axis=1) - np.log(precision) - chi2) / 2
    # The second factor of τ is the grid's spacing.
    log_mass = log_likelihood + np.log(tau**2 * np.sqrt((weights**2).sum(axis=1)))
    mass = np.exp(log_mass - log_mass.max())
    mass /= mass.sum()

    def quantile(share: float) -> float:
        def excess(mu: float) -> float:
            return mass @ ndtr((mu - mean) * np.sqrt(precision)) - share

        return unit * brentq(excess, -1e3 * widest, 1e3 * widest, xtol=1e-12, maxiter=500)

    return Consensus(
        value=origin + quantile(0.5),
        u=(quantile(_ONE_SIGMA) - quantile(1 - _ONE_SIGMA)) / 2,
        tau=unit * float(np.interp(0.5, mass.cumsum() - mass / 2, tau)),
        interval=(origin + quantile(0.025), origin + quantile(0.975)),
    )
