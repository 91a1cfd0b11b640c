"""Fits of the pendulum's free oscillation."""

import math
from dataclasses import dataclass

import numpy as np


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


def least_squares(columns: list[np.ndarray], y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients of `columns`, each of order one, and the residuals."""
    design = np.array(columns)
    offset = y[0]  # Taken out first, so that a large constant costs no digits.
    gram = design @ design.T
    coefficients = np.linalg.solve(gram + 1e-14 * np.diag(gram.diagonal()), design @ (y - offset))
    residuals = y - offset - coefficients @ design
    coefficients[0] += offset
    return coefficients, residuals


def fit_oscillation(
    time_s: np.ndarray, y: np.ndarray, omega_rad_s: float, *, drift: bool = False
) -> Oscillation:
    """Fit a lightly damped sinusoid, starting from a frequency that is good to some 30 %.

    With `drift`, the centre may move linearly, and is given at the middle.
    """
    middle_s, half_s = (time_s[0] + time_s[-1]) / 2, (time_s[-1] - time_s[0]) / 2
    x = (time_s - middle_s) / half_s
    fixed = [np.ones_like(x), x] if drift else [np.ones_like(x)]
    guess = omega_rad_s * half_s
    pole = 1j * _strongest(x, y, guess)
    for _ in range(30):
        # Columns x·wave are the derivatives with respect to the pole, up to the complex amplitude.
        wave = np.exp(pole * x)
        found, residuals = least_squares(
            [*fixed, wave.real, wave.imag, x * wave.real, x * wave.imag], y
        )
        amplitude, slope = complex(found[-4], -found[-3]), complex(found[-2], -found[-1])
        change = slope / amplitude if amplitude else 0j
        moved = pole + change / max(1.0, 2 * abs(change))
        # Where there is hardly a swing, the pole would wander off after the noise.
        if abs(change) < 1e-9 or abs(moved.real) > 1 or not 0.5 < moved.imag / guess < 1.5:
            break
        pole = moved
    residual = math.sqrt(residuals @ residuals / max(len(x) - len(found), 1))
    centre, cosine, sine = float(found[0]), amplitude.real, -amplitude.imag
    return Oscillation(
        middle_s, centre, cosine, sine, pole.imag / half_s, -pole.real / half_s, residual
    )


def _strongest(x: np.ndarray, y: np.ndarray, guess: float) -> float:
    """Return the strongest frequency near `guess`, for records so long that the guess may slip."""
    if guess < 2 * math.pi:
        return guess
    points = 1 << math.ceil(math.log2(4 * guess))
    even = np.interp(np.linspace(-1, 1, points, endpoint=False), x, y - y.mean())
    power = np.abs(np.fft.rfft(even, 8 * points))
    grid = np.arange(len(power)) * math.pi / 8
    near = np.abs(grid / guess - 1) < 0.35
    return float(grid[near][power[near].argmax()])


def tick_gain(omega_rad_s: float, span_s: float) -> float:
    """Return what a mean over `span_s` leaves of a sinusoid's amplitude."""
    half = omega_rad_s * span_s / 2
    return math.sin(half) / half
