"""A drive at resonance, in which the masses are reversed every half period, and its first guess.

One such reversal hardly shows in a large swing. Together they hold it up, and bend its sine.
"""

import math
from dataclasses import replace

import numpy as np

from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.oscillator import MOST_FITTED_TIMES, Motion, Samples

_FEWEST_REVERSALS = 4
RESONANT_DWELL = 0.7  # Periods. Shorter dwells are those of a drive.
_LEAST_DRIVEN_Q = 2.0  # With less there is no resonance, and such "reversals" fit any wave.
_DETUNED = 2.0  # Over Q. So far from its resonance, a pendulum swings a quarter as much.
_QS = (5.0, 10.0, 20.0, 40.0)  # Of teaching balances. The fit goes on from the best.
_MOST_ENDS = 50  # Turning points that are tried as the first and as the last reversal.
HELD = 0.8  # Of the amplitude. A swing that falls further is not held by a drive.
_FEWEST_READINGS = 5  # In a period, to give a phase.


def is_drive(motion: Motion) -> bool:
    """Tell whether the masses are reversed at about every half period, for a while at least."""
    short = np.sum(np.diff(motion.reversals_s) < RESONANT_DWELL * motion.period_s)
    return bool(short >= _FEWEST_REVERSALS - 1)


def is_resonant(motion: Motion) -> bool:
    """Tell whether a drive is in tune. One that is not would fit any steady wave."""
    loss, dwells = -2 * motion.pole.real / motion.pole.imag, np.diff(motion.reversals_s)
    if not (is_drive(motion) and 0 < loss < 1 / _LEAST_DRIVEN_Q):
        return False
    short = dwells[dwells < RESONANT_DWELL * motion.period_s] / motion.period_s
    return bool(abs(2 * short.mean() - 1) < _DETUNED * loss + 1 / len(short))


def drive(samples: Samples, free: Motion, qs: tuple[float, ...] = _QS) -> Motion | None:
    """Return the likeliest run of reversals at the turning points, if it holds the swing."""
    turns_s, amplitudes = _turning_points(samples, free)
    if len(turns_s) < _FEWEST_REVERSALS:
        return None
    omega = math.pi / float(np.median(np.diff(turns_s)))
    blanks = [
        Motion(complex(-omega / (2 * q), omega), free.span_s, (), free.restarts_s) for q in qs
    ]
    runs = [(*_best_run(samples, blank, turns_s), blank) for blank in blanks]
    _, first, end, blank = min(runs, key=lambda run: run[0])
    if amplitudes[end - 1] < HELD * max(amplitudes[first], amplitudes.max() / 2):
        return None
    return replace(blank, reversals_s=tuple(turns_s[first:end].tolist()), has_common_delay=True)


def _best_run(samples: Samples, blank: Motion, turns_s: np.ndarray) -> tuple[float, int, int]:
    """Return the least squares of any run of these reversals, with its first one and its end."""
    time_s, count = samples.time_s, len(turns_s)
    tried = min(count + 1, _MOST_ENDS) if count < MOST_FITTED_TIMES else 2
    ends = np.unique(np.linspace(0, count, tried).astype(int))
    # The answer to a run is that to all the reversals from its first on, less those from its end.
    tails = [replace(blank, reversals_s=tuple(turns_s[i:])) for i in ends[:-1]]
    signs = (-1.0) ** ends[:-1]
    answers = [x.columns(time_s)[:, -1] * sign for x, sign in zip(tails, signs, strict=True)]
    table = np.column_stack([*answers, np.zeros(len(time_s)), samples.angle])
    basis = np.linalg.qr(blank.columns(time_s))[0]
    table -= basis @ (basis.T @ table)
    gram = table.T @ table
    first, end = np.nonzero(ends - ends[:, None] >= _FEWEST_REVERSALS)
    sizes = gram[first, first] + gram[end, end] - 2 * gram[first, end]
    squares = gram[-1, -1] - (gram[-1, first] - gram[-1, end]) ** 2 / (sizes + 1e-300)
    best = squares.argmin()
    return squares[best], ends[first[best]], ends[end[best]]


def _turning_points(samples: Samples, free: Motion) -> tuple[np.ndarray, np.ndarray]:
    """Return their times and the amplitude at each, from a sine fitted to every period."""
    time_s, half_s, omega = samples.time_s, free.period_s / 2, free.pole.imag
    columns = np.column_stack(
        [np.ones(len(time_s)), np.cos(omega * time_s), np.sin(omega * time_s)]
    )
    middles_s, swings = [], []
    for middle_s in np.arange(time_s[0] + half_s, time_s[-1] - half_s / 2, half_s):
        first, end = time_s.searchsorted([middle_s - half_s, middle_s + half_s])
        if end - first >= _FEWEST_READINGS:
            _, cos, sin = least_squares(columns[first:end], samples.angle[first:end]).coefficients
            middles_s.append(middle_s)
            swings.append(complex(cos, -sin))
    if not swings:
        return np.empty(0), np.empty(0)
    phases = omega * time_s + np.interp(time_s, middles_s, np.unwrap(np.angle(swings)))
    turns = np.arange(math.ceil(phases[0] / math.pi), phases[-1] / math.pi)
    turns_s = np.interp(math.pi * turns, np.maximum.accumulate(phases), time_s)
    return turns_s, np.interp(turns_s, middles_s, np.abs(swings))
