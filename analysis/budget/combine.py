"""The least-squares mean of correlated results."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

_DISCORD = 0.01  # Results disagree if their χ² is less likely than this.
_FLOOR = 1e-5  # Of each uncertainty, taken as independent, so that noiseless results can be solved.


@dataclass(frozen=True)
class Mean:
    """A weighted mean, and how well its results agree."""

    value: float
    u: float
    weights: tuple[float, ...]
    chi2: float
    dof: int

    @property
    def p_value(self) -> float:
        """The chance of so large a χ² from results that agree."""
        return float(chdtrc(self.dof, self.chi2)) if self.dof else math.nan

    @property
    def birge_ratio(self) -> float:
        """√(χ² / dof): the factor on all uncertainties that would make the results agree."""
        return math.sqrt(self.chi2 / self.dof) if self.dof else math.nan

    @property
    def disagrees(self) -> bool:
        return self.p_value < _DISCORD


def least_squares(values: ArrayLike, covariance: ArrayLike) -> Mean:
    """Return the mean of least variance whose weights are not negative, and χ².

    A negative weight would extrapolate beyond the results, trusting the correlations to their
    last digit. Such a result gets weight 0 instead. χ² is always that of the free fit.
    """
    values, covariance = np.asarray(values, float), np.asarray(covariance, float)
    matrix, scale = solvable(covariance)
    weights = _weights(matrix, np.ones(values.size, bool))
    residuals = values - values[0] - weights @ (values - values[0])
    chi2 = residuals @ np.linalg.solve(matrix, residuals) / scale
    while weights.min() < 0:
        weights = _weights(matrix, (weights != 0) & (weights > weights.min()))
    u = np.sqrt(weights @ covariance @ weights)
    return Mean(
        float(weights @ values), float(u), tuple(weights.tolist()), float(chi2), values.size - 1
    )


def solvable(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a covariance that can be inverted, in units of its largest variance; and that unit."""
    variances = np.diag(covariance)
    scale = variances.max() or 1.0
    return covariance / scale + np.diag(_FLOOR**2 * variances / scale + 1e-30), scale


def _weights(covariance: np.ndarray, used: np.ndarray) -> np.ndarray:
    weights = np.zeros(used.size)
    weights[used] = np.linalg.solve(covariance[np.ix_(used, used)], np.ones(used.sum()))
    return weights / weights.sum()
