"""What a fit gives: the figures with their uncertainties, and all that must be said of them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from bigg.analysis.fits.estimate import Estimate
from bigg.analysis.fits.oscillation import doubts
from bigg.analysis.fits.oscillation.drive import HELD, is_drive
from bigg.analysis.fits.oscillation.search import USUAL_LAG, Search
from bigg.analysis.fits.oscillation.spoilt.spans import Reason, Span, outside
from bigg.analysis.fits.oscillator import Motion, Samples
from bigg.core.doubts import Doubt, Doubted, gathered


@dataclass(frozen=True, eq=False)
class RingDown(Doubted):
    """A damped oscillation on a drifting zero, about an equilibrium that shifts at each reversal.

    Angles are in the unit of the record, and times on its clock. Uncertainties are standard ones,
    and allow for correlated noise.
    """

    period_s: Estimate
    """With the damping, as a stopwatch gives it."""
    undamped_period_s: Estimate
    """That which the pendulum would have without damping, 2π √(I / κ)."""
    decay_per_s: Estimate
    """Of the amplitude."""
    q: Estimate | None
    """None if the record shows no decay beyond twice its uncertainty."""
    amplitude: Estimate
    """At `start_s`."""
    equilibrium: Estimate
    """At the middle of the fitted part; with reversals, halfway between the two positions'."""
    drift_per_s: Estimate
    """Its slope there."""
    reversals_s: tuple[Estimate, ...]
    """u is 0 for a time that was given, and for one within a part that was left out."""
    shift: Estimate | None
    """The equilibrium after the first reversal less that before it; None without reversals."""
    correlation: float
    """Between the shift and the undamped period."""
    dof: float
    """Degrees of freedom of the uncertainties."""
    start_s: float
    end_s: float
    """The first and the last reading that were used."""
    used: np.ndarray
    """For each reading, whether it was."""
    left_out: tuple[Span, ...]
    """The others, with the reasons."""
    residual: float
    """Standard deviation of the readings about the fit."""
    doubts: tuple[Doubt, ...]
    motion: Motion
    """The curve that follows the readings most closely. Call it with times, in order."""

    @property
    def least_q(self) -> float:
        """A lower limit, at two standard uncertainties of the decay."""
        most_per_s = max(self.decay_per_s.value, 0) + 2 * self.decay_per_s.u
        return math.pi / self.undamped_period_s.value / most_per_s if most_per_s else math.inf


def ring_down(
    readings: Samples,
    used: np.ndarray,
    search: Search,
    last: Search,
    curve: Motion,
    spans: list[Span],
) -> RingDown:
    """Return the result of the `last` fit, to the `used` readings."""
    samples, motion, span_s = last.samples, last.best.motion, last.samples.span_s
    if is_drive(motion) and not last.is_given and not motion.lag_s:
        # In a drive, a lag that the record hardly shows would change every figure.
        lagging = np.insert(motion.coefficients, -1, [0.0, 0.0])
        motion = replace(motion, lag_s=USUAL_LAG * motion.period_s, coefficients=lagging)
    omega, decay, natural = motion.pole.imag, -motion.pole.real, abs(motion.pole)
    errors, dof = last.best.noise.covariance(samples, motion)

    def estimate(value: float, first: int, *slopes: float) -> Estimate:
        """`slopes` are its derivatives by the parameters from `first` on. The others are 0."""
        by = np.roll(np.pad(slopes, (0, len(errors) - len(slopes))), first)
        return Estimate(float(value), math.sqrt(max(by @ errors @ by, 0)))

    kept = readings[used]
    linear, zero = len(motion.coefficients), motion.coefficients[: motion.degree + 1]
    at_middle = np.asarray(legendre.legval(0.0, np.eye(len(zero))))
    slope = legendre.legval(0.0, legendre.legder(np.eye(len(zero)))) * 2 / np.ptp(motion.span_s)
    cosine, sine = motion.coefficients[len(zero) :][:2]
    size = math.hypot(cosine, sine) or 1e-300
    carried = np.exp(motion.pole * (kept.time_s[0] - motion.span_s[0]))
    by_swing = abs(carried) * np.array([cosine, sine]) / size
    decay_per_s, q = estimate(decay, -1, 1), None
    if decay > max(2 * decay_per_s.u, 1e-9 / span_s):
        by_pole = omega / natural / decay / 2, -(omega**2) / natural / decay**2 / 2
        q = estimate(natural / decay / 2, -2, *by_pole)
    by_pole = -2 * math.pi * omega / natural**3, -2 * math.pi * decay / natural**3
    undamped_s = estimate(2 * math.pi / natural, -2, *by_pole)
    shift, correlation = None, 0.0
    reversals_s = [Estimate(each, 0.0) for each in motion.reversals_s]
    if reversals_s:
        shift = estimate(motion.shift, linear - 1, 1)
        # Gravity does not lag, so anything up to all of the part that does may be something else.
        shift = replace(shift, u=math.hypot(shift.u, motion.lagging / math.sqrt(3)))
        correlation = errors[linear - 1, -2:] @ by_pole / (shift.u * undamped_s.u or math.inf)
        for place, numbers in enumerate(motion.fitted_times(samples.time_s), linear):
            for number in numbers:
                reversals_s[number] = estimate(reversals_s[number].value, place, 1)

    u_omega = estimate(omega, -2, 1).u
    wild_s = readings.time_s[~used & outside(spans, readings.time_s)].tolist()
    first_s, last_s = readings.time_s[[0, -1]].tolist()
    whole = [Span(max(x.start_s, first_s), min(x.end_s, last_s), x.reason) for x in spans]
    left_out = whole + [Span(x, x, Reason.WILD) for x in wild_s]
    is_steady = not shift and (not q or math.exp(-decay * span_s) > HELD)
    found = [
        *doubts.about_omissions(whole, wild_s),
        *doubts.about_times(last, spans),
        *doubts.about_rivals(search, motion, u_omega, shift.u if shift else 0.0),
        *(doubts.about_shift(last, shift.u) if shift else ()),
        *(doubts.about_steady_swing(search) if is_drive(motion) or is_steady else ()),
        *doubts.about_swing(samples, curve, decay_per_s.u),
    ]
    return RingDown(
        period_s=Estimate(motion.period_s, motion.period_s * u_omega / omega),
        undamped_period_s=undamped_s,
        decay_per_s=decay_per_s,
        q=q,
        amplitude=estimate(size * abs(carried), len(zero), *by_swing),
        equilibrium=estimate(zero @ at_middle, 0, *at_middle),
        drift_per_s=estimate(zero @ slope, 0, *slope),
        reversals_s=tuple(reversals_s),
        shift=shift,
        correlation=float(np.clip(correlation, -1, 1)),
        dof=dof,
        start_s=float(kept.time_s[0]),
        end_s=float(kept.time_s[-1]),
        used=used,
        left_out=tuple(sorted(left_out)),
        residual=float(np.std(curve.residuals(kept), ddof=len(errors))),
        doubts=gathered(found),
        motion=curve,
    )
