"""The means of correlated results: by least squares, and the consensus if they may disagree.

For the consensus, each result carries, beside the errors in its budget, an unknown one of its own.
The standard deviation τ of those is the *dark uncertainty*: values ~ Normal(μ, V + τ² I).
In NIST's model each result has its own τ, and the unknown errors are correlated as the known are.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtrc, ndtr, softmax

from bigg.analysis.fits.estimate import Estimate
from bigg.core.errors import InputError

_DISCORD = 0.01  # Results disagree if their χ² is less likely than this.
_FLOOR = 1e-5  # Of each uncertainty, taken as independent, so that any correlation can be solved.
_FLAT = Estimate(0.0, math.inf)
_MOST_OWN_TAUS = 50
_EFFORT, _FEWEST_CHAINS, _SWEEPS = 16_000, 64, 80  # They give μ to about 2 % of its uncertainty.
_STEP = 2.0  # In ln τ: about the width of the prior.
_GRID = 4000  # Values of τ, evenly spaced in its logarithm.
_ONE_SIGMA = float(ndtr(1.0))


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
    value, u = float(weights @ values), float(np.sqrt(weights @ covariance @ weights))
    return Mean(value, u, tuple(weights.tolist()), float(chi2), values.size - 1)


def solvable(covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """Return a covariance that can be inverted, in units of its largest variance; and that unit."""
    variances = np.diag(covariance)
    scale = variances.max() or 1.0
    return covariance / scale + np.diag(_FLOOR**2 * variances / scale + 1e-30), scale


def _weights(covariance: np.ndarray, used: np.ndarray) -> np.ndarray:
    weights = np.zeros(used.size)
    weights[used] = np.linalg.solve(covariance[np.ix_(used, used)], np.ones(used.sum()))
    return weights / weights.sum()


@dataclass(frozen=True)
class RandomEffectsMean:
    """A mean that allows for the dark uncertainty `tau`. All are in the unit of the results."""

    value: float
    u: float
    tau: float


@dataclass(frozen=True)
class Consensus(RandomEffectsMean):
    """The posterior of μ: `value` is its median, and `u` half of its central 68 %.

    `taus` are the posterior medians of each result's τ, and `tau` is the median of those.
    """

    interval: tuple[float, float]
    """The central 95 %."""
    taus: tuple[float, ...]
    u_differences: tuple[float, ...]
    """Of each result less `value`, its degree of equivalence, if τ is as in `taus`."""
    prior: str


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


def consensus(
    values: ArrayLike,
    covariance: ArrayLike,
    tau_scales: ArrayLike | None = None,
    prior: Estimate | None = None,
) -> Consensus:
    """Return the Bayesian consensus of two or more results, keeping their correlations.

    With `tau_scales` it is NIST's model, and those are the medians of half-Cauchy priors. `prior`
    is a normal prior of μ, which is otherwise flat.
    """
    values, covariance = np.asarray(values, float), np.asarray(covariance, float)
    origin, unit = float(np.median(values)), math.sqrt(np.diag(covariance).max())
    offsets, covariance = (values - origin) / unit, covariance / unit**2
    covariance += _FLOOR**2 * np.diag(np.diag(covariance).clip(1e-6))
    belief = Estimate((prior.value - origin) / unit, prior.u / unit) if prior else _FLAT
    if tau_scales is None:
        posterior, correlation = _one_tau(offsets, covariance, belief), np.eye(len(values))
    else:
        correlation = covariance / np.sqrt(np.outer(np.diag(covariance), np.diag(covariance)))
        scales = np.asarray(tau_scales, float) / unit
        posterior = _own_taus(offsets, covariance, correlation, scales, belief)

    taus = np.broadcast_to(posterior.median_taus(), len(values))
    whole = covariance + correlation * np.outer(taus, taus)
    precision = np.linalg.solve(whole, np.ones(len(values))).sum() + belief.u**-2
    low, median, high = (origin + unit * posterior.quantile(x) for x in (0.025, 0.5, 0.975))
    return Consensus(
        value=median,
        u=unit * (posterior.quantile(_ONE_SIGMA) - posterior.quantile(1 - _ONE_SIGMA)) / 2,
        tau=unit * float(np.median(taus)),
        interval=(low, high),
        taus=tuple((unit * taus).tolist()),
        u_differences=tuple((unit * np.sqrt((np.diag(whole) - 1 / precision).clip(0))).tolist()),
        prior=f"{'normal' if prior else 'flat'} in the value, and "
        + ("Jeffreys's in the" if tau_scales is None else "half-Cauchy in each result's")
        + " dark uncertainty",
    )


class _Posterior(NamedTuple):
    """Each row of `taus` has this probability, and makes the posterior of μ a normal one."""

    taus: np.ndarray
    mass: np.ndarray
    mean: np.ndarray
    precision: np.ndarray

    def quantile(self, share: float) -> float:
        def excess(mu: float) -> float:
            return self.mass @ ndtr((mu - self.mean) * np.sqrt(self.precision)) - share

        reach = np.max(np.abs(self.mean) + 10 / np.sqrt(self.precision))
        return brentq(excess, -reach, reach, xtol=1e-12, maxiter=500)

    def median_taus(self) -> np.ndarray:
        medians = []
        for tau in self.taus.T:
            order = tau.argsort()
            mass = self.mass[order]
            medians.append(np.interp(0.5, mass.cumsum() - mass / 2, tau[order]))
        return np.array(medians)


def _given_taus(
    ones: np.ndarray, offsets: np.ndarray, log_determinant: np.ndarray, belief: Estimate
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the log likelihood, and μ's mean and precision, for each row of whitened data."""
    weight = belief.u**-2
    precision = (ones**2).sum(axis=1) + weight
    mean = ((ones * offsets).sum(axis=1) + weight * belief.value) / precision
    chi2 = ((offsets - mean[:, None] * ones) ** 2).sum(axis=1) + weight * (mean - belief.value) ** 2
    return -(log_determinant + np.log(precision) + chi2) / 2, mean, precision


def _one_tau(offsets: np.ndarray, covariance: np.ndarray, belief: Estimate) -> _Posterior:
    """Integrate on a grid. Jeffreys's prior, τ √tr (V + τ² I)⁻², has no constant to choose."""
    variances, axes = np.linalg.eigh(covariance)
    widest = max(np.ptp([*offsets, belief.value]), math.sqrt(variances.max()))
    tau = np.geomspace(1e-3 * math.sqrt(variances.min()), 1e5 * widest, _GRID)
    spreads = np.sqrt(variances + tau[:, None] ** 2)
    ones, whitened = axes.sum(axis=0) / spreads, offsets @ axes / spreads
    log_determinant = 2 * np.log(spreads).sum(axis=1)
    log_mass, mean, precision = _given_taus(ones, whitened, log_determinant, belief)
    # The second factor of τ is the grid's spacing.
    log_mass += np.log(tau**2 * np.sqrt((spreads**-4).sum(axis=1)))
    return _Posterior(tau[:, None], softmax(log_mass), mean, precision)


def _own_taus(
    offsets: np.ndarray,
    covariance: np.ndarray,
    correlation: np.ndarray,
    scales: np.ndarray,
    belief: Estimate,
) -> _Posterior:
    """Sample by Metropolis's steps in each ln τ, in many chains. The seed is always the same."""
    if (count := len(offsets)) > _MOST_OWN_TAUS:
        raise InputError(
            f"At most {_MOST_OWN_TAUS} results can each have their own dark uncertainty, and there "
            f"are {count}; group them, or leave out tau_scale."
        )
    rng, chains = np.random.default_rng(0), max(_EFFORT // count**2, _FEWEST_CHAINS)
    sides = np.column_stack([np.ones(count), offsets])

    def given(taus: np.ndarray) -> np.ndarray:
        factor = np.linalg.cholesky(covariance + correlation * taus[:, :, None] * taus[:, None, :])
        ones, whitened = np.linalg.solve(factor, sides[None]).transpose(2, 0, 1)
        log_determinant = 2 * np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
        log_mass, mean, precision = _given_taus(ones, whitened, log_determinant, belief)
        log_prior = -np.log(taus / scales + scales / taus).sum(axis=1)  # Half-Cauchy, in ln τ.
        return np.column_stack([log_mass + log_prior, mean, precision, taus])

    state, kept = given(np.broadcast_to(scales, (chains, count))), []
    for _ in range(_SWEEPS):
        for index in range(count):
            taus = state[:, 3:].copy()
            taus[:, index] *= np.exp(rng.normal(0, _STEP, chains))
            tried = given(taus)
            is_taken = np.log(rng.random(chains)) < tried[:, 0] - state[:, 0]
            state = np.where(is_taken[:, None], tried, state)
        kept.append(state)
    draws = np.vstack(kept[_SWEEPS // 4 :])  # By then the start is forgotten.
    return _Posterior(draws[:, 3:], np.full(len(draws), 1 / len(draws)), draws[:, 1], draws[:, 2])
