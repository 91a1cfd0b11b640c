"""The one model of a swing: a damped oscillator on a drifting zero, whose torque may reverse.

    angle(t) = zero(t) + Re[A exp(p t)] + shift × (Σ ± S(t − reversal) − ½)

The pole is p = −decay + i ω, and S(τ) = 1 − Re[(1 − i decay / ω) exp(p τ)] is the answer to a unit
step. The signs alternate. After a disturbance, the swing restarts with an A of its own.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial import legendre

from bigg.analysis.fits.linear import least_squares

MOST_FITTED_TIMES = 60  # With more reversals, each keeps the time that its surroundings gave it.
_TRANSIT = legendre.leggauss(6)  # A steady change of the torque, as so many small steps.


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

    def averaged(self, width_s: float) -> "Samples":
        """Return the means over bins of about `width_s`, if they hold two readings or more."""
        step_s = self.step_s
        if width_s < 2 * step_s:
            return self
        width_s = step_s * math.floor(width_s / step_s)  # Even readings then fill all bins alike.
        bins = (self.time_s - self.time_s[0] + step_s / 2) // width_s
        starts = np.flatnonzero(np.diff(bins, prepend=-1))
        counts = np.diff(starts, append=len(self))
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
    """Whether the times of the reversals are fitted."""
    transit_s: float = 0.0
    """How long the torque takes to change, centred on each reversal. Fitted unless it is 0."""
    coefficients: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Those of the zero; a cosine and a sine for each start; and the shift, if there is one."""
    squares: float = math.inf
    """The sum of the squared residuals."""

    @property
    def period_s(self) -> float:
        return 2 * math.pi / self.pole.imag

    @property
    def shift(self) -> float:
        """The equilibrium after the first reversal, less that before it."""
        return float(self.coefficients[-1]) if self.reversals_s else 0.0

    @property
    def size(self) -> int:
        """The number of fitted parameters."""
        times = len(self.reversals_s) * self.has_free_times + bool(self.transit_s)
        return self.degree + 5 + 2 * len(self.restarts_s) + bool(self.reversals_s) + times

    def __call__(self, time_s: np.ndarray, blur_s2: float = 0.0) -> np.ndarray:
        blocks = np.array_split(time_s, 1 + len(time_s) // 100_000)
        return np.concatenate([self.columns(x, blur_s2) @ self.coefficients for x in blocks])

    def equilibrium(self, time_s: np.ndarray) -> np.ndarray:
        """Return the angle about which the pendulum swings."""
        zero = self.polynomials(time_s) @ self.coefficients[: self.degree + 1]
        return zero + self.shift * (np.searchsorted(self.reversals_s, time_s) % 2 - 0.5)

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
        if self.reversals_s:
            columns.append(self._per_shift(time_s, blur_s2))
        return np.array(columns).T

    def _per_shift(self, time_s: np.ndarray, blur_s2: float) -> np.ndarray:
        gain = np.exp(blur_s2 * self.pole**2 / 2)
        nodes, weights = _TRANSIT if self.transit_s else ([0.0], [2.0])
        steps = [self._steps(time_s + node * self.transit_s / 2, gain) for node in nodes]
        return np.dot(weights, steps) / 2

    def _steps(self, time_s: np.ndarray, gain: complex) -> np.ndarray:
        times_s = np.array([self.reversals_s[0], *self.reversals_s])
        swings = [0j]  # Just after each reversal.
        for number, turn in enumerate(np.exp(self.pole * np.diff(times_s))):
            swings.append(swings[-1] * turn - (-1) ** number)
        passed = np.searchsorted(self.reversals_s, time_s)
        wave = np.array(swings)[passed] * np.exp(self.pole * (time_s - times_s[passed]).clip(0))
        return passed % 2 - 0.5 + (gain * complex(1, self.pole.real / self.pole.imag) * wave).real

    def fitted_times(self, time_s: np.ndarray) -> list[int]:
        """Return the reversals whose times are fitted. A restart hides one just before it."""
        if not self.has_free_times or len(self.reversals_s) > MOST_FITTED_TIMES:
            return []
        ends_s = np.array([*self.restarts_s, math.inf])
        until_s = ends_s[ends_s.searchsorted(self.reversals_s)]
        seen = time_s.searchsorted(until_s) - time_s.searchsorted(self.reversals_s, "right")
        return np.flatnonzero(seen > 0).tolist()

    def jacobian(self, samples: Samples) -> np.ndarray:
        """Return the derivatives by the coefficients, `fitted_times`, any transit, ω and decay."""
        time_s, blur_s2 = samples.time_s, samples.blur_s2
        columns = [*self.columns(time_s, blur_s2).T]
        for number in self.fitted_times(time_s):
            wave = np.exp(self.pole * (time_s - self.reversals_s[number]).clip(0))
            rate = abs(self.pole) ** 2 / self.pole.imag * wave.imag
            columns.append(-((-1) ** number) * self.shift * rate)

        def slope(name: str, step: complex) -> np.ndarray:
            """Return the derivative of the answer to the reversals, by central differences."""
            value = getattr(self, name)
            above, below = (replace(self, **{name: value + x}) for x in (step, -step))
            change = above._per_shift(time_s, blur_s2) - below._per_shift(time_s, blur_s2)
            return self.shift * change / (2 * abs(step))

        if self.transit_s:
            columns.append(slope("transit_s", 0.01 * self.transit_s))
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

    def residuals(self, samples: Samples) -> np.ndarray:
        return samples.angle - self(samples.time_s, samples.blur_s2)


def step_response(pole: complex, since_s: np.ndarray) -> np.ndarray:
    """Return S, the motion after a unit step of the equilibrium at time 0."""
    return 1 - (complex(1, pole.real / pole.imag) * np.exp(pole * since_s.clip(0))).real


def solve(samples: Samples, motion: Motion) -> Motion:
    """Return `motion` with the best coefficients for its pole and its times."""
    found, residuals = least_squares(motion.columns(samples.time_s, samples.blur_s2), samples.angle)
    return replace(motion, coefficients=found, squares=float(residuals @ residuals))


def refine(
    samples: Samples, start: Motion, tolerance: float = 1e-4, is_near: bool = False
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

    def moved(motion: Motion, free: list[int], change: np.ndarray) -> Motion:
        times_s = np.array(motion.reversals_s)
        times_s[free] = np.clip(times_s[free] + change[: len(free)], *samples.time_s[[0, -1]])
        omega = np.clip(motion.pole.imag + change[-2], *omegas)
        decay = min(np.clip(change[-1] - motion.pole.real, *decays), 4 * omega)
        pole, times = complex(-decay, omega), tuple(np.sort(times_s).tolist())
        transit_s = motion.transit_s and max(motion.transit_s + change[-3], motion.transit_s / 2)
        return solve(samples, replace(motion, pole=pole, reversals_s=times, transit_s=transit_s))

    motion = solve(samples, start)
    for _ in range(40):
        free = motion.fitted_times(samples.time_s)
        jacobian = motion.jacobian(samples)
        fitted = jacobian[:, : len(motion.coefficients)] @ motion.coefficients
        change, left = least_squares(jacobian, samples.angle - fitted)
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
