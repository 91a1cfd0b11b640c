"""From the readings of any torsion pendulum to its period, Q and shift, with uncertainties."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bigg.analysis.fits.oscillation import doubts, evidence, free_part, spectrum, wild
from bigg.analysis.fits.oscillation.bounces import THROUGHOUT, bouncing, is_zigzag
from bigg.analysis.fits.oscillation.model import Motion, Samples, refine, regress, solve
from bigg.analysis.fits.oscillation.search import Choice
from bigg.analysis.fits.oscillation.spans import WILD, Span, omissions, outside, with_reasons
from bigg.analysis.fits.oscillation.uncertainty import covariance
from bigg.analysis.reduction.signal import Estimate
from bigg.core.errors import InputError

LEAST_POINTS = 10
_MOST_POINTS = 25_000  # Beyond about this, neighbours are averaged for the last fit.
_SEARCH_POINTS = 200  # And beyond this for the search,
_PER_PERIOD = 12  # as long as so many are left in a period.


@dataclass(frozen=True, eq=False)
class RingDown:
    """A damped oscillation on a drifting zero, about an equilibrium that shifts at each reversal.

    Angles are in the unit of the record, and times on its clock. Uncertainties are standard ones,
    and allow for correlated noise. Call it with times to get the fitted angles.
    """

    period_s: Estimate
    """With the damping, as a stopwatch gives it."""
    undamped_period_s: float
    """That which the pendulum would have without damping, 2π √(I / κ)."""
    u_undamped_period_s: float
    decay_per_s: Estimate
    """Of the amplitude."""
    q: Estimate | None
    """None if the record shows no decay beyond twice its uncertainty."""
    amplitude: Estimate
    """At `start_s`."""
    phase_rad: float
    """Of the cosine, at `start_s`."""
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
    warnings: tuple[str, ...]
    motion: Motion
    """The model, with time counted from `origin_s`."""
    origin_s: float
    """The time of the first reading."""

    @property
    def least_q(self) -> float:
        """A lower limit, at two standard uncertainties of the decay."""
        most_per_s = max(self.decay_per_s.value, 0) + 2 * self.decay_per_s.u
        return math.pi / self.undamped_period_s / most_per_s if most_per_s else math.inf

    def baseline(self, time_s: np.ndarray) -> np.ndarray:
        """Return the equilibrium at these times, with its drift and its shifts."""
        return self.motion.equilibrium(time_s - self.origin_s)

    def __call__(self, time_s: np.ndarray) -> np.ndarray:
        return self.motion(time_s - self.origin_s)


def fit_ring_down(
    time_s: ArrayLike, angle: ArrayLike, reversals_s: Sequence[float] | None = None
) -> RingDown:
    """Fit a record of a torsion pendulum by least squares. No first guess is needed.

    Whatever is no free swing is left out, and named in the result's `left_out` and `warnings`.

    Parameters
    ----------
    time_s
        In order. They may be uneven, and have gaps.
    angle
        The readings, in any unit.
    reversals_s
        When the source masses changed sides, on the clock of `time_s`. By default they are found;
        give `()` if there were none.

    Examples
    --------
    >>> time_s = np.arange(0, 3000, 40.0)
    >>> since_s = (time_s - 1000).clip(0)
    >>> swing = np.exp(-since_s / 1000) * (np.cos(since_s / 100) + 0.1 * np.sin(since_s / 100))
    >>> fit = fit_ring_down(time_s, (25 - 20 * swing).round(2))
    >>> round(fit.period_s.value), round(fit.reversals_s[0].value), round(fit.shift.value, 1)
    (628, 1000, 20.0)
    """
    time_s, angle = np.asarray(time_s, float), np.asarray(angle, float)
    if not (np.isfinite(time_s).all() and np.isfinite(angle).all()) or (np.diff(time_s) < 0).any():
        raise InputError("Times and angles must be finite, and the times in order.")
    if (count := np.count_nonzero(np.diff(time_s)) + bool(len(time_s))) < LEAST_POINTS:
        raise InputError(f"A fit needs readings at {LEAST_POINTS} times or more, not {count}.")
    given_s = None
    if reversals_s is not None:
        given_s = tuple(sorted(float(each - time_s[0]) for each in reversals_s))
        _check_reversals(given_s, time_s[-1] - time_s[0])
    # On a busy computer, threads that wait for each other slow these small matrices badly.
    with threadpool_limits(1, "blas"):
        readings, origin_s = Samples(time_s - time_s[0], angle), float(time_s[0])
        fit = _fit(readings, given_s, origin_s)
        return _fit(readings, (), origin_s) if given_s is None and _is_faint(fit) else fit


def _is_faint(fit: RingDown) -> bool:
    """Tell whether the steps that were found are too slight to be taken for reversals.

    The zero of a real fibre makes small steps of its own, above all during a large swing.
    """
    if fit.shift is None:
        return False
    size = abs(fit.shift.value)
    return size < (20 if size < 0.05 * fit.amplitude.value else 4) * fit.shift.u


def _check_reversals(given_s: tuple[float, ...], span_s: float) -> None:
    for each in given_s:
        if not 0 <= each <= span_s:
            raise InputError(
                f"The reversal at {each:.10g} s lies outside the readings, which last "
                f"{span_s:.10g} s; leave it out, or correct its time."
            )
    if len(set(given_s)) < len(given_s):
        raise InputError("A reversal is given twice; give each time once.")


def _fit(readings: Samples, given_s: tuple[float, ...] | None, origin_s: float) -> RingDown:
    is_wild = np.zeros(len(readings), bool)
    if np.ptp(readings.angle):
        is_wild = wild.far_from_neighbours(readings.angle)
    levels = np.unique(readings.angle[~is_wild])
    if len(levels) < 2:
        raise InputError("The angle never changes; check that it is the right column.")
    resolution = float(np.diff(levels).min())
    centre, scale = readings.angle[~is_wild].mean(), readings.angle[~is_wild].std()
    readings = replace(readings, angle=(readings.angle - centre) / scale)
    resolution /= scale

    choice, spans = _search(readings[~is_wild], given_s)
    for is_last in (False, False, False, True):
        is_free = outside(spans, readings.time_s)
        samples = readings[is_free & ~is_wild]
        width_s = min(samples.step_s * len(samples) / _MOST_POINTS, choice.motion.period_s / 10)
        samples = samples.averaged(width_s)
        motion = refine(samples, choice.motion, 1e-10)
        if given_s and not motion.has_free_times:
            motion = _with_corrected_times(samples, motion)
        if motion.reversals_s and not motion.transit_s:
            motion = _with_transit(samples, motion)
        choice = replace(choice, motion=motion)
        residuals = motion.residuals(readings[is_free])
        before, is_wild = is_wild, is_wild.copy()
        is_wild[is_free] = wild.far_from_fit(residuals, max(resolution, 1e-6))
        if is_last or (is_wild == before).all():
            is_wild = before
            break
        if len(readings) <= 2 * _SEARCH_POINTS:  # Among few readings, one can mislead the search.
            choice, spans = _search(readings[~is_wild], given_s)
    doubts.refuse_noise(samples, motion, resolution)
    used = is_free & ~is_wild

    # The model is linear in the coefficients, so they alone take the record's unit.
    coefficients = motion.coefficients * scale
    coefficients[0] += centre
    motion = replace(motion, coefficients=coefficients)
    rivals = [(replace(x, coefficients=x.coefficients * scale), gap) for x, gap in choice.rivals]
    readings, samples = (replace(x, angle=x.angle * scale + centre) for x in (readings, samples))
    return _result(readings, used, samples, Choice(motion, rivals), spans, given_s, origin_s)


def _search(readings: Samples, given_s: tuple[float, ...] | None) -> tuple[Choice, list[Span]]:
    """Search in means over a fraction of a period, for which a rough period must do."""
    widest_s = readings.step_s * len(readings) / _SEARCH_POINTS
    periods_s = spectrum.rough_periods_s(readings)
    fine = readings.averaged(min(widest_s / 50, min(periods_s) / 40))
    spans, bounces_s = bouncing(fine)
    if spans:
        periods_s = spectrum.rough_periods_s(fine[outside(spans, fine.time_s)])
    found: list[tuple[float, Choice, list[Span]]] = []
    coarse_s, fine_s = (min(widest_s, each / _PER_PERIOD) for each in periods_s)
    for width_s in (coarse_s, fine_s):
        samples = readings.averaged(width_s)
        choice, left_out = free_part.explain(samples, spans, given_s)
        free = fine[outside(left_out, fine.time_s)]
        found.append((float(np.mean(choice.motion.residuals(free) ** 2)), choice, left_out))
        is_resolved = choice.motion.period_s > 8 * width_s
        if max(fine_s, readings.step_s) > width_s / 2 or (
            is_resolved and not doubts.is_poor(free, choice.motion)
        ):
            break
    variance, choice, spans = min(found, key=lambda each: each[0])
    free = fine[outside(spans, fine.time_s)]
    # What is left between many bounces may be no more than those of them that went unseen.
    is_scrap = len(bounces_s) >= 6 and len(free) < len(fine) / 2
    if is_zigzag(free, choice.motion) or (is_scrap and doubts.is_poor(free, choice.motion)):
        raise InputError(THROUGHOUT)
    return choice, with_reasons(spans, fine, choice.motion.period_s, math.sqrt(variance), bounces_s)


def _with_corrected_times(samples: Samples, motion: Motion) -> Motion:
    """Let the given times move, if the record clearly contradicts them."""
    moved = refine(samples, replace(motion, has_free_times=True), 1e-10)
    if evidence.white_score(samples, moved) > evidence.white_score(samples, motion):
        return motion
    change_s = np.abs(np.subtract(moved.reversals_s, motion.reversals_s)).max()
    is_better = evidence.score(samples, moved) < evidence.score(samples, motion)
    return moved if is_better and change_s < moved.period_s / 3 else motion


def _with_transit(samples: Samples, motion: Motion) -> Motion:
    """Let the masses take time to move, if the record shows that they do."""
    start = solve(samples, replace(motion, transit_s=motion.period_s / 10))
    left = regress(start.jacobian(samples), start.residuals(samples))[1]
    if len(samples) * math.log(max(motion.squares, 1e-30) / max(left @ left, 1e-30)) < 10:
        return motion
    slow = refine(samples, start, 1e-8)
    is_better = evidence.score(samples, slow) < evidence.score(samples, motion) - 5
    return slow if is_better and slow.transit_s < slow.period_s / 2 else motion


def _result(
    readings: Samples,
    used: np.ndarray,
    samples: Samples,
    choice: Choice,
    spans: list[Span],
    given_s: tuple[float, ...] | None,
    origin_s: float,
) -> RingDown:
    motion, span_s = choice.motion, samples.span_s
    omega, decay, natural = motion.pole.imag, -motion.pole.real, abs(motion.pole)
    errors, dof = covariance(
        (samples.time_s - samples.time_s[0]) / span_s,
        motion.jacobian(samples),
        motion.residuals(samples),
        omega * span_s,
        decay * span_s,
    )

    def gradient(first: int, *slopes: float) -> np.ndarray:
        """Return derivatives by all parameters, of which those from `first` on are given."""
        return np.roll(np.pad(slopes, (0, len(errors) - len(slopes))), first)

    def estimate(value: float, first: int, *slopes: float) -> Estimate:
        by = gradient(first, *slopes)
        return Estimate(float(value), math.sqrt(max(by @ errors @ by, 0)))

    kept = readings[used]
    linear, zero = len(motion.coefficients), motion.coefficients[: motion.degree + 1]
    at_middle = legendre.legval(0.0, np.eye(len(zero)))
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
    reversals_s = [Estimate(origin_s + each, 0.0) for each in motion.reversals_s]
    if reversals_s:
        shift = estimate(motion.shift, linear - 1, 1)
        correlation = errors[linear - 1, -2:] @ by_pole / (shift.u * undamped_s.u or math.inf)
        for place, number in enumerate(motion.fitted_times(samples.time_s), linear):
            reversals_s[number] = estimate(reversals_s[number].value, place, 1)

    u_omega = estimate(omega, -2, 1).u
    wild_s = readings.time_s[~used & outside(spans, readings.time_s)].tolist()
    whole = [Span(max(x.start_s, 0.0), min(x.end_s, readings.span_s), x.reason) for x in spans]
    left_out = sorted(whole + [Span(x, x, WILD) for x in wild_s], key=lambda each: each.start_s)
    warnings = [
        *omissions(left_out),
        *_about_reversals(motion, spans, given_s),
        *doubts.doubts(samples, choice, u_omega, decay_per_s.u, shift.u if shift else 0.0),
    ]
    return RingDown(
        period_s=Estimate(motion.period_s, motion.period_s * u_omega / omega),
        undamped_period_s=undamped_s.value,
        u_undamped_period_s=undamped_s.u,
        decay_per_s=decay_per_s,
        q=q,
        amplitude=estimate(size * abs(carried), len(zero), *by_swing),
        phase_rad=float(np.angle(complex(cosine, -sine) * carried)),
        equilibrium=estimate(zero @ at_middle, 0, *at_middle),
        drift_per_s=estimate(zero @ slope, 0, *slope),
        reversals_s=tuple(reversals_s),
        shift=shift,
        correlation=float(np.clip(correlation, -1, 1)),
        dof=dof,
        start_s=origin_s + float(kept.time_s[0]),
        end_s=origin_s + float(kept.time_s[-1]),
        used=used,
        left_out=tuple(Span(origin_s + x.start_s, origin_s + x.end_s, x.reason) for x in left_out),
        residual=float(np.std(motion.residuals(kept), ddof=len(errors))),
        warnings=tuple(warnings),
        motion=motion,
        origin_s=origin_s,
    )


def _about_reversals(
    motion: Motion, spans: list[Span], given_s: tuple[float, ...] | None
) -> list[str]:
    times_s = np.array(motion.reversals_s)
    if given_s is None:
        return [
            f"The equilibrium moved while the pendulum was disturbed, at about {each:.6g} s. That "
            "is taken for a reversal; if the masses stayed, say so with --reversals."
            for each in times_s[~outside(spans, times_s)]
        ]
    if not motion.has_free_times:
        return []
    nearest_s = np.array(given_s)[np.abs(times_s[:, None] - given_s).argmin(axis=1)]
    worst = np.argmax(np.abs(times_s - nearest_s))
    if abs(times_s[worst] - nearest_s[worst]) < motion.period_s / 100:
        return []
    return [
        f"The record puts the reversal given for {nearest_s[worst]:.6g} s at "
        f"{times_s[worst]:.6g} s, so the times were fitted."
    ]
