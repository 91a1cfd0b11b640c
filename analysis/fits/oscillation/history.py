"""The likeliest history of a record, for a given pole: its reversals, bursts and wild readings.

At each sample the masses may reverse, and the noise may change to another rung of a ladder. A knock
or a pull is a short, loud burst. Each history has a Kalman filter, and of those that end on the
same rung and side only the likeliest goes on, as in Viterbi's algorithm. No first guess is needed.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from bigg.analysis.fits.noise import shaking
from bigg.analysis.fits.oscillator import Motion, Samples

SHORTEST_DWELL = 0.3  # Periods. A drive at resonance has 0.5.
RUNG = 9.0  # The variance of each rung, over that of the one below.
_BURST = (1.0, 4.0, 0.0)  # Readout, torque and wander. Readings then follow a knock in a few steps.
UNKNOWN = (1.0, 4.0, 0.3)  # The same, while the usual noise is not yet known.
_IMPERFECTION = 0.003  # Of the swing. No real pendulum follows the model much better.
_ROUGH = 0.02  # Of the swing. Nor does it follow a pole that is only a first guess.
_HOPELESS = 60.0  # In −2 ln(likelihood). A history that is so far behind is given up.
_ZERO, _DRIFT, _REAL, _IMAG, _SHIFT = range(5)  # The state. The swing is complex.
_SIDES = 3  # Before any reversal, after an odd number, and after an even number.


class History(NamedTuple):
    cost: float
    """−2 ln(likelihood), with the price of each event."""
    reversals_s: tuple[float, ...]
    bursts: np.ndarray
    """As `Noise.bursts`, in units of `variance`."""
    variance: float


def likeliest_history(
    samples: Samples, near: Motion, scale: float, may_reverse: bool, usual: np.ndarray | None = None
) -> History:
    """Return the history of a swing of about the size `scale`, with the pole of `near`.

    `usual` holds the variances of the readout, the torque and the zero, if they are known.
    """
    time_s, pole, top = samples.time_s, near.pole, max(np.ptp(samples.angle), scale) ** 2
    least = (_ROUGH * scale) ** 2
    if usual is not None:
        usual = usual + (_IMPERFECTION * scale) ** 2 * np.array(UNKNOWN)
        least = usual[0] + usual[1:].sum() * samples.step_s * pole.imag / math.tau
    levels = least * RUNG ** np.arange(2 + max(int(math.log(top / least, RUNG)), 0))
    if usual is None:
        ladder = np.outer(levels, UNKNOWN)
    else:
        ladder = usual + np.outer(levels - least, _BURST)
    is_restart = np.isin(np.arange(len(samples)), time_s.searchsorted(near.restarts_s))
    angle = samples.angle - samples.angle.mean()
    cost, slots, is_wild = _viterbi(time_s, angle, pole, ladder, is_restart, top, may_reverse)
    sides, rungs = np.divmod(slots, len(ladder))
    after = 1 + np.flatnonzero(np.diff(sides))
    above = rungs - (int(np.median(rungs)) if usual is None else 0)
    bursts = np.outer(RUNG ** above.clip(0) - 1, _BURST[:2])
    bursts[is_wild, 0] = top / levels[rungs - above][is_wild]
    return History(
        cost, tuple(((time_s[after] + time_s[after - 1]) / 2).tolist()), bursts, levels[0]
    )


@njit(cache=True, error_model="numpy")
def _viterbi(
    time_s: np.ndarray,
    angle: np.ndarray,
    pole: complex,
    ladder: np.ndarray,
    is_restart: np.ndarray,
    vague: float,
    may_reverse: bool,
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the least cost, and each sample's slot (side × rungs + rung) and whether it is wild.

    A state is five rows of covariance and one of means. Those after the slots have just reversed.
    """
    count, rungs, period_s = len(time_s), len(ladder), 2 * math.pi / pole.imag
    slots, price = _SIDES * rungs, 2 * math.log(count)  # One event is expected in all the samples.
    states, updated = np.zeros((slots + _SIDES, 6, 5)), np.zeros((slots + _SIDES, 6, 5))
    costs, new_costs = np.full(slots + _SIDES, np.inf), np.full(slots + _SIDES, np.inf)
    last_s, new_last_s = np.full(slots + _SIDES, -np.inf), np.full(slots + _SIDES, -np.inf)
    parents, wild = np.zeros((count, slots), np.int16), np.zeros((count, slots), np.bool_)
    origins, leaders, shared = np.arange(slots + _SIDES), np.zeros(_SIDES, np.int64), np.empty(5)
    costs[:rungs] = 0.0
    for slot in range(rungs):
        for j in range(5):
            states[slot, j, j] = vague / (time_s[-1] - time_s[0]) ** (2 * (j == _DRIFT))
    for i in range(count):
        step_s = time_s[i] - time_s[max(i - 1, 0)]
        turn, power, square = shaking(pole, step_s)
        seen, limit = (power + square.real) / 2, costs[:slots].min() + _HOPELESS
        for slot in range(slots):
            if costs[slot] > limit:
                costs[slot] = np.inf
            else:
                _advance(states, slot, turn, step_s, vague * is_restart[i])
        for side in range(_SIDES):
            best = leaders[side] = side * rungs + costs[side * rungs : (side + 1) * rungs].argmin()
            row, has_rested = slots + side, time_s[i] - last_s[best] > SHORTEST_DWELL * period_s
            costs[row] = costs[best] + price if may_reverse and i and has_rested else np.inf
            if costs[row] < np.inf:
                origins[row], last_s[row] = best, time_s[i]
                _reverse(states, int(best), row, -1.0 if side == 1 else 1.0, pole, step_s)
        for slot in range(slots):
            side, rung = divmod(slot, rungs)
            readout, torque = ladder[rung, 0], ladder[rung, 1]
            wander = ladder[rung, 2] * step_s / period_s
            new_costs[slot], source = np.inf, -1
            # The history goes on, changes its rung, or comes from another side.
            for row in (slot, leaders[side], slots, slots + 1, slots + 2):
                if costs[row] == np.inf or (row >= slots and side != (1, 2, 1)[row - slots]):
                    continue
                variance = states[row, _ZERO, _ZERO] + states[row, _REAL, _REAL]
                variance += 2 * states[row, _ZERO, _REAL] + readout + torque * seen + wander
                miss = (angle[i] - states[row, 5, _ZERO] - states[row, 5, _REAL]) ** 2
                tame = math.log(max(variance, readout)) + miss / max(variance, readout)
                stray = price + math.log(vague) + miss / vague
                cost = costs[row] + min(tame, stray) + price * (origins[row] % rungs != rung)
                if cost < new_costs[slot]:
                    new_costs[slot], source, wild[i, slot] = cost, row, stray < tame
            if source < 0:
                continue
            parents[i, slot], new_last_s[slot] = origins[source], last_s[source]
            for j in range(6):
                for k in range(5):
                    updated[slot, j, k] = states[source, j, k]
            _shake(updated, slot, torque * power, torque * square)
            updated[slot, _ZERO, _ZERO] += wander
            if not wild[i, slot]:
                _observe(updated, slot, angle[i], readout, shared)
        states, updated, costs, new_costs = updated, states, new_costs, costs
        last_s, new_last_s = new_last_s, last_s
    path, is_wild = np.empty(count, np.int64), np.empty(count, np.bool_)
    slot = int(costs[:slots].argmin())
    for i in range(count - 1, -1, -1):
        path[i], is_wild[i], slot = slot, wild[i, slot], parents[i, slot]
    return costs[:slots].min(), path, is_wild


@njit(inline="always")
def _advance(states: np.ndarray, row: int, turn: complex, step_s: float, kick: float) -> None:
    """Let the zero drift and the swing turn for one step, and add `kick` to its variance."""
    for j in range(6):
        swing = turn * complex(states[row, j, _REAL], states[row, j, _IMAG])
        states[row, j, _REAL], states[row, j, _IMAG] = swing.real, swing.imag
        states[row, j, _ZERO] += step_s * states[row, j, _DRIFT]
    for j in range(5):
        swing = turn * complex(states[row, _REAL, j], states[row, _IMAG, j])
        states[row, _REAL, j], states[row, _IMAG, j] = swing.real, swing.imag
        states[row, _ZERO, j] += step_s * states[row, _DRIFT, j]
    _shake(states, row, kick, 0j)


@njit(inline="always")
def _shake(states: np.ndarray, row: int, power: float, square: complex) -> None:
    """Add noise with these ⟨|swing|²⟩ and ⟨swing²⟩."""
    states[row, _REAL, _REAL] += (power + square.real) / 2
    states[row, _IMAG, _IMAG] += (power - square.real) / 2
    states[row, _REAL, _IMAG] += square.imag / 2
    states[row, _IMAG, _REAL] += square.imag / 2


@njit(inline="always")
def _reverse(
    states: np.ndarray, source: int, row: int, sign: float, pole: complex, step_s: float
) -> None:
    """Copy a state, with a reversal at some unknown time within the last step."""
    swing = -sign * complex(1, pole.real / pole.imag) * np.exp(pole * step_s / 2)
    half = max(pole.imag * step_s / 2, 1e-9)
    sinc = math.sin(half) / half
    effect = (sign, 0.0, sinc * swing.real, sinc * swing.imag, 0.0)
    for j in range(6):
        for k in range(5):
            states[row, j, k] = states[source, j, k] + effect[k] * states[source, j, _SHIFT]
    for j in range(4):
        for k in range(5):
            states[row, j, k] += effect[j] * states[row, _SHIFT, k]
    size = states[row, 5, _SHIFT] ** 2 + states[row, _SHIFT, _SHIFT]
    square = swing * swing * sinc * (math.cos(half) - sinc)
    _shake(states, row, size * abs(swing) ** 2 * (1 - sinc**2), size * square)


@njit(inline="always")
def _observe(
    states: np.ndarray, row: int, angle: float, readout: float, shared: np.ndarray
) -> None:
    """Take in one reading. `shared` is room for the state's covariance with it."""
    for j in range(5):
        shared[j] = states[row, j, _ZERO] + states[row, j, _REAL]
    inverse = 1 / (readout + max(shared[_ZERO] + shared[_REAL], 0.0))
    surprise = angle - states[row, 5, _ZERO] - states[row, 5, _REAL]
    for j in range(5):
        states[row, 5, j] += shared[j] * inverse * surprise
        for k in range(5):
            states[row, j, k] -= shared[j] * shared[k] * inverse
