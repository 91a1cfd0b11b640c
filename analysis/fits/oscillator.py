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

import numpy as np
from numpy.polynomial import legendre

from bigg.analysis.fits.linear import least_squares

MOST_FITTED_TIMES = 200  # With more reversals, each keeps the time that its surroundings gave it.
_TRANSIT = legendre.leggauss(6)  # A steady change of the torque, as so many small steps.
_TILTING = 0.02  # Periods, in which a hand moves the masses.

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

    @property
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
        zero = self.polynomials(time_s) @ self.coefficients[: self.degree + 1]
        return zero + (self.shift + self.tilt) * (
            np.searchsorted(self.reversals_s, time_s) % 2 - 0.5
        )

    def polynomials(self, time_s: np.ndarray) -> np.ndarray:
        first_s, last_s = self.span_s
        return legendre.legvander(2 * (time_s - first_s) / (last_s - first_s) - 1, self.degree)

    def columns(self, time_s: np.ndarray, blur_s2: float = 0.0) -> np.ndarray:
        """Return what multiplies each of the `coefficients`."""
        gain = np.exp(blur_s2 * self.pole**2 / 2)  # What averaging leaves of the swing.
        waves = [gain * np.exp(self.pole * (time_s - self.span_s[0]))]
        for start_s in self.restarts_s:
            waves.append(
                gain * np.exp(self.pole * (time_s - start_s).clip(0)) * (time_s >= start_s)
            )
        columns = [*self.polynomials(time_s).T]
        columns += [part for wave in waves for part in (wave.real, wave.imag)]
        return np.array([*columns, *self._answers(time_s, blur_s2)]).T

    def _modes(self) -> list[list[tuple[complex, complex]]]:
        """Return the rate and weight of each exponential in a step's lag, and in the step."""
        pole = self.pole
        step = [(pole, complex(1, pole.real / pole.imag))]
        if not self.lag_s:
            return [step]
        rate = -1 / self.lag_s
        gain = abs(pole / (pole - rate)) ** 2
        return [[(rate, gain), (pole, -gain * complex(1, (pole.real - rate) / pole.imag))], step]

    def _answers(self, time_s: np.ndarray, blur_s2: float) -> np.ndarray:
        """Return the columns that the reversals add, as rows."""
        if not len(self.reversals_s):
            return np.empty((0, len(time_s)))
        nodes, weights = _TRANSIT if self.transit_s else ([0.0], [2.0])
        rows = sum(
            weight / 2 * self._steps(time_s + node * self.transit_s / 2, blur_s2)
            for node, weight in zip(nodes, weights, strict=True)
        )
        if self.has_earlier_lag:
            rows = np.vstack([np.exp(-(time_s - self.span_s[0]).clip(0) / self.lag_s), rows])
        if self.has_tilt:
            edges_s = np.add.outer(
                self.reversals_s, self._tilting_s(blur_s2) * np.array([-0.5, 0.5])
            )
            sides = (np.arange(edges_s.size) + 1) // 2 % 2 - 0.5
            rows = np.vstack([np.interp(time_s, edges_s.ravel(), sides), rows])
        return np.asarray(rows)

    def is_tilting(self, time_s: np.ndarray) -> np.ndarray:
        """Mark the times at which the reading steps, in a way that the model only sketches."""
        reach_s = _TILTING * self.period_s * self.has_tilt
        early, late = (np.searchsorted(self.reversals_s, time_s + x) for x in (-reach_s, reach_s))
        return early != late

    def _tilting_s(self, blur_s2: float) -> float:
        return math.sqrt(12 * blur_s2 + (_TILTING * self.period_s) ** 2)

    def _steps(self, time_s: np.ndarray, blur_s2: float) -> np.ndarray:
        times_s = np.array([self.reversals_s[0], *self.reversals_s])
        passed = np.searchsorted(self.reversals_s, time_s)
        since_s = (time_s - times_s[passed]).clip(0)

        def ringing(rate: complex, weight: complex) -> np.ndarray:
            sizes = [0j]  # Just after each reversal.
            for number, turn in enumerate(np.exp(rate * np.diff(times_s)).tolist()):
                sizes.append(sizes[-1] * turn - (-1) ** number)
            wave = np.array(sizes)[passed] * np.exp(rate * since_s)
            return (weight * (1 + blur_s2 * rate**2 / 2) * wave).real

        rows = np.array([sum(ringing(*mode) for mode in modes) for modes in self._modes()])
        rows[-1] += passed % 2 - 0.5
        return rows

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
        time_s, blur_s2 = samples.time_s, samples.blur_s2
        columns = [*self.columns(time_s, blur_s2).T]

        def slope(name: str, step: complex | np.ndarray) -> np.ndarray:
            """Return the derivative of the answer to the reversals, by central differences."""
            value = getattr(self, name)
            moved = (value + step, value - step)
            above, below = (replace(self, **{name: x})._answers(time_s, blur_s2) for x in moved)
            return self.coefficients[-len(above) :] @ (above - below) / (2 * np.max(np.abs(step)))

        if self.has_common_delay:
            columns.append(
                slope("reversals_s", np.full(len(self.reversals_s), self.period_s / 200))
            )
        else:
            columns += [self._by_time(samples, number) for (number,) in self.fitted_times(time_s)]
        for name in ("lag_s", "transit_s"):
            if duration_s := getattr(self, name):
                columns.append(slope(name, 0.01 * duration_s))
        by_pole = np.zeros(len(time_s), complex)
        for number, start_s in enumerate((self.span_s[0], *self.restarts_s)):
            i = self.degree + 1 + 2 * number
            amplitude = complex(self.coefficients[i], -self.coefficients[i + 1])
            swing = amplitude * (columns[i] + 1j * columns[i + 1])
            by_pole += (time_s - start_s + blur_s2 * self.pole) * swing
        by_omega, by_decay = -by_pole.imag, -by_pole.real
        if self.reversals_s:
            small = 1e-4 / min(samples.span_s, 1 / max(-self.pole.real, 1e-300))
            by_omega, by_decay = (
                by_omega + slope("pole", 1j * small),
                by_decay + slope("pole", -small),
            )
        return np.array([*columns, by_omega, by_decay]).T

    def _by_time(self, samples: Samples, number: int) -> np.ndarray:
        """Return the derivative by the time of one reversal."""
        time_s, tilting_s = samples.time_s, self._tilting_s(samples.blur_s2)
        column = (
            -self.tilt / tilting_s * (np.abs(time_s - self.reversals_s[number]) < tilting_s / 2)
        )
        since_s = time_s[time_s > self.reversals_s[number]] - self.reversals_s[number]
        modes = self._modes()
        for size, parts in zip(self.coefficients[-len(modes) :], modes, strict=True):
            for rate, weight in parts:
                wave = size * weight * rate * np.exp(rate * since_s)
                column[len(time_s) - len(since_s) :] += wave.real
        return (-1) ** number * column

    def residuals(self, samples: Samples) -> np.ndarray:
        return samples.angle - self(samples.time_s, samples.blur_s2)


def solve(samples: Samples, motion: Motion, whiten: Whiten | None = None) -> Motion:
    """Return `motion` with the best coefficients for its pole and its times."""
    columns, angle = motion.columns(samples.time_s, samples.blur_s2), samples.angle
    if whiten:
        table = whiten(np.column_stack([columns, angle]), motion.pole)
        columns, angle = table[:, :-1], table[:, -1]
    found, residuals = least_squares(columns, angle)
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
    small = 1e-4 / samples.span_s
    for column, step in ((-3, 1j * small), (-2, -small)):
        moved = whiten(residuals[:, None], motion.pole + step)[:, 0]
        table[:, column] -= (moved - table[:, -1]) / small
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
