"""Three-dwell differences, which cancel linear drift, and their covariance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bigg.analysis.physics.masses import mass_model
from bigg.core.config import Config


@dataclass(frozen=True)
class Differences:
    """Each row is ccw minus cw: a dwell against the line through its two neighbours."""

    dwells: np.ndarray
    """Indices, three in a row."""
    weights: np.ndarray
    time_s: np.ndarray
    """Of every dwell, and `span_s` how long it averages."""
    span_s: np.ndarray
    precision: np.ndarray | None = None
    """The weight of each difference in their mean, up to a factor. Default: all the same."""

    @classmethod
    def form(
        cls, time_s: np.ndarray, span_s: np.ndarray, is_ccw: np.ndarray, follows: np.ndarray
    ) -> "Differences":
        """Form all there are. `follows[i]` tells whether dwell i may be compared with i − 1."""
        linked = follows[1:] & (is_ccw[1:] != is_ccw[:-1])
        dwells = np.flatnonzero(linked[:-1] & linked[1:])[:, None] + np.arange(3)
        before, middle, after = time_s[dwells].T
        late = (middle - before) / (after - before)
        sign = np.where(is_ccw[dwells[:, 1]], 1.0, -1.0)
        return cls(dwells, (sign * [late - 1, np.ones_like(late), -late]).T, time_s, span_s)

    def __len__(self) -> int:
        return len(self.dwells)

    def of(self, torque_Nm: np.ndarray) -> np.ndarray:
        return (self.weights * torque_Nm[self.dwells]).sum(axis=1)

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
        return Differences(
            dwells.reshape(-1, 3),
            self.weights,
            self.time_s[used],
            self.span_s[used],
            self.precision,
        )

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return their covariance under unit white noise and a unit random walk, as lower bands.

        Unit: a mean over T seconds has variance 1/T; a walk's variance grows by 1 each second.
        """

        def walk(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            apart_s = np.abs(self.time_s[a] - self.time_s[b])
            return -np.where(a == b, self.span_s[a] / 3, apart_s) / 2

        return self.covariance_of(1 / self.span_s), self._bands(walk)

    def covariance_of(self, variance: np.ndarray | float) -> np.ndarray:
        """Return their covariance, as lower bands, if each dwell has a noise of its own."""
        each = np.broadcast_to(variance, self.time_s.shape)
        return self._bands(lambda a, b: (a == b) * each[a])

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
        return math.sqrt(bands[0].mean()), math.sqrt(_variance_of_mean(bands))

    def expected_covariance(self, config: Config) -> np.ndarray:
        """Return their covariance under `config.noise`, as lower bands."""
        noise = config.noise
        # The angle's noise enters as κ φ, and on the ramps of balance's window as I φ'' too.
        stiffness = mass_model(config).inertia_kg_m2 * (2 * math.pi / config.period_s) ** 2
        is_balance = config.analysis.estimator == "balance"
        ramps = is_balance * config.period_s / (2 * float(np.median(self.span_s)))
        white_Nm2 = noise.torque**2 + (stiffness * noise.angle) ** 2 * (1 + ramps)
        white, walk = self.covariances()
        bands = white * white_Nm2 * config.servo.frame_time
        return bands + walk * 2 * (math.pi * noise.torque_walk) ** 2


def _variance_of_mean(bands: np.ndarray) -> float:
    return float(bands[0].sum() + 2 * bands[1:].sum()) / bands.shape[1] ** 2
