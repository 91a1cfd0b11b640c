"""The one model of a swing: a damped oscillator on a drifting zero, whose torque may reverse.

    angle(t) = zero(t) + Re[A exp(p t)] + shift × (Σ ± S(t − reversal) − ½)

The pole is p = −decay + i ω, and S(τ) = 1 − Re[(1 − i decay / ω) exp(p τ)] is the answer to a unit
step. The signs alternate. A part of each step may lag, and arrive as 1 − exp(−τ / lag). The
masses' weight may tilt the case, which moves the reading at once and starts no swing. After a
disturbance, the swing restarts with an A of its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numba import njit
from numpy.polynomial import legendre

from bigg.analysis.fits.linear import least_squares

MOST_FITTED_TIMES = 200  # With more reversals, each keeps the time that its surroundings gave it.
_NODES, _WEIGHTS = legendre.leggauss(6)  # A steady change of the torque, as so many small steps.
_TILTING = 0.02  # Periods, in which a hand moves the masses.
_NUDGE = 1e-6  # Of a period, or of a cycle in the whole record: the step of a numerical slope.
_FAINT = 1e-30  # Keeps a swing that has died from underflow, which is slow.

Whiten = Callable[[np.ndarray, complex], np.ndarray]
"""Turns columns of readings into columns whose noise is white, given the pendulum's pole."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Readings in order of time, or the means of neighbouring ones."""

    time_s: np.ndarray
    angle: np.ndarray
    blur_s2: float = 0.0
    """The variance of the times that went into one mean."""

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, which: slice | np.ndarray) -> "Samples":
        return Samples(self.time_s[which], self.angle[which], self.blur_s2)

    @property
    def span_s(self) -> float:
        return float(self.time_s[-1] - self.time_s[0])

    @cached_property
    def step_s(self) -> float:
        """The usual time from one reading to the next."""
        steps_s = np.diff(self.time_s)
        return float(np.median(steps_s[steps_s > 0]))

    def bins(self, width_s: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the first sample and the number of samples in each bin of about `width_s`."""
        step_s, starts = self.step_s, np.arange(len(self))
        if width_s >= 2 * step_s:
            width_s = step_s * math.floor(width_s / step_s)  # Even readings fill all bins alike.
            bins = (self.time_s - self.time_s[0] + step_s / 2) // width_s
            starts = np.flatnonzero(np.diff(bins, prepend=-1))
        return starts, np.diff(starts, append=len(self))

    def averaged(self, width_s: float) -> "Samples":
        """Return the means over bins of about `width_s`, if they hold two readings or more."""
        starts, counts = self.bins(width_s)
        time_s, angle = (np.add.reduceat(x, starts) / counts for x in (self.time_s, self.angle))
        blur_s2 = float(np.var(self.time_s - np.repeat(time_s, counts)))
        return Samples(time_s, angle, self.blur_s2 + blur_s2)


@dataclass(frozen=True, eq=False)
class Motion:
    """One set of the model's parameters. `solve` fills in the linear ones."""

    pole: complex
    span_s: tuple[float, float]
    """Over which the zero is a series of Legendre polynomials. The swing starts with it."""
    reversals_s: tuple[float, ...] = ()
    restarts_s: tuple[float, ...] = ()
    degree: int = 1
    has_free_times: bool = False
    """Whether the time of each reversal is fitted."""
    has_common_delay: bool = False
    """Whether the times are fitted, but only all together."""
    transit_s: float = 0.0
    """How long the torque takes to change, centred on each reversal. Fitted unless it is 0."""
    lag_s: float = 0.0
    """The time constant of the part of the shift that lags. Fitted unless it is 0."""
    has_tilt: bool = False
    coefficients: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Those of the zero; a cosine and a sine for each start; any tilt; what is left of any
    earlier lag; with a lag, the part that lags; and with reversals, the shift."""
    squares: float = math.inf
    """The sum of the squared residuals, after any whitening."""

    @property
    def period_s(self) -> float:
        return 2 * math.pi / self.pole.imag

    @property
    def shift(self) -> float:
        """The equilibrium after the first reversal, once it has settled, less that before it."""
        return float(self.coefficients[-1]) if self.reversals_s else 0.0

    @property
    def lagging(self) -> float:
        """The part of the shift that lags."""
        return float(self.coefficients[-2]) if self.lag_s else 0.0

    @property
    def has_earlier_lag(self) -> bool:
        """Whether the record may begin within the lag of a reversal that it does not hold.

        Only a series suggests such a reversal. Otherwise a rough start would pass for a lag.
        """
        return bool(self.lag_s) and len(self.reversals_s) > 1

    @property
    def tilt(self) -> float:
        """What the first reversal adds to the reading without turning the pendulum."""
        place = self.degree + 3 + 2 * len(self.restarts_s)
        return float(self.coefficients[place]) if self.has_tilt else 0.0

    @property
    def size(self) -> int:
        """The number of fitted parameters."""
        times = len(self.reversals_s) if self.has_free_times else self.has_common_delay
        shape = bool(self.reversals_s) + bool(self.transit_s) + self.has_tilt
        lag = 2 * bool(self.lag_s) + self.has_earlier_lag
        return self.degree + 5 + 2 * len(self.restarts_s) + times + shape + lag

    def __call__(self, time_s: np.ndarray, blur_s2: float = 0.0) -> np.ndarray:
        blocks = np.array_split(time_s, 1 + len(time_s) // 100_000)
        return np.concatenate([self.columns(x, blur_s2) @ self.coefficients for x in blocks])

    def swing(self, time_s: np.ndarray) -> np.ndarray:
        return self(time_s) - self.equilibrium(time_s)

    def equilibrium(self, time_s: np.ndarray) -> np.ndarray:
        """Return the angle about which the pendulum swings."""
        sides = np.searchsorted(self.reversals_s, time_s) % 2 - 0.5
        return self.zero(time_s) + (self.shift + self.tilt) * sides

    def zero(self, time_s: np.ndarray) -> np.ndarray:
        return self.polynomials(time_s) @ self.coefficients[: self.degree + 1]

    def polynomials(self, time_s: np.ndarray) -> np.ndarray:
        first_s, last_s = self.span_s
        return legendre.legvander(2 * (time_s - first_s) / (last_s - first_s) - 1, self.degree)

    def columns(self, time_s: np.ndarray, blur_s2: float = 0.0) -> np.ndarray:
        """Return what multiplies each of the `coefficients`."""
        since_s = time_s - np.array([self.span_s[0], *self.restarts_s])[:, None]
        has_started = since_s >= 0
        has_started[0] = True
        waves = np.zeros(since_s.shape, complex)
        # The second term is what averaging leaves of the swing.
        np.exp(self.pole * since_s + blur_s2 * self.pole**2 / 2, out=waves, where=has_started)
        parts = [part for wave in waves for part in (wave.real, wave.imag)]
        return np.array([*self.polynomials(time_s).T, *parts, *self._answers(time_s, blur_s2)]).T

    def _answers(self, time_s: np.ndarray, blur_s2: float) -> np.ndarray:
        """Return the columns that the reversals add, as rows."""
        if not len(times_s := np.array(self.reversals_s, float)):
            return np.empty((0, len(time_s)))
        shape = complex(self.pole), self.lag_s, blur_s2
        if self.transit_s:
            parts = (_steps(time_s, times_s + x * self.transit_s / 2, *shape) for x in _NODES)
            rows = np.tensordot(_WEIGHTS / 2, list(parts), 1)
        else:
            rows = _steps(time_s, times_s, *shape)
        if self.has_earlier_lag:
            rows = np.vstack([np.exp(-(time_s - self.span_s[0]).clip(0) / self.lag_s), rows])
        if self.has_tilt:
            tilting_s = math.sqrt(12 * blur_s2 + (_TILTING * self.period_s) ** 2)
            edges_s = np.add.outer(times_s, [-tilting_s / 2, tilting_s / 2]).ravel()
            sides = (np.arange(len(edges_s)) + 1) // 2 % 2 - 0.5
            rows = np.vstack([np.interp(time_s, edges_s, sides), rows])
        return rows

    def is_tilting(self, time_s: np.ndarray) -> np.ndarray:
        """Mark the times at which the reading steps, in a way that the model only sketches."""
        reach_s = _TILTING * self.period_s * self.has_tilt
        early, late = (np.searchsorted(self.reversals_s, time_s + x) for x in (-reach_s, reach_s))
        return early != late

    def fitted_times(self, time_s: np.ndarray) -> list[list[int]]:
        """Return the reversals that each fitted time moves. A restart hides one just before it."""
        if self.has_common_delay:
            return [list(range(len(self.reversals_s)))]
        if not self.has_free_times or len(self.reversals_s) > MOST_FITTED_TIMES:
            return []
        ends_s = np.array([*self.restarts_s, math.inf])
        until_s = ends_s[ends_s.searchsorted(self.reversals_s)]
        seen = time_s.searchsorted(until_s) - time_s.searchsorted(self.reversals_s, "right")
        return np.argwhere(seen > 0).tolist()

    def jacobian(self, samples: Samples) -> np.ndarray:
        """Return the slopes by the coefficients, `fitted_times`, any lag and transit, ω, decay."""
        time_s, blur_s2, nudge_s = samples.time_s, samples.blur_s2, _NUDGE * self.period_s
        columns, answers = [*self.columns(time_s, blur_s2).T], self._answers(time_s, blur_s2)

        def slope(step: float, **moved: Any) -> np.ndarray:
            """Return the derivative of the answer to the reversals."""
            change = replace(self, **moved)._answers(time_s, blur_s2) - answers
            return self.coefficients[len(self.coefficients) - len(change) :] / step @ change

        for numbers in self.fitted_times(time_s):
            times_s = np.array(self.reversals_s)
            times_s[numbers] += nudge_s
            columns.append(slope(nudge_s, reversals_s=times_s))
        if self.lag_s:
            columns.append(slope(nudge_s, lag_s=self.lag_s + nudge_s))
        if self.transit_s:
            columns.append(slope(nudge_s, transit_s=self.transit_s + nudge_s))
        by_pole = np.zeros(len(time_s), complex)
        for number, start_s in enumerate((self.span_s[0], *self.restarts_s)):
            i = self.degree + 1 + 2 * number
            amplitude = complex(self.coefficients[i], -self.coefficients[i + 1])
            swing = amplitude * (columns[i] + 1j * columns[i + 1])
            by_pole += (time_s - start_s + blur_s2 * self.pole) * swing
        nudge = _NUDGE * math.tau / samples.span_s
        by_omega = slope(nudge, pole=self.pole + 1j * nudge) - by_pole.imag
        by_decay = slope(nudge, pole=self.pole - nudge) - by_pole.real
        return np.array([*columns, by_omega, by_decay]).T

    def residuals(self, samples: Samples) -> np.ndarray:
        return samples.angle - self(samples.time_s, samples.blur_s2)


@njit(cache=True, error_model="numpy")
def _steps(
    time_s: np.ndarray, reversals_s: np.ndarray, pole: complex, lag_s: float, blur_s2: float
) -> np.ndarray:
    """Return the answer to unit steps at these rising times, in a row below that to any lag."""
    rate = -1 / lag_s if lag_s else 0.0
    gain, blurred = abs(pole / (pole - rate)) ** 2, 1 + blur_s2 * pole**2 / 2
    of_step = blurred * complex(1, pole.real / pole.imag)
    of_lag = -gain * blurred * complex(1, (pole.real - rate) / pole.imag)
    rows, swing, late, passed = np.empty((2, len(time_s))), 0j, 0.0, 0
    last_s, turn, fading = 0.0, 1 + 0j, 1.0
    for i in range(len(time_s)):
        step_s = time_s[i] - time_s[max(i - 1, 0)]
        if abs(step_s - last_s) > 1e-9 * step_s:
            last_s, turn, fading = step_s, np.exp(pole * step_s), math.exp(rate * step_s)
        swing, late = swing * turn + _FAINT, late * fading + _FAINT
        while passed < len(reversals_s) and reversals_s[passed] < time_s[i]:
            sign, since_s = (-1) ** passed, time_s[i] - reversals_s[passed]
            swing -= sign * np.exp(pole * since_s)
            late -= sign * math.exp(rate * since_s)
            passed += 1
        rows[0, i] = gain * (1 + blur_s2 * rate**2 / 2) * late + (of_lag * swing).real
        rows[1, i] = passed % 2 - 0.5 + (of_step * swing).real
    return rows if lag_s else rows[1:]


def solve(samples: Samples, motion: Motion, whiten: Whiten | None = None) -> Motion:
    """Return `motion` with the best coefficients for its pole and its times."""
    columns = motion.columns(samples.time_s, samples.blur_s2)
    angle = samples.angle - samples.angle[0]  # So that a large constant costs no digits.
    if whiten:
        table = whiten(np.column_stack([columns, angle]), motion.pole)
        columns, angle = table[:, :-1], table[:, -1]
    found, residuals = least_squares(columns, angle)
    found[0] += samples.angle[0]
    return replace(motion, coefficients=found, squares=float(residuals @ residuals))


def linearised(
    samples: Samples, motion: Motion, whiten: Whiten | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Jacobian and the residuals, both whitened."""
    jacobian = motion.jacobian(samples)
    residuals = samples.angle - jacobian[:, : len(motion.coefficients)] @ motion.coefficients
    if not whiten:
        return jacobian, residuals
    table = whiten(np.column_stack([jacobian, residuals]), motion.pole)
    # The swing that noise starts has the same pole, and so tells of it too.
    nudge = _NUDGE * math.tau / samples.span_s
    for column, step in ((-3, 1j * nudge), (-2, -nudge)):
        moved = whiten(residuals[:, None], motion.pole + step)[:, 0]
        table[:, column] -= (moved - table[:, -1]) / nudge
    return table[:, :-1], table[:, -1]


def refine(
    samples: Samples,
    start: Motion,
    tolerance: float = 1e-4,
    is_near: bool = False,
    whiten: Whiten | None = None,
) -> Motion:
    """Return the least-squares fit nearest to `start`, by the method of Gauss and Newton.

    It ends when a step lowers the squares by less than `tolerance` of them. With `is_near`,
    the frequency stays within half of the start's, and the decay light.
    """
    span_s = samples.span_s
    if is_near:
        omegas, decays = (0.5 * start.pole.imag, 1.5 * start.pole.imag), (-2 / span_s, 2 / span_s)
    else:
        omegas, decays = (0.5 / span_s, 1.01 * math.pi / samples.step_s), (-20 / span_s, math.inf)

    def moved(motion: Motion, free: list[list[int]], change: np.ndarray) -> Motion:
        times_s, steps = np.array(motion.reversals_s), iter(change.tolist())
        for numbers in free:
            times_s[numbers] += next(steps)
        lag_s, transit_s = (
            now_s and min(max(now_s + next(steps), now_s / 2), 2 * now_s)
            for now_s in (motion.lag_s, motion.transit_s)
        )
        omega = min(max(motion.pole.imag + next(steps), omegas[0]), omegas[1])
        decay = min(max(next(steps) - motion.pole.real, decays[0]), decays[1], 4 * omega)
        times = tuple(np.sort(times_s.clip(*samples.time_s[[0, -1]])).tolist())
        motion = replace(motion, pole=complex(-decay, omega), reversals_s=times)
        return solve(samples, replace(motion, lag_s=lag_s, transit_s=transit_s), whiten)

    motion = solve(samples, start, whiten)
    for _ in range(40):
        free = motion.fitted_times(samples.time_s)
        change, left = least_squares(*linearised(samples, motion, whiten))
        if left @ left > motion.squares * (1 - tolerance):
            break
        change = change[len(motion.coefficients) :]
        change[:-2] = change[:-2].clip(-motion.period_s / 6, motion.period_s / 6)
        trials = (moved(motion, free, change / 3**n) for n in range(6))
        better = next((trial for trial in trials if trial.squares < motion.squares), motion)
        motion, gain = better, 1 - better.squares / max(motion.squares, 1e-300)
        if gain < tolerance:
            break
    return motion
