"""The one regression of the dwells' torques: on the masses, on switches and on channels.

It works on the three-dwell differences, so a linear drift of the zero never enters. Their noise
is taken as a mixture of white noise and a random walk, fitted by restricted maximum likelihood.
Neighbours share dwells, so sd/√n would be too small: by 1.63 for the one, and 1.3 for the other.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.special import stdtr

from bigg.analysis.fits.levels import Levels, fit_levels, misfit
from bigg.analysis.reduction.differences import Differences, variance_of_sum

MASSES = "the masses"
DRIFT = "drift and noise"

_CLEAR = 5.0  # A regressor's own variation must stand this many σ above its sensor's noise.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Regressor:
    """Something that the torque may follow, with one value for each dwell."""

    values: np.ndarray
    variance: np.ndarray | float = 0.0
    """Of each value, from a sensor's own noise, which the torque does not follow."""
    dof: float = math.inf
    """Degrees of freedom of that variance."""


@dataclass(frozen=True)
class Regression:
    """torque = zero + ΔN × position / 2 + Σ coefficient × regressor."""

    names: tuple[str, ...]
    """Of the regressors that were fitted, in the order of `coefficients`."""
    coefficients: np.ndarray
    covariance: np.ndarray
    dof: float
    weights: np.ndarray
    """Coefficients = weights @ torques."""
    explained_Nm: np.ndarray
    """The part of each dwell's torque that follows the regressors."""
    mean_weights: np.ndarray
    """ΔN = mean_weights @ torques: the mean of the differences, less that part."""
    u_mean_Nm: float
    bands_Nm2: np.ndarray
    """The covariance of the differences' noise."""
    inseparable: dict[str, str]
    """For each regressor left out, what it looks like: another's name, `MASSES` or `DRIFT`."""
    resemblances: dict[str, tuple[str, float]]
    """For each one fitted, whose coefficient its own is most correlated with, and how much."""

    def coefficient(self, name: str) -> tuple[float, float]:
        """Return a coefficient and its standard uncertainty; NaN if it was left out."""
        if name not in self.names:
            return math.nan, math.nan
        i = self.names.index(name)
        return float(self.coefficients[i]), math.sqrt(self.covariance[i, i])

    def chance(self, name: str) -> float:
        """Return how often noise alone would give so large a coefficient; 1 if it was left out."""
        value, u = self.coefficient(name)
        return float(2 * stdtr(self.dof, -abs(value) / u)) if u > 0 else 1.0


def regress(
    differences: Differences, torque_Nm: np.ndarray, regressors: Mapping[str, Regressor]
) -> Regression:
    """Fit the torques to the regressors and to ΔN together, by generalised least squares.

    A sensor's noise would pull its coefficient toward 0, so the share that the noise has in the
    normal equations is taken out of them. A regressor that cannot be told from the masses, or
    from those before it, is left out. There must be two more differences than regressors.
    """
    n, names = len(differences), [MASSES, *regressors]
    values_Nm = differences.of(torque_Nm)
    design = np.column_stack([np.ones(n), *(differences.of(x.values) for x in regressors.values())])
    sizes = np.sqrt(np.mean(design**2, axis=0))
    largest = np.array([1.0, *(np.abs(x.values).max() for x in regressors.values())])
    sizes[sizes <= _ROUNDING * largest] = math.inf  # A steady drift leaves only rounding errors.
    design /= sizes

    # The first pass takes the regressors out, so that the second sees the noise alone.
    residuals_Nm = values_Nm - design @ np.linalg.lstsq(design, values_Nm, _ROUNDING)[0]
    for _ in range(2 if regressors else 1):
        bands = _noise_mixture(differences, residuals_Nm)
        factor = cholesky_banded(bands, lower=True)
        weighted = cho_solve_banded((factor, True), design)
        normal = design.T @ weighted
        sensors = np.array([0.0, *(_share(differences, bands, x) for x in regressors.values())])
        sensors *= (1 - len(names) / n) / sizes**2
        blur = np.sqrt([0.0, *(2 / n + 2 / x.dof for x in regressors.values())])
        kept, inseparable = _separable(names, normal, sensors, blur)
        inverse = np.linalg.inv((normal - np.diag(sensors))[np.ix_(kept, kept)])
        solver = inverse @ weighted[:, kept].T
        solution = solver @ values_Nm
        residuals_Nm = values_Nm - design[:, kept] @ solution

    variance = residuals_Nm @ cho_solve_banded((factor, True), residuals_Nm) / (n - len(kept))
    scatter = variance * normal[np.ix_(kept, kept)]
    from_sensors = inverse @ np.diag((solution * (sensors * blur)[kept]) ** 2) @ inverse
    covariance = inverse @ scatter @ inverse + from_sensors

    offsets = differences.shares() @ design[:, kept[1:]]
    shares = differences.shares() - offsets @ solver[1:]
    u_mean_Nm2 = variance * variance_of_sum(bands, shares)
    u_mean_Nm2 += offsets @ from_sensors[1:, 1:] @ offsets
    fitted, scales = [names[i] for i in kept], sizes[kept[1:]]
    coefficients = solution[1:] / scales
    values = np.reshape([regressors[name].values for name in fitted[1:]], (-1, len(torque_Nm)))
    weights = [differences.dwell_weights(row) for row in solver[1:] / scales[:, None]]
    return Regression(
        names=tuple(fitted[1:]),
        coefficients=coefficients,
        covariance=covariance[1:, 1:] / np.outer(scales, scales),
        dof=(n - len(kept)) / 2,  # Neighbouring differences share dwells.
        weights=np.reshape(weights, values.shape),
        explained_Nm=coefficients @ (values - values.mean(axis=1, keepdims=True)),
        mean_weights=differences.dwell_weights(shares),
        u_mean_Nm=math.sqrt(u_mean_Nm2),
        bands_Nm2=variance * bands,
        inseparable=inseparable,
        resemblances=_resemblances(fitted, inverse),
    )


def _noise_mixture(differences: Differences, values_Nm: np.ndarray) -> np.ndarray:
    """Return the likeliest covariance of the values about their mean, up to a factor, as bands."""
    white, walk = (bands / bands[0].mean() for bands in differences.covariances())
    residuals = values_Nm - values_Nm.mean()
    if not (scale_Nm := float(np.abs(residuals).max())):
        return white
    n = len(differences)
    sides = np.column_stack([np.ones(n), residuals / scale_Nm])

    def mixture(levels: Levels) -> np.ndarray:
        return (white + levels[0] * walk) / (1 + levels[0])

    def misfit_at(levels: Levels) -> float:
        factor = cholesky_banded(mixture(levels), lower=True)
        (ones, cross), (_, squares) = sides.T @ cho_solve_banded((factor, True), sides)
        log_determinant = 2 * np.log(factor[0]).sum() + math.log(ones)
        return misfit(squares - cross**2 / ones, n - 1, log_determinant)

    return mixture(fit_levels(misfit_at, 1))


def _share(differences: Differences, bands: np.ndarray, regressor: Regressor) -> float:
    """Return what a sensor's noise is expected to add to its diagonal of the normal equations.

    That is tr(C⁻¹ S), for the covariances C of the torque and S of the sensor. It is the slope of
    ln det(C + ε S), which takes no inverse of C.
    """
    sensor = differences.covariance_of(regressor.variance)
    if not sensor.any():
        return 0.0
    step = 1e-4 * bands[0].mean() / sensor[0].mean()
    before, after = (cholesky_banded(b, lower=True)[0] for b in (bands, bands + step * sensor))
    return float(2 * np.log(after / before).sum() / step)


def _separable(
    names: list[str], normal: np.ndarray, sensors: np.ndarray, blur: np.ndarray
) -> tuple[list[int], dict[str, str]]:
    """Return the columns that vary in a way of their own, and what each other one looks like."""
    kept, inseparable = [0], {}
    limits = sensors * (1 + _CLEAR * blur)
    for i in range(1, len(names)):
        slopes = np.linalg.solve(normal[np.ix_(kept, kept)], normal[kept, i])
        own = normal[i, i] - slopes @ normal[kept, i]
        if own > limits[i] + slopes**2 @ limits[kept] + _ROUNDING * normal[i, i]:
            kept.append(i)
        elif normal[i, i] <= limits[i]:
            inseparable[names[i]] = DRIFT
        else:
            inseparable[names[i]] = names[kept[np.argmax(slopes**2 * normal[kept, kept])]]
    return kept, inseparable


def _resemblances(names: list[str], inverse: np.ndarray) -> dict[str, tuple[str, float]]:
    spread = np.sqrt(np.abs(np.diag(inverse)))
    correlation = np.abs(inverse / np.outer(spread, spread)) - 2 * np.eye(len(names))
    return {
        name: (names[row.argmax()], float(row.max()))
        for name, row in zip(names[1:], correlation[1:], strict=True)
    }
