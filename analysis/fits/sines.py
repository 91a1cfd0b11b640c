"""The oscillator's fit to one free swing whose frequency is roughly known."""

import cmath
import math
from dataclasses import dataclass

import numpy as np

from bigg.analysis.fits.oscillator import Motion, Samples, refine
from bigg.analysis.fits.spectrum import strongest_period_s

_TOLERANCE = 1e-9  # Of the squares. Even a million readings then end within 0.03 u.


@dataclass(frozen=True)
class Oscillation:
    """y = centre + e^(−decay τ) (cosine cos ωτ + sine sin ωτ), with τ = t − middle."""

    middle_s: float
    centre: float
    cosine: float
    sine: float
    omega_rad_s: float
    decay_per_s: float
    residual: float
    """Standard deviation of the data about the fit."""

    @property
    def amplitude(self) -> float:
        return math.hypot(self.cosine, self.sine)

    def waves(self, time_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the damped cosine and sine of unit amplitude."""
        wave = np.exp(complex(-self.decay_per_s, self.omega_rad_s) * (time_s - self.middle_s))
        return wave.real, wave.imag

    def __call__(self, time_s: np.ndarray) -> np.ndarray:
        cos, sin = self.waves(time_s)
        return self.centre + self.cosine * cos + self.sine * sin


def fit_oscillation(
    time_s: np.ndarray,
    y: np.ndarray,
    omega_rad_s: float,
    *,
    drift: bool = False,
    may_fade: bool = False,
) -> Oscillation:
    """Fit a lightly damped sinusoid, starting from a frequency that is good to some 30 %.

    With `drift`, the centre may move linearly, and is given at the middle. With `may_fade`, the
    swing may die away within the record.
    """
    middle_s, half_s = (time_s[0] + time_s[-1]) / 2, (time_s[-1] - time_s[0]) / 2
    samples = Samples(time_s - middle_s, y)
    if omega_rad_s * half_s > math.tau:  # In over two periods, the guess may slip by a cycle.
        omega_rad_s = math.tau / strongest_period_s(samples, math.tau / omega_rad_s)
    start = Motion(1j * omega_rad_s, (-half_s, half_s), degree=int(drift))
    motion = refine(samples, start, _TOLERANCE, is_near=not may_fade)
    cosine, sine = motion.coefficients[-2:]
    swing = complex(cosine, -sine) * cmath.exp(motion.pole * half_s)
    return Oscillation(
        middle_s=middle_s,
        centre=float(motion.coefficients[0]),
        cosine=swing.real,
        sine=-swing.imag,
        omega_rad_s=motion.pole.imag,
        decay_per_s=-motion.pole.real,
        residual=math.sqrt(motion.squares / max(len(y) - motion.size, 1)),
    )


def tick_gain(omega_rad_s: float, span_s: float) -> float:
    """Return what a mean over `span_s` leaves of a sinusoid's amplitude."""
    half = omega_rad_s * span_s / 2
    return math.sin(half) / half
