"""From the readings of any torsion pendulum to its period, Q and shift, with uncertainties."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bigg.analysis.fits import spectrum
from bigg.analysis.fits.noise import Noise
from bigg.analysis.fits.oscillation import doubts
from bigg.analysis.fits.oscillation.drive import is_drive
from bigg.analysis.fits.oscillation.result import RingDown, ring_down
from bigg.analysis.fits.oscillation.search import Search, is_wild
from bigg.analysis.fits.oscillation.spoilt import bounces, wild
from bigg.analysis.fits.oscillation.spoilt import spans as spoilt
from bigg.analysis.fits.oscillation.spoilt.spans import Reason, Span, joined, outside
from bigg.analysis.fits.oscillator import Motion, Samples, refine, solve
from bigg.core.errors import InputError

LEAST_POINTS = 10
_MOST_POINTS = 25_000  # Beyond about this, neighbours are averaged for the last fit.
_SEARCH_POINTS = 200  # And beyond this for the search,
_PER_PERIOD = 16  # as long as so many are left in a period.
_SEARCH_FLOOR = 2e-4  # Of the swing. The model of the search's means is no better.
_FLOOR = 1e-6  # The same for the last fit. Smaller residuals are rounding.
_UNEXPLAINED = 0.15  # Of the swing's power. A sine leaves 0.23 of slow reversals' square wave.
_SLIGHT = 0.05  # Of the swing. The zero of a real fibre makes such steps of its own.
_RESTLESS = 2.0  # Times the residuals, where those show that the zero wanders so far by itself.
_SURE_SHIFT, _SURE_SLIGHT_SHIFT = 4, 20  # In standard uncertainties.
_SURE_LAGGING_SHIFT = 2  # A step that lags almost wholly is the zero's own.
_SHORTEST_DECAY = 2  # Periods.
_LONG_SWING = 25  # Periods. Their quarters give a hundred means, which is enough to tell the noise.
_CLOSER = 0.1  # Of the squared residuals. A curve that gains less looks no different.
_WILD_ROUNDS = 3


def fit_ring_down(
    time_s: ArrayLike,
    angle: ArrayLike,
    reversals_s: Sequence[float] | None = None,
    unknown_s: Sequence[tuple[float, float]] = (),
) -> RingDown:
    """Fit a record of a torsion pendulum by its likelihood. No first guess is needed.

    Whatever is no free swing is left out, and named in the result's `left_out` and `doubts`.

    Parameters
    ----------
    time_s
        In order. They may be uneven, and have gaps.
    angle
        The readings, in any unit.
    reversals_s
        When the source masses changed sides, on the clock of `time_s`. By default they are found;
        give `()` if there were none.
    unknown_s
        The start and the end of each span in which the pendulum is known not to have been free.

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
    readings, given_s = Samples(time_s, angle), None
    if reversals_s is not None:
        given_s = tuple(sorted(map(float, reversals_s)))
        _check_reversals(given_s, time_s[0], time_s[-1])
    spans = [Span(*ends_s, Reason.UNKNOWN) for ends_s in unknown_s]
    # On a busy computer, threads that wait for each other slow these small matrices badly.
    with threadpool_limits(1, "blas"):
        fit = _fit(readings, given_s, spans)
        return _fit(readings, (), spans) if given_s is None and _is_faint(fit) else fit


def _is_faint(fit: RingDown) -> bool:
    """Tell whether the steps that were found are too slight to be taken for reversals."""
    if fit.shift is None or is_drive(fit.motion):
        return False
    size = abs(fit.shift.value)
    is_restless = any(doubt.code == "poor_fit" for doubt in fit.doubts)
    if size < max(_SLIGHT * fit.amplitude.value, _RESTLESS * fit.residual * is_restless):
        return size < _SURE_SLIGHT_SHIFT * fit.shift.u
    return size < (_SURE_LAGGING_SHIFT if fit.motion.lag_s else _SURE_SHIFT) * fit.shift.u


def _check_reversals(given_s: tuple[float, ...], first_s: float, last_s: float) -> None:
    for each in given_s:
        if not first_s <= each <= last_s:
            raise InputError(
                f"The reversal at {each:.10g} s lies outside the readings, which run from "
                f"{first_s:.10g} to {last_s:.10g} s; leave it out, or correct its time."
            )
    if len(set(given_s)) < len(given_s):
        raise InputError("A reversal is given twice; give each time once.")


def _fit(readings: Samples, given_s: tuple[float, ...] | None, known: list[Span]) -> RingDown:
    is_tame = ~wild.far_from_neighbours(readings.angle)
    levels = np.unique(readings.angle[is_tame])
    if len(levels) < 2:
        raise doubts.NoOscillation("The angle never changes; check that it is the right column.")
    search, spans = _search(readings[is_tame], given_s, known)
    resolution = max(float(np.diff(levels).min()), _FLOOR * search.scale)
    if not search.samples.blur_s2:
        is_tame &= ~np.isin(readings.time_s, search.samples.time_s[is_wild(search.best.noise)])
    is_free = outside(spans, readings.time_s)
    free = readings[is_free]
    for _ in range(_WILD_ROUNDS):
        used = is_free & is_tame
        last = _last_fit(readings[used], search, spans)
        curve = _closest(last.samples, last.best.motion)
        residuals = curve.residuals(free) * ~curve.is_tilting(free.time_s)
        is_tame[is_free] = ~wild.far_from_fit(residuals, resolution)
        if (used == is_free & is_tame).all():
            break
    doubts.refuse_noise(last, curve, resolution)
    return ring_down(readings, used, search, last, curve, spans)


def _search(
    readings: Samples, given_s: tuple[float, ...] | None, known: list[Span]
) -> tuple[Search, list[Span]]:
    """Search in means over a fraction of each rough period, for the swing that explains most."""
    widest_s = readings.step_s * len(readings) / _SEARCH_POINTS
    periods_s = spectrum.rough_periods_s(readings)
    fine = readings.averaged(min(widest_s / 50, min(periods_s) / 40))
    fine = fine[outside(known, fine.time_s)]
    spans = [Span(*ends_s) for ends_s in bounces.bouncing(fine)]
    if spans:
        periods_s = spectrum.rough_periods_s(fine[outside(spans, fine.time_s)])
    spans, found, widths_s = joined(known + spans), [], list[float]()
    while periods_s:
        period_s = periods_s.pop(0)
        width_s = max(min(widest_s, period_s / _PER_PERIOD), readings.step_s)
        if any(1 / 2 < width_s / tried_s < 2 for tried_s in widths_s):
            continue
        widths_s.append(width_s)
        search, left_out = _explored(readings.averaged(width_s), spans, given_s)
        free = fine[outside(left_out, fine.time_s)]
        curve = solve(free, _confined(search.best.motion, free, left_out))
        # It counts in readings, so that neither a loud burst nor a quiet scrap can win.
        variance = np.var(free.angle - curve.zero(free.time_s)) + 1e-300
        explained = 0 if doubts.is_creep(curve) else len(free) - curve.squares / variance
        found.append((explained, search, left_out, curve))
        is_resolved = curve.period_s > _PER_PERIOD / 2 * width_s
        if is_resolved and curve.squares < _UNEXPLAINED * np.sum(curve.swing(free.time_s) ** 2):
            break
        # A steady vibration has a higher line than a larger swing that dies away.
        left = replace(free, angle=curve.residuals(free))
        periods_s.append(max(spectrum.strongest_period_s(left), period_s))
    _, search, spans, curve = max(found, key=lambda each: each[0])
    free = fine[outside(spans, fine.time_s)]
    bounces.refuse_unseen(free, curve)
    noise = math.sqrt(curve.squares / len(free))
    return search, spoilt.with_reasons(spans, fine, curve.period_s, noise)


def _explored(
    samples: Samples, spans: list[Span], given_s: tuple[float, ...] | None
) -> tuple[Search, list[Span]]:
    """Return the search outside `spans`, and those with whatever else must be left out."""
    free = samples[outside(spans, samples.time_s)]
    blank = _confined(Motion(1j, (0, 0), given_s or ()), free, spans)
    search = Search(free, given_s, _SEARCH_FLOOR if free.blur_s2 else _FLOOR)
    search.explore(blank)
    driven = replace(search, given_s=None)
    if given_s == ():  # Something else than the masses may have driven the pendulum.
        driven.attempt_drive()
    # Where the reversals cannot be made out, a free decay after them is surer.
    if (motion := driven.best.motion).has_common_delay or (given_s == () and motion.reversals_s):
        end_s = motion.reversals_s[-1] + motion.period_s
        if free.time_s[-1] - end_s > _SHORTEST_DECAY * motion.period_s:
            return _explored(samples, joined([*spans, Span(-math.inf, end_s, Reason.DRIVEN)]), ())
    return search, joined(spans + spoilt.disturbances(search, spans))


def _last_fit(readings: Samples, search: Search, spans: list[Span]) -> Search:
    """Fit what the search found to the readings themselves."""
    best = search.best
    period_s, span_s = best.motion.period_s, readings.step_s * len(readings)
    fine_s = max(span_s / _MOST_POINTS, min(span_s / 10, period_s) / _SEARCH_POINTS)
    samples = readings.averaged(min(fine_s, period_s / _PER_PERIOD))
    samples = samples[~best.motion.is_tilting(samples.time_s)]
    width_s = min(span_s / _SEARCH_POINTS, 2 * period_s / _PER_PERIOD)
    motion, per_mean = _confined(best.motion, samples, spans), len(search.samples) / len(samples)
    is_shaken = best.noise.torque or best.noise.walk
    if is_shaken and not best.motion.reversals_s and span_s > _LONG_SWING * period_s:
        # Only noise near its own frequency disturbs a free swing. Faster lines are averaged away.
        width_s, motion = period_s / 4, _closest(samples, motion)
        per_mean = 0.0  # The noise that they seemed to be is no guide.
    noise = Noise.white(samples, max(width_s, float(np.median(np.diff(best.noise.time_s)))))
    # Bursts that are too mild to be left out still count for less.
    mild = best.noise.bursts * (outside(spans, best.noise.time_s) & ~is_wild(best.noise))[:, None]
    bursts = np.column_stack([np.interp(noise.time_s, best.noise.time_s, x) for x in mild.T])
    kinds = ("torque", "wander", "walk", "loudness")
    levels = {kind: getattr(best.noise, kind) * per_mean for kind in kinds}
    last = Search(samples, search.given_s, _FLOOR)
    last.attempt(motion, replace(noise, bursts=bursts, **levels))
    last.climb(last.shapes)
    return last


def _closest(samples: Samples, motion: Motion) -> Motion:
    """Return the curve that follows the samples best.

    The likeliest motion need not, as noise lets its phase wander and another line may pull it.
    """
    starts = (replace(motion, pole=x) for x in (motion.pole, *spectrum.likely_poles(samples)))
    start = min((solve(samples, x) for x in starts), key=lambda each: each.squares)
    return refine(samples, start, tolerance=_CLOSER)


def _confined(motion: Motion, samples: Samples, spans: list[Span]) -> Motion:
    """Return the motion for these samples alone, with a swing that starts anew after each span."""
    if len(np.unique(samples.time_s)) < LEAST_POINTS:
        raise InputError("The pendulum swings freely for too few readings; take a longer record.")
    first_s, last_s = samples.time_s[[0, -1]].tolist()
    passed = np.unique(np.searchsorted([span.end_s for span in spans], samples.time_s))
    restarts_s = tuple(spans[number - 1].end_s for number in passed[1:])
    times_s = tuple(x for x in motion.reversals_s if first_s < x < last_s)
    if not times_s:
        motion = Motion(motion.pole, motion.span_s, degree=motion.degree)
    return replace(motion, span_s=(first_s, last_s), reversals_s=times_s, restarts_s=restarts_s)
