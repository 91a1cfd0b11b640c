"""A swing that is driven at resonance, as by masses that are reversed every half period."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.oscillator import Motion, Samples


def end_of_drive(samples: Samples, period_s: float) -> tuple[float, float] | None:
    """Return when a drive ended, and the decay rate; None unless the amplitude shows a drive.

    Under a steady drive the amplitude approaches a limit, at the rate of its later decay.
    """
    time_s, amplitude = _envelope(samples, period_s)
    if len(time_s) < 6:
        return None
    since_s = time_s - time_s[0]
    rates = np.geomspace(0.03 / since_s[-1], 1.5 / period_s, 50)
    ends_s = since_s[np.unique(np.linspace(2, len(time_s) - 1, 60).astype(int))]

    def misfit(rate: float) -> tuple[float, float, float, float]:
        """Return the least squares at this rate, with the rate, the drive's end and the limit."""
        fading = np.exp(-rate * since_s)
        driven_s = np.minimum(since_s, ends_s[:, None])
        built = -np.expm1(-rate * driven_s) * np.exp(-rate * (since_s - driven_s))
        built, left = _without(fading, built), _without(fading, amplitude)
        limits = built @ left / (np.sum(built**2, axis=1) + 1e-300)
        squares = np.sum((left - limits[:, None] * built) ** 2, axis=1)
        best = squares.argmin()
        return squares[best], rate, ends_s[best], limits[best]

    free = min(
        np.sum(_without(np.exp(-rate * since_s), amplitude) ** 2)
        for rate in [0.0, *rates, *np.geomspace(rates[0], rates[-1], 200)]
    )
    squares, rate, end_s, limit = min(map(misfit, rates))
    # Friction also bends the envelope, but under it the amplitude falls from the start.
    held = amplitude[since_s.searchsorted(end_s)]
    is_held = limit > 0 and held > 0.85 * amplitude[0] and held > 0.5 * amplitude.max()
    if is_held and free > 8 * squares and free > len(time_s) * (0.04 * amplitude.max()) ** 2:
        return (math.inf if end_s == since_s[-1] else float(time_s[0] + end_s)), float(rate)
    return None


def drives(samples: Samples, blank: Motion, end_s: float, decay_per_s: float) -> Iterator[Motion]:
    """Yield motions with a reversal at each turning point, up to about `end_s`."""
    half_s, pole = blank.period_s / 2, complex(-decay_per_s, blank.pole.imag)
    first_s, last_s = samples.time_s[[0, -1]]

    def nearest_turn(time_s: float, most_s: float) -> float:
        near = slice(*samples.time_s.searchsorted([time_s - half_s, time_s + half_s]))
        if near.stop - near.start < 4:
            return time_s
        phase = math.remainder(np.angle(_swing(samples[near], time_s, pole.imag)), math.pi)
        return time_s - float(np.clip(phase / pole.imag, -most_s, most_s))

    # The phase is surest where the drive has worked longest, so the turns are followed from there.
    turns_s = [nearest_turn(float(min(end_s, last_s)) - half_s, half_s)]
    while turns_s[0] - half_s > first_s + half_s / 2:
        turns_s.insert(0, nearest_turn(turns_s[0] - half_s, half_s / 20))
    count = len(turns_s)
    while turns_s[-1] + half_s < last_s - half_s / 4:
        turns_s.append(nearest_turn(turns_s[-1] + half_s, half_s / 20))
    for first, last in itertools.product(
        (0, 1, 2), range(count - 1, min(count + 3, len(turns_s)) + 1)
    ):
        yield replace(blank, pole=pole, reversals_s=tuple(turns_s[first:last]))


def _without(curve: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return each row less the multiple of `curve` that fits it best."""
    return rows - np.multiply.outer(rows @ curve / (curve @ curve), curve)


def _envelope(samples: Samples, period_s: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitude over one period, at every half period or at 200 times."""
    count = int(min(2 * samples.span_s / period_s - 1, 200))
    first_s, last_s = samples.time_s[0] + period_s / 2, samples.time_s[-1] - period_s / 2
    found = []
    for middle_s in np.linspace(first_s, last_s, max(count, 0)):
        near = slice(*samples.time_s.searchsorted(middle_s + period_s * np.array([-0.55, 0.55])))
        if near.stop - near.start >= 5:
            found.append((middle_s, abs(_swing(samples[near], middle_s, 2 * math.pi / period_s))))
    time_s, amplitude = np.reshape(found, (-1, 2)).T
    return time_s, amplitude


def _swing(samples: Samples, time_s: float, omega: float) -> complex:
    """Return the complex amplitude at `time_s`."""
    phase = omega * (samples.time_s - time_s)
    columns = np.array([np.ones(len(phase)), np.cos(phase), -np.sin(phase)]).T
    return complex(*least_squares(columns, samples.angle).coefficients[1:])
