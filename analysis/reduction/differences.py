"""Three-dwell differences, which cancel linear drift, and their covariance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bigg.analysis.fits.outliers import (
    distances,
)
from bigg.analysis.physics.masses import mass_model
from bigg.analysis.physics.noise import densities, stiffness_variance
from bigg.analysis.reduction.estimators import estimator_of
from bigg.core.config import Config
from bigg.core.methods import at_first_position
from bigg.servo.performance import walk_covariance_s

_ALTERNATING = 1 / 3
"""With a smaller share of triples such as ABA, the pattern is one such as ABBA. Only then are
triples such as ABB used, each of which has twice the noise."""
FEWEST_FOR_OUTLIERS = 7  # One dwell is in three differences, and the median needs a majority.


@dataclass(frozen=True)
class Differences:
    """Each row is one position less the other: a dwell against the line through its neighbours."""

    dwells: np.ndarray
    """Indices, three in a row."""
    weights: np.ndarray
    time_s: np.ndarray
    """Of every dwell, and `span_s` how long it averages."""
    span_s: np.ndarray
    precision: np.ndarray | None = None
    """The weight of each difference in their mean, up to a factor. Default: all the same."""
    swing_rad: np.ndarray | None = None
    """Each dwell's amplitude, if its torque comes from its frequency; infinite for no noise."""

    @classmethod
    def form(
        cls, time_s: np.ndarray, span_s: np.ndarray, is_first: np.ndarray, follows: np.ndarray
    ) -> "Differences":
        """Form all there are. `follows[i]` tells whether dwell i may be compared with i − 1."""
        is_move = is_first[1:] != is_first[:-1]
        is_linked = follows[1:-1] & follows[2:]
        is_used = is_linked & is_move[:-1] & is_move[1:]
        with_a_move = is_linked & (is_move[:-1] | is_move[1:])
        if is_used.sum() < _ALTERNATING * with_a_move.sum():
            is_used = with_a_move
        dwells = np.flatnonzero(is_used)[:, None] + np.arange(3)
        before, middle, after = time_s[dwells].T
        late = (middle - before) / (after - before)
        weights = np.column_stack([late - 1, np.ones_like(late), -late])
        response = np.sum(weights * is_first[dwells], axis=1, keepdims=True)
        return cls(dwells, weights / response, time_s, span_s)

    @classmethod
    def among(cls, dwells: pd.DataFrame, follows: pd.Series | np.ndarray) -> "Differences":
        """`form` them of a table with the columns time_s, span_s, position, and any swing_rad."""
        time_s, span_s = dwells["time_s"].to_numpy(), dwells["span_s"].to_numpy()
        formed = cls.form(time_s, span_s, at_first_position(dwells), np.asarray(follows))
        swing_rad = dwells["swing_rad"].to_numpy() if "swing_rad" in dwells else None
        return replace(formed, swing_rad=swing_rad)

    def __len__(self) -> int:
        return len(self.dwells)

    def of(self, torque_Nm: np.ndarray) -> np.ndarray:
        return (self.weights * torque_Nm[..., self.dwells]).sum(axis=-1)

    def mean_weights(self) -> np.ndarray:
        """Return each dwell's weight in the mean of the differences."""
        return self.dwell_weights(self.shares())

    def shares(self) -> np.ndarray:
        """Return each difference's share in their mean."""
        precision = np.ones(len(self)) if self.precision is None else self.precision
        return precision / precision.sum()

    def weighted(self, config: Config) -> "Differences":
        """Return them weighted by their expected noise, which short dwells and gaps raise."""
        variance = self.expected_covariance(config)[0]
        return replace(self, precision=1 / variance) if variance.all() else self

    def dwell_weights(self, shares: np.ndarray) -> np.ndarray:
        """Return each dwell's weight in the sum of the differences, each times its share."""
        weights = self.weights * shares[:, None]
        return np.bincount(self.dwells.ravel(), weights.ravel(), len(self.time_s))

    def among_used(self) -> "Differences":
        """Return the same differences, indexed among only those dwells that take part."""
        used, dwells = np.unique(self.dwells, return_inverse=True)
        swing_rad = None if self.swing_rad is None else self.swing_rad[used]
        own = {"time_s": self.time_s[used], "span_s": self.span_s[used], "swing_rad": swing_rad}
        return replace(self, dwells=dwells.reshape(-1, 3), **own)

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return their covariance under unit white noise and a unit random walk, as lower bands.

        Unit: a mean over T seconds has variance 1/T; a walk's variance grows by 1 each second.
        """

        def walk(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return walk_covariance_s(self.time_s[a] - self.time_s[b], self.span_s[a])

        return self.covariance_of(1 / self.span_s), self._bands(walk)

    def covariance_of(self, variance: np.ndarray | float) -> np.ndarray:
        """Return their covariance, as lower bands, if each dwell has a noise of its own."""
        variances = np.broadcast_to(variance, self.time_s.shape)
        return self._bands(lambda a, b: (a == b) * variances[a])

    def _bands(self, between: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> np.ndarray:
        """Return their covariance, given that `between` any two dwells, by index."""
        bands = np.zeros((3, len(self)))
        for lag in range(min(3, len(self))):
            n = len(self) - lag
            a, b = self.dwells[:n, :, None], self.dwells[lag:, None, :]
            both = self.weights[:n, :, None] * self.weights[lag:, None, :]
            bands[lag, :n] = (both * between(a, b)).sum(axis=(1, 2))
        return bands

    def expected(self, config: Config) -> tuple[float, float]:
        """Return the scatter, and the uncertainty of the mean, that `config.noise` predicts."""
        bands = self.expected_covariance(config)
        variance_of_mean = variance_of_sum(bands, np.full(len(self), 1 / len(self)))
        return math.sqrt(bands[0].mean()), math.sqrt(variance_of_mean)

    def expected_covariance(self, config: Config) -> np.ndarray:
        """Return their covariance under `config.noise`, as lower bands."""
        if self.swing_rad is not None:
            return self.covariance_of(stiffness_variance(config, self.span_s, self.swing_rad))
        noise = densities(config)
        stiffness = mass_model(config).inertia_kg_m2 * (2 * math.pi / config.period_s) ** 2
        gain = estimator_of(config).angle_noise_gain(config, float(np.median(self.span_s)))
        white, walk = self.covariances()
        return white * noise.white_Nm2_s(stiffness, gain) + walk * noise.walk_Nm2_per_s


def variance_of_sum(bands: np.ndarray, weights: np.ndarray) -> float:
    """Return the variance of a weighted sum of differences, given their covariance as bands."""
    n = len(weights)
    return sum(
        (2 - (lag == 0)) * float(bands[lag, : n - lag] @ (weights[lag:] * weights[: n - lag]))
        for lag in range(min(len(bands), n))
    )


def worst_outlier(
    differences: Differences, torque_Nm: np.ndarray, floor_Nm: float, limit: float
) -> tuple[int, float] | None:
    """Return the dwell that best explains the wildest difference, and how wild that is, in σ."""
    values_Nm = differences.of(torque_Nm)
    if len(values_Nm) < FEWEST_FOR_OUTLIERS:
        return None
    sigmas = distances(values_Nm, floor_Nm)
    if not sigmas.max() > limit:
        return None

    def explained(dwell: int) -> float:
        pattern = (differences.weights * (differences.dwells == dwell)).sum(axis=1)
        return float(abs(pattern @ (values_Nm - np.median(values_Nm))) / np.linalg.norm(pattern))

    return int(max(differences.dwells[sigmas.argmax()], key=explained)), float(sigmas.max())
