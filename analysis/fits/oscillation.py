"""A damped oscillation, fitted to any record of a torsion pendulum. No first guess is needed."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, legendre
from scipy import fft, optimize
from threadpoolctl import threadpool_limits

from bigg.analysis.fits.oscillation_noise import covariance
from bigg.analysis.reduction.signal import Estimate
from bigg.core.errors import InputError

LEAST_POINTS = 10
_MOST_POINTS = 50_000  # Beyond this, neighbours are averaged.
_CURVED = 4  # The degree of a drift that is not straight.


@dataclass(frozen=True, eq=False)
class RingDown:
    """angle = baseline(t) + amplitude exp(−decay τ) cos(2π τ / period + phase), τ = t − start.

    Angles are in the unit of the record. Uncertainties allow for correlated noise.
    """

    period_s: Estimate
    decay_per_s: Estimate
    """Of the amplitude."""
    q: Estimate | None
    """None if the record shows no decay beyond twice its uncertainty."""
    amplitude: Estimate
    phase_rad: float
    equilibrium: Estimate
    """The baseline at the middle of the record."""
    drift_per_s: Estimate
    """Its slope there."""
    baseline: Legendre
    start_s: float
    residual: float
    """Standard deviation of the record about the fit."""
    warnings: tuple[str, ...]

    @property
    def undamped_period_s(self) -> float:
        """That which the pendulum would have without damping, 2π √(I / κ)."""
        return 1 / math.hypot(1 / self.period_s.value, self.decay_per_s.value / (2 * math.pi))

    @property
    def least_q(self) -> float:
        """A lower limit, at two standard uncertainties of the decay."""
        most_per_s = max(self.decay_per_s.value, 0) + 2 * self.decay_per_s.u
        return math.pi / self.undamped_period_s / most_per_s if most_per_s else math.inf

    def __call__(self, time_s: np.ndarray) -> np.ndarray:
        pole = complex(-self.decay_per_s.value, 2 * math.pi / self.period_s.value)
        wave = np.exp(pole * (time_s - self.start_s) + 1j * self.phase_rad)
        return self.baseline(time_s) + self.amplitude.value * wave.real


class _Trial(NamedTuple):
    """A local best fit, with time running from 0 to 1."""

    squares: float
    omega: float
    decay: float


def fit_ring_down(time_s: np.ndarray, angle: np.ndarray) -> RingDown:
    """Fit a record by least squares. Times may be uneven and have gaps, but must be in order."""
    # On a busy computer, threads that wait for each other slow these small matrices badly.
    with threadpool_limits(1, "blas"):
        return _fit(np.asarray(time_s, float), np.asarray(angle, float))


def _fit(time_s: np.ndarray, angle: np.ndarray) -> RingDown:
    if not (np.isfinite(time_s).all() and np.isfinite(angle).all()) or (np.diff(time_s) < 0).any():
        raise InputError("Times and angles must be finite, and the times in order.")
    if (count := np.count_nonzero(np.diff(time_s)) + bool(len(time_s))) < LEAST_POINTS:
        raise InputError(f"A fit needs readings at {LEAST_POINTS} times or more, not {count}.")
    if not np.ptp(angle):
        raise InputError("The angle never changes; check that it is the right column.")
    span_s, centre, scale = time_s[-1] - time_s[0], angle.mean(), angle.std()
    x, y = (time_s - time_s[0]) / span_s, (angle - centre) / scale
    x, y, blur = _thin(x, y)
    degree, trials = _choose_baseline(x, y)
    _, omega, decay = best = trials[0]

    # Linear in the baseline and the two amplitudes; then the derivatives by omega and decay.
    columns = _columns(x, omega, decay, degree)
    *baseline, cosine, sine = found = np.linalg.lstsq(columns, y)[0]
    swing = complex(cosine, -sine) * np.exp(complex(-decay, omega) * x)
    residuals = y - columns @ found
    _refuse_noise(x, y, best, degree)
    jacobian = np.column_stack([columns, -x * swing.imag, -x * swing.real])
    errors = covariance(x, jacobian, residuals, omega, decay)

    def estimate(value: float, unit: float, *slopes: float, last: bool = True) -> Estimate:
        """Propagate by the derivatives with respect to the last, or else the first, parameters."""
        rest = len(errors) - len(slopes)
        gradient = np.pad(slopes, (rest, 0) if last else (0, rest))
        return Estimate(float(value * unit), abs(unit) * math.sqrt(gradient @ errors @ gradient))

    size, natural = math.hypot(cosine, sine), math.hypot(omega, decay)
    at_middle = np.asarray(legendre.legval(0.0, np.eye(degree + 1)))
    slope_at_middle = np.asarray(legendre.legval(0.0, legendre.legder(np.eye(degree + 1))))
    baseline = np.multiply(baseline, scale) + np.eye(degree + 1)[0] * centre
    decay_per_s, q = estimate(decay, 1 / span_s, 1), None
    if decay_per_s.value > 2 * decay_per_s.u and decay > 1e-9:
        q = estimate(
            natural / decay, 0.5, omega / natural / decay, -(omega**2) / natural / decay**2
        )
    gain = 1 - blur * omega**2 / 2  # What averaging neighbours left of the swing.
    pole = complex(-decay, omega) / span_s
    curve = Legendre(baseline, domain=(time_s[0], time_s[-1]))
    fitted = complex(cosine, -sine) * scale / gain * np.exp(pole * (time_s - time_s[0]))
    return RingDown(
        period_s=estimate(1 / omega, 2 * math.pi * span_s, -1 / omega**2, 0),
        decay_per_s=decay_per_s,
        q=q,
        amplitude=estimate(size, scale / gain, cosine / size, sine / size, 0, 0),
        phase_rad=math.atan2(-sine, cosine),
        equilibrium=estimate(baseline @ at_middle / scale, scale, *at_middle, last=False),
        drift_per_s=estimate(
            baseline @ slope_at_middle / scale, 2 * scale / span_s, *slope_at_middle, last=False
        ),
        baseline=curve,
        start_s=float(time_s[0]),
        residual=float(np.std(angle - curve(time_s) - fitted.real, ddof=len(errors))),
        warnings=_doubts(x * span_s + time_s[0], swing.real, residuals, trials, errors),
    )


def _thin(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Average a long record over short bins, and return it with the variance of x within them."""
    if len(x) <= _MOST_POINTS:
        return x, y, 0.0
    # The fastest of the strongest lines sets the bins, so that a slow drift cannot.
    fastest = max(_peaks(x[:size], y[:size], _CURVED)[0] for size in _prefixes(len(x))[:2])
    bins = (x * max(_MOST_POINTS / 2, 20 * fastest / (2 * math.pi))).astype(int)
    starts = np.flatnonzero(np.diff(bins, prepend=-1))
    counts = np.diff(starts, append=len(x))
    mean_x, mean_y = (np.add.reduceat(each, starts) / counts for each in (x, y))
    return mean_x, mean_y, float(np.var(x - np.repeat(mean_x, counts)))


def _columns(x: np.ndarray, omega: float, decay: float, degree: int) -> np.ndarray:
    wave = np.exp(complex(-decay, omega) * x)
    return np.column_stack([legendre.legvander(2 * x - 1, degree), wave.real, wave.imag])


def _choose_baseline(x: np.ndarray, y: np.ndarray) -> tuple[int, list[_Trial]]:
    """Return the degree of the baseline, which curves only where the record insists."""
    straight = _search(x, y, 1)
    if len(x) >= 40:
        curved = _search(x, y, _CURVED)
        gain = len(x) * math.log(max(straight[0].squares, 1e-18) / max(curved[0].squares, 1e-18))
        if curved[0].omega > 2 * math.pi * _CURVED and gain > 25:
            return _CURVED, curved
    return 1, straight


def _search(x: np.ndarray, y: np.ndarray, degree: int) -> list[_Trial]:
    """Return local best fits, the best of them first."""
    baseline = np.linalg.qr(legendre.legvander(2 * x - 1, degree))[0]
    rest = y - baseline @ (baseline.T @ y)
    fastest = math.pi / np.median(steps := np.diff(np.unique(x)))

    def residuals(pole: np.ndarray) -> np.ndarray:
        wave = np.exp(complex(-pole[1], pole[0]) * x).view(float).reshape(-1, 2)
        wave = wave - baseline @ (baseline.T @ wave)
        return rest - wave @ np.linalg.lstsq(wave.T @ wave, wave.T @ rest)[0]

    def rate(omega: float, decay: float) -> _Trial:
        return _Trial(float(np.sum(residuals(np.array([omega, decay])) ** 2)), omega, decay)

    def refine(start: _Trial) -> _Trial:
        low, high = (0.5, -20), (1.01 * fastest, 4 * fastest)
        found = optimize.least_squares(
            residuals,
            np.clip(start[1:], low, high),
            bounds=(low, high),
            # Differences over a fixed phase, however many cycles there are.
            jac=lambda at: np.transpose(
                [(residuals(at + step) - residuals(at - step)) / 2e-4 for step in 1e-4 * np.eye(2)]
            ),
            xtol=1e-14,
            ftol=1e-12,
            gtol=None,
            max_nfev=40,
        )
        return _Trial(2 * found.cost, *found.x)

    # A heavily damped swing shows only in the first part of its record.
    starts = [
        min(rate(omega, decay / x[size - 1]) for decay in (0.0, 3.0))
        for size in _prefixes(len(x))
        if x[size - 1] > x[size // 2] > 0
        for omega in _peaks(x[:size], y[:size], degree)
    ]
    trials = sorted(refine(start) for start in sorted(starts)[:4])
    if steps.max() > 0.2:  # Across a long gap, one cycle more or less fits nearly as well.
        after = x > np.unique(x)[steps.argmax()]
        cycle = 2 * math.pi / (x[after].mean() - x[~after].mean())
        for step in (cycle, -cycle):
            for _ in range(100):
                best = trials[0]
                trials = sorted([*trials, refine(best._replace(omega=best.omega + step))])
                if trials[0].squares > best.squares * (1 - 1e-9):
                    break
    return trials


def _prefixes(count: int) -> list[int]:
    return [count, *(size for n in range(2, 14, 2) if (size := count >> n) >= 16)]


def _peaks(x: np.ndarray, y: np.ndarray, degree: int) -> np.ndarray:
    """Return the angular frequencies of the strongest lines, the strongest first."""
    span, usual = x[-1] - x[0], np.median(np.diff(np.unique(x)))
    y = y - Legendre.fit(x, y, min(degree, len(x) // 10))(x)
    step = max(usual / 4, span / 2**20)
    size = fft.next_fast_len(int(6 * span / step), real=True)
    power = np.abs(fft.rfft(np.bincount(np.rint((x - x[0]) / step).astype(int), y), size))
    power = power[: int(size * step / usual / 2) + 2]
    peaks = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] >= power[2:]))
    strongest = peaks[np.argsort(-power[peaks])[:3]] if len(peaks) else np.array([6])
    return 2 * math.pi * strongest / (size * step)


def _refuse_noise(x: np.ndarray, y: np.ndarray, best: _Trial, degree: int) -> None:
    """Refuse a fit that noise alone, a step or a creep would explain as well."""
    without = np.sum((y - Legendre.fit(x, y, degree)(x)) ** 2)
    dof = len(x) - degree - 5
    is_significant = (
        dof * math.log(max(without, 1e-18) / max(best.squares, 1e-18)) > 2 * math.log(len(x)) + 16
    )
    if not is_significant or best.decay > 1.5 * best.omega:
        raise InputError(
            "The record shows no oscillation above its noise; check that the columns are time "
            "and angle, in that order, or choose a part in which the pendulum swings."
        )
    if best.omega < 1.5 * math.pi:
        raise InputError(
            "The record holds less than a period of any oscillation; take a longer one."
        )


def _doubts(
    time_s: np.ndarray,
    swing: np.ndarray,
    residuals: np.ndarray,
    trials: list[_Trial],
    errors: np.ndarray,
) -> tuple[str, ...]:
    doubts = []
    best, variance = trials[0], trials[0].squares / (len(time_s) - len(errors))
    rivals = (each for each in trials if abs(each.omega - best.omega) > 1)
    if (rival := next(rivals, None)) and rival.squares - best.squares < 12 * variance:
        period_s = 2 * math.pi * (time_s[-1] - time_s[0]) / rival.omega
        doubts.append(f"A period of {period_s:.7g} s fits almost as well; record without gaps.")
    if best.decay < -max(3 * math.sqrt(errors[-1, -1]), 1e-9):
        doubts.append("The swing grows, so something drives the pendulum and Q has no meaning.")
    if residuals[1:] @ residuals[:-1] > 0.05 * swing @ swing + 4 * variance * math.sqrt(len(swing)):
        doubts.append(
            "One free oscillation describes the record poorly, so distrust these figures; "
            "look at the residuals, and fit a part in which nothing disturbs the pendulum."
        )
    elif (spikes := np.abs(residuals) > max(7 * math.sqrt(variance), 1e-6)).any():
        doubts.append(
            f"{spikes.sum()} reading(s) lie far from the fit, the first at "
            f"{time_s[spikes][0]:.10g} s. They were kept; remove them if they are faults."
        )
    return tuple(doubts)
