"""The one model of the noise in a pendulum's readings.

The readout adds white noise. Torque noise shakes the pendulum, so that its phase and amplitude
wander. The readout's zero wanders too, and the torque may walk, which moves the equilibrium and
stirs the swing at once. Bursts add to the first two for a while. The textbook covariance misses all
but the first, and can be too small a hundredfold. A Kalman filter turns this noise into white
noise, after which least squares give the likeliest motion and its true covariance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numba import njit

from bigg.analysis.fits.levels import Levels, fit_levels, misfit
from bigg.analysis.fits.oscillator import Motion, Samples, linearised

EVIDENCE = 4.0
"""In −2 ln(likelihood), which each kind of noise must gain. That is two standard deviations."""
_COLOURED_DOF = 16  # Each kind of noise is measured in a band of about so many frequencies.
_ROUNDING = 1e-12  # Keeps columns that are alike from making the equations singular.


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of some samples, in variances of one sample's readout. It is a `Whiten`.

    It describes their means over bins. Fast modes and a readout's filter, which the model lacks,
    are averaged away within a bin that is a small part of a period.
    """

    time_s: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    """The time, the first sample and the number of samples of each bin."""
    bursts: np.ndarray
    """For each bin, what bursts add to the readout's noise and to `torque`, over `loudness`."""
    torque: float = 0.0
    """The variance that a period adds to the swing's amplitude."""
    wander: float = 0.0
    """The variance that a period adds to the zero."""
    walk: float = 0.0
    """The same, through the torque."""
    loudness: float = 0.0

    @classmethod
    def white(cls, samples: Samples, width_s: float = 0.0) -> "Noise":
        starts, counts = samples.bins(width_s)
        time_s = np.add.reduceat(samples.time_s, starts) / counts
        return cls(time_s, starts, counts, np.zeros((len(starts), 2)))

    @property
    def colours(self) -> int:
        """The number of kinds of steady noise besides the readout's."""
        return sum(map(bool, (self.torque, self.wander, self.walk)))

    def __call__(self, table: np.ndarray, pole: complex) -> np.ndarray:
        """Whiten the columns. They are scaled so that their squares alone give the likelihood."""
        white, log_determinant = self.filtered(self.means(table), pole)
        return white * math.exp(log_determinant / (2 * len(white)))

    def means(self, table: np.ndarray) -> np.ndarray:
        if len(table) > len(self.starts):
            table = np.add.reduceat(table, self.starts) / self.counts[:, None]
        return np.ascontiguousarray(table)

    def filtered(self, means: np.ndarray, pole: complex) -> tuple[np.ndarray, float]:
        """Return the innovations of the first bins at unit variance, and Σ ln(their variance)."""
        readout, torque = self.loudness * self.bursts[: len(means)].T
        readout += 1 / self.counts[: len(means)]
        torque += self.torque
        return _filter(self.time_s, means, complex(pole), readout, torque, self.wander, self.walk)

    def readout(self, samples: Samples, motion: Motion) -> float:
        """Return the variance of one sample's readout, in which all the rest is counted."""
        white = self.filtered(self.means(motion.residuals(samples)[:, None]), motion.pole)[0]
        return float(np.sum(white**2) / max(len(white) - motion.size, 1))

    def covariance(self, samples: Samples, motion: Motion) -> tuple[np.ndarray, float]:
        """Return that of the parameters, as in `motion.jacobian`, and its degrees of freedom."""
        jacobian, residuals = linearised(samples, motion, self)
        gram, dof = jacobian.T @ jacobian, len(jacobian) - jacobian.shape[1]
        sizes = np.sqrt(np.outer(gram.diagonal() + 1e-100, gram.diagonal() + 1e-100))
        inverse = np.linalg.inv(gram / sizes + _ROUNDING * np.eye(len(gram))) / sizes
        # What the residuals still ask of the parameters is an error of theirs too.
        step = inverse @ (residuals @ jacobian)
        errors = inverse * (residuals @ residuals) / max(dof, 1) + np.outer(step, step)
        return errors, min(dof, _COLOURED_DOF) if self.colours else dof

    def likeliest(self, samples: Samples, motion: Motion, most: int | None = None) -> "Noise":
        """Return the noise that best explains the residuals of the first `most` bins, or of all."""
        if len(self.starts) > 20 * motion.size:  # The times then take up little of the noise.
            motion = replace(motion, has_free_times=False, has_common_delay=False)
        jacobian = motion.jacobian(samples)
        table = self.means(np.column_stack([jacobian, motion.residuals(samples)]))[:most]
        table = np.ascontiguousarray(np.linalg.qr(table)[0])
        dof, floor = len(table) - jacobian.shape[1], _ROUNDING * np.eye(table.shape[1])

        def with_levels(levels: Levels) -> Noise:
            return Noise(self.time_s, self.starts, self.counts, self.bursts, *map(float, levels))

        def misfit_at(levels: Levels) -> float:
            white, log_determinant = with_levels(levels).filtered(table, motion.pole)
            gram = white.T @ white
            *fitted, squares = np.linalg.cholesky(gram + gram * floor).diagonal() ** 2
            log_determinant += math.fsum(map(math.log, fitted))
            return misfit(squares, dof, log_determinant) + EVIDENCE * sum(map(bool, levels))

        if dof < len(table) / 2:  # Too few residuals to tell a colour by.
            return replace(self, torque=0.0, wander=0.0, walk=0.0)
        found = with_levels(fit_levels(misfit_at, 4 if self.bursts[:most].any() else 3))
        return replace(found, bursts=found.bursts * bool(found.loudness))


@njit(cache=True, error_model="numpy")
def shaking(pole: complex, step_s: float) -> tuple[complex, float, complex]:
    """Return a step's factor on the complex swing, and what unit torque noise adds to it.

    The last two are ⟨|swing|²⟩ and ⟨swing²⟩.
    """
    turn, per_s = np.exp(pole * step_s), pole.imag / (2 * math.pi)
    growth = 2 * pole.real * step_s
    power = step_s * (math.expm1(growth) / growth if growth else 1.0)
    return turn, per_s * power, per_s * (1 - turn * turn) / (2 * pole)


@njit(cache=True, error_model="numpy")
def _filter(
    time_s: np.ndarray,
    table: np.ndarray,
    pole: complex,
    readout: np.ndarray,
    torque: np.ndarray,
    wander: float,
    walk: float,
) -> tuple[np.ndarray, float]:
    """The state is the zero and the complex swing, whose real part is seen.

    Its covariance is held as ⟨zero²⟩, ⟨zero × swing⟩, ⟨|swing|²⟩ and ⟨swing²⟩.
    """
    count, width = table.shape
    white, log_determinant = np.empty((count, width)), 0.0
    zeros, swings = np.zeros(width), np.zeros(width, np.complex128)
    zz, zs, power, square = 0.0, 0j, 0.0, 0j
    last_s, turn, more_power, more_square = 0.0, 1 + 0j, 0.0, 0j
    per_s, stir = pole.imag / (2 * math.pi), -complex(1, pole.real / pole.imag)  # By a unit step.
    for i in range(count):
        step_s = time_s[i] - time_s[max(i - 1, 0)]
        if abs(step_s - last_s) > 1e-9 * step_s:
            last_s, (turn, more_power, more_square) = step_s, shaking(pole, step_s)
        zz += (wander + walk) * per_s * step_s
        zs = zs * turn + walk * per_s * stir * (turn - 1) / pole
        power *= turn.real**2 + turn.imag**2
        power += (torque[i] + walk * (1 + stir.imag**2)) * more_power
        square = square * turn * turn + (torque[i] - walk * stir * stir) * more_square
        with_zero, with_swing = zz + zs.real, zs + (power + square) * 0.5
        inverse = 1 / (readout[i] + max(with_zero + with_swing.real, 0.0))
        log_determinant -= math.log(inverse)
        for j in range(width):
            swings[j] *= turn
            surprise = table[i, j] - zeros[j] - swings[j].real
            white[i, j] = surprise * math.sqrt(inverse)
            zeros[j] += with_zero * (surprise * inverse)
            swings[j] += with_swing * (surprise * inverse)
        zz, zs = zz - with_zero**2 * inverse, zs - with_zero * inverse * with_swing
        power -= (with_swing.real**2 + with_swing.imag**2) * inverse
        square -= with_swing * with_swing * inverse
    return white, log_determinant
