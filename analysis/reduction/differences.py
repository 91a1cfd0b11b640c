"""Three-dwell differences, which cancel linear drift, and the honest uncertainty of their mean."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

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
        return np.bincount(self.dwells.ravel(), self.weights.ravel(), len(self.time_s)) / len(self)

    def among_used(self) -> "Differences":
        """Return the same differences, indexed among only those dwells that take part."""
        used, dwells = np.unique(self.dwells, return_inverse=True)
        return Differences(
            dwells.reshape(-1, 3), self.weights, self.time_s[used], self.span_s[used]
        )

    def covariances(self) -> tuple[np.ndarray, np.ndarray]:
        """Return their covariance under unit white noise and a unit random walk, as lower bands.

        Unit: a mean over T seconds has variance 1/T; a walk's variance grows by 1 each second.
        """
        white, walk = np.zeros((2, 3, len(self)))
        for lag in range(min(3, len(self))):
            n = len(self) - lag
            a, b = self.dwells[:n, :, None], self.dwells[lag:, None, :]
            both = self.weights[:n, :, None] * self.weights[lag:, None, :]
            white[lag, :n] = (both * (a == b) / self.span_s[a]).sum(axis=(1, 2))
            apart_s = np.where(a == b, self.span_s[a] / 3, np.abs(self.time_s[a] - self.time_s[b]))
            walk[lag, :n] = -(both * apart_s).sum(axis=(1, 2)) / 2
        return white, walk

    def expected(self, config: Config) -> tuple[float, float]:
        """Return the scatter, and the uncertainty of the mean, that `config.noise` predicts."""
        noise = config.noise
        # The angle's noise enters as κ φ, and on the ramps of balance's window as I φ'' too.
        stiffness = mass_model(config).inertia_kg_m2 * (2 * math.pi / config.period_s) ** 2
        is_balance = config.analysis.estimator == "balance"
        ramps = is_balance * config.period_s / (2 * float(np.median(self.span_s)))
        white_Nm2 = noise.torque**2 + (stiffness * noise.angle) ** 2 * (1 + ramps)
        white, walk = self.covariances()
        bands = white * white_Nm2 * config.servo.frame_time
        bands += walk * 2 * (math.pi * noise.torque_walk) ** 2
        return math.sqrt(bands[0].mean()), math.sqrt(_variance_of_mean(bands))

    def u_of_mean(self, values_Nm: np.ndarray) -> float:
        """Return the standard uncertainty of the mean of at least two differences.

        Neighbours share dwells, so sd/√n is too small: by 1.63 for white noise, and by about 1.3
        for a random walk. The mixture of the two, and its size, are fitted by restricted maximum
        likelihood.
        """
        residuals = values_Nm - values_Nm.mean()
        scale_Nm = float(np.abs(residuals).max())
        if scale_Nm == 0:
            return 0.0
        n = len(self)
        white, walk = (bands / bands[0].mean() for bands in self.covariances())
        sides = np.column_stack([np.ones(n), residuals / scale_Nm])
        fits = []
        for share in np.linspace(0, 1, 41):
            bands = share * white + (1 - share) * walk
            factor = cholesky_banded(bands, lower=True)
            (ones, cross), (_, squares) = sides.T @ cho_solve_banded((factor, True), sides)
            variance = (squares - cross**2 / ones) / (n - 1)
            misfit = (n - 1) * math.log(variance) + 2 * np.log(factor[0]).sum() + math.log(ones)
            fits.append((round(misfit, 9), variance * _variance_of_mean(bands)))
        return scale_Nm * math.sqrt(min(fits)[1])


def _variance_of_mean(bands: np.ndarray) -> float:
    return float(bands[0].sum() + 2 * bands[1:].sum()) / bands.shape[1] ** 2
