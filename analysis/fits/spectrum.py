"""First guesses of the frequency, from the spectrum of readings at any times."""

import math

import numpy as np
from numpy.polynomial import Legendre
from scipy import fft

from bigg.analysis.fits.oscillator import Samples

_NEAR = 0.35  # Of a guess of the frequency. Its harmonics, and half of it, lie further off.
_PER_PERIOD = 6  # So many means show a line as well as all the readings do, and faster.


def likely_poles(samples: Samples) -> list[complex]:
    """Return the three strongest lines, with and without decay."""
    omegas = _lines(samples, 1)[0][:3]
    return [complex(-decay / samples.span_s, omega) for omega in omegas for decay in (0, 3)]


def rough_periods_s(samples: Samples) -> list[float]:
    """Return the periods that the main swing may have, the longest first.

    Reversals can outweigh it in the angle, a fast vibration in the angle's rate of change, and a
    burst in both, unless the readings are clipped. So the strongest line of each is given.
    """
    omegas, power = _lines(samples, 4)
    is_clear = power > max(30 * np.median(power), 1e-6 * power[0])
    strongest = [omegas[0], omegas[np.argmax(is_clear * power * omegas**2)]]
    clipped = samples.angle.clip(*np.quantile(samples.angle, [0.2, 0.8]))
    if np.ptp(clipped):
        strongest.append(_lines(Samples(samples.time_s, clipped), 4)[0][0])
    return [math.tau / omega for omega in sorted(strongest)]


def strongest_period_s(samples: Samples, near_s: float | None = None) -> float:
    """Return the period of the strongest line, or of the strongest one near a guess."""
    if near_s is None:
        return math.tau / float(_lines(samples, 1)[0][0])
    periods_s = math.tau / _lines(samples.averaged(near_s / _PER_PERIOD), 1)[0]
    is_near = np.abs(near_s / periods_s - 1) < _NEAR
    return float(periods_s[is_near][0]) if is_near.any() else near_s


def swing_share(samples: Samples) -> float:
    """Return about what share of the variance lies in the strongest line, from 0 to 1."""
    if len(samples) < 10 or not samples.span_s or not np.ptp(samples.angle):
        return 0.0
    return float(2 * _lines(samples, 4)[1][0] / len(samples) ** 2 / np.var(samples.angle))


def _lines(samples: Samples, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return ω and the power of each peak, the strongest first, once a polynomial is taken out."""
    time_s, usual_s = samples.time_s - samples.time_s[0], samples.step_s
    some = slice(None, None, 1 + len(samples) // 20_000)
    trend = Legendre.fit(time_s[some], samples.angle[some], min(degree, len(samples) // 10))
    # Even readings must fall evenly on the grid, or their beat with it makes false lines.
    step_s = usual_s * 2.0 ** max(-2, math.ceil(math.log2(samples.span_s / usual_s / 2**20)))
    size = fft.next_fast_len(min(int(6 * samples.span_s / step_s), 2**21), real=True)
    even = np.bincount(np.rint(time_s / step_s).astype(int), samples.angle - trend(time_s))
    power = np.abs(fft.rfft(even, size)[: int(size * step_s / usual_s / 2) + 2]) ** 2
    peaks = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:]))
    if not len(peaks):
        return np.array([2 * math.pi / samples.span_s]), np.ones(1)
    peaks = peaks[np.argsort(-power[peaks])]
    return 2 * math.pi * peaks / (size * step_s), power[peaks]
