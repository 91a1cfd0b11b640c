"""A record cut into pieces, each a free swing about an equilibrium of its own.

Whatever happens to the pendulum ends one piece and starts another. For a given pole, dynamic
programming finds the best cuts exactly, so neither reversals nor knocks need a first guess.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy import optimize

from bigg.analysis.fits.oscillator import Samples

EXCERPT = 400  # The pole is sought in this many samples at most.
_LONGEST = 256  # Samples in a piece. Where nothing happens for longer, a cut marks no event.
_PRICES = 3.0 ** -np.arange(-1, 11)  # Of a cut, in variances of the record.


class Division(NamedTuple):
    """The best cuts for one pole, at one price of a cut."""

    score: float
    """Schwarz's criterion: lower is better."""
    pole: complex
    cuts: np.ndarray
    """The first sample of each piece but the first."""
    variance: float
    """Of the residuals."""


def best_divisions(samples: Samples, guesses: list[complex]) -> list[list[Division]]:
    """Return the divisions at each of the few likeliest poles, the best first in both respects."""
    slowest, fastest = 1.5 * math.pi / samples.span_s, 0.6 * math.pi / samples.step_s
    omegas = np.exp(np.arange(math.log(max(slowest, fastest / 200)), math.log(fastest), 0.06))
    grid = [complex(-omega / (2 * q), omega) for omega in omegas for q in (4, 25)]

    def score(pole: complex) -> float:
        return divisions(samples, pole, longest=64)[0].score

    starts: list[complex] = []
    for pole in sorted([*grid, *guesses], key=score):
        if len(starts) < 3 and all(abs(pole.imag / each.imag - 1) > 0.1 for each in starts):
            starts.append(pole)

    def polished(start: complex) -> complex:
        def pole(x: np.ndarray) -> complex:
            return start.imag * complex(-min(abs(x[1]), 1), np.clip(x[0], 0.7, 1.4))

        first = np.array([1, -start.real / start.imag])
        simplex = first + 0.03 * np.array([[0, 0], [1, 0], [0, 1]])
        options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1, "maxfev": 50}
        found = optimize.minimize(
            lambda x: score(pole(x)), first, method="Nelder-Mead", options=options
        )
        return pole(found.x)

    return sorted((divisions(samples, polished(x)) for x in starts), key=lambda x: x[0].score)


def divisions(samples: Samples, pole: complex, longest: int = _LONGEST) -> list[Division]:
    """Return the best cuts at each price of a cut, the likeliest first."""
    count, spread = len(samples), float(np.var(samples.angle)) + 1e-300
    previous, squares, sizes, pieces = _partition(
        samples.time_s, samples.angle, np.ones(count), pole, spread * _PRICES, longest
    )
    # Pieces much shorter than a period would fit anything, with any pole.
    most = 2 + count // longest + samples.span_s * pole.imag / math.pi * 0.75
    found: list[Division] = []
    for i in np.unique(pieces, return_index=True)[1]:
        dof = count - sizes[i] - pieces[i] - 1
        if not found or (pieces[i] <= most and dof >= count / 4):
            variance = max(squares[i] / max(dof, 1), 1e-8 * spread)
            score = count * math.log(variance) + (sizes[i] + pieces[i]) * math.log(count)
            found.append(Division(score, pole, _cuts(previous[i]), variance))
    return sorted(found, key=lambda each: each.score)


def cut(samples: Samples, pole: complex, weights: np.ndarray, price: float) -> np.ndarray:
    """Return the cuts that each lower the weighted squares by more than `price`."""
    longest = int(np.clip(1e7 / len(samples), 24, _LONGEST))
    prices = np.array([price])
    return _cuts(_partition(samples.time_s, samples.angle, weights, pole, prices, longest)[0][0])


def liveliest(samples: Samples) -> slice:
    """Return the `EXCERPT` in which the angle changes most."""
    if len(samples) <= EXCERPT:
        return slice(0, len(samples))
    travel = np.cumsum(np.abs(np.diff(samples.angle, prepend=samples.angle[0])))
    first = int(np.argmax(travel[EXCERPT - 1 :] - travel[: 1 - EXCERPT]))
    return slice(first, first + EXCERPT)


@njit(cache=True)
def _cuts(previous: np.ndarray) -> np.ndarray:
    cuts = [previous[-1]]
    while cuts[-1] > 0:
        cuts.append(previous[cuts[-1]])
    return np.array(cuts[:-1][::-1])


@njit(cache=True, error_model="numpy")
def _partition(
    time_s: np.ndarray,
    angle: np.ndarray,
    weights: np.ndarray,
    pole: complex,
    prices: np.ndarray,
    longest: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Minimise squares + price × pieces, for each price. A piece may drift, for a third more.

    Returns where the piece that ends before each sample starts; and the squares, the number of
    coefficients and the number of pieces of the whole.
    """
    count, kinds = len(time_s), len(prices)
    cost = np.full((count + 1, kinds), np.inf)
    previous, thirds = np.zeros((count + 1, kinds), np.int64), np.zeros((count + 1, kinds))
    cost[0] = 0.0
    turns = np.exp(pole * (time_s[1:] - time_s[:-1]))
    row, scales, triangle = np.empty(5), np.empty(4), np.empty((4, 5))
    for first in range(count):
        scales[:], triangle[:] = 1e-12 * weights[first], 0.0
        wave, squares = 1 + 0j, 0.0
        for last in range(first, min(first + longest, count)):
            if last > first:
                wave *= turns[last - 1]
            row[0], row[1], row[2] = 1.0, wave.real, wave.imag
            row[3], row[4] = (time_s[last] - time_s[first]) * pole.imag, angle[last] - angle[first]
            # Gentleman's rotations add the row to the piece's least-squares problem.
            weight = weights[last]
            for i in range(4):
                inverse = 1 / (scales[i] + weight * row[i] ** 2)
                keep, take = scales[i] * inverse, weight * row[i] * inverse
                scales[i] += weight * row[i] ** 2
                weight *= keep
                for j in range(i + 1, 5):
                    entry = row[j]
                    row[j] -= row[i] * triangle[i, j]
                    triangle[i, j] = keep * triangle[i, j] + take * entry
            squares += weight * row[4] ** 2
            by_drift = scales[3] * triangle[3, 4] ** 2
            for k in range(kinds):
                total = cost[first, k] + squares + prices[k] + min(by_drift, prices[k] / 3)
                if total < cost[last + 1, k]:
                    cost[last + 1, k], previous[last + 1, k] = total, first
                    thirds[last + 1, k] = thirds[first, k] + 3 + (by_drift > prices[k] / 3)
    pieces = np.zeros(kinds)
    for k in range(kinds):
        end = count
        while end > 0:
            end, pieces[k] = previous[end, k], pieces[k] + 1
    return previous.T.copy(), cost[count] - prices * thirds[count] / 3, thirds[count], pieces
