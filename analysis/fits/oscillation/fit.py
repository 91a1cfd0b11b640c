"""From the readings of any torsion pendulum to its period, Q and shift, with uncertainties."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bigg.analysis.fits import spectrum
from bigg.analysis.fits.oscillation import doubts, free_part
from bigg.analysis.fits.oscillation.result import RingDown, ring_down
from bigg.analysis.fits.oscillation.search import Choice, with_corrected_times, with_transit
from bigg.analysis.fits.oscillation.spoilt import wild
from bigg.analysis.fits.oscillation.spoilt.bounces import THROUGHOUT, bouncing, zigzag
from bigg.analysis.fits.oscillation.spoilt.spans import (
    Reason,
    Span,
    joined,
    outside,
    with_reasons,
)
from bigg.analysis.fits.oscillator import Samples, refine
from bigg.core.errors import InputError

LEAST_POINTS = 10
_MOST_POINTS = 25_000  # Beyond about this, neighbours are averaged for the last fit.
_SEARCH_POINTS = 200  # And beyond this for the search,
_PER_PERIOD = 12  # as long as so many are left in a period.


def fit_ring_down(
    time_s: ArrayLike,
    angle: ArrayLike,
    reversals_s: Sequence[float] | None = None,
    origin_s: float | None = None,
    unknown_s: Sequence[tuple[float, float]] = (),
) -> RingDown:
    """Fit a record of a torsion pendulum by least squares. No first guess is needed.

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
    origin_s
        The time from which doubts count. Default: that of the first reading.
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
    origin_s = float(time_s[0] if origin_s is None else origin_s)
    readings, given_s = Samples(time_s - origin_s, angle), None
    if reversals_s is not None:
        given_s = tuple(sorted(float(each - origin_s) for each in reversals_s))
        _check_reversals(given_s, *readings.time_s[[0, -1]])
    # On a busy computer, threads that wait for each other slow these small matrices badly.
    with threadpool_limits(1, "blas"):
        spans = [
            Span(start_s - origin_s, end_s - origin_s, Reason.UNKNOWN)
            for start_s, end_s in unknown_s
        ]
        fit = _fit(readings, given_s, spans, origin_s)
        return _fit(readings, (), spans, origin_s) if given_s is None and _is_faint(fit) else fit


def _is_faint(fit: RingDown) -> bool:
    """Tell whether the steps that were found are too slight to be taken for reversals.

    The zero of a real fibre makes small steps of its own, above all during a large swing.
    """
    if fit.shift is None:
        return False
    size = abs(fit.shift.value)
    return size < (20 if size < 0.05 * fit.amplitude.value else 4) * fit.shift.u


def _check_reversals(given_s: tuple[float, ...], first_s: float, last_s: float) -> None:
    for each in given_s:
        if not first_s <= each <= last_s:
            raise InputError(
                f"The reversal at {each:.10g} s lies outside the readings, which run from "
                f"{first_s:.10g} to {last_s:.10g} s; leave it out, or correct its time."
            )
    if len(set(given_s)) < len(given_s):
        raise InputError("A reversal is given twice; give each time once.")


def _fit(
    readings: Samples, given_s: tuple[float, ...] | None, known: list[Span], origin_s: float
) -> RingDown:
    is_wild = np.zeros(len(readings), bool)
    if np.ptp(readings.angle):
        is_wild = wild.far_from_neighbours(readings.angle)
    levels = np.unique(readings.angle[~is_wild])
    if len(levels) < 2:
        raise doubts.NoOscillation("The angle never changes; check that it is the right column.")
    resolution = float(np.diff(levels).min())
    centre, scale = readings.angle[~is_wild].mean(), readings.angle[~is_wild].std()
    readings = replace(readings, angle=(readings.angle - centre) / scale)
    resolution /= scale

    choice, spans = _search(readings[~is_wild], given_s, known)
    for is_last in (False, False, False, True):
        is_free = outside(spans, readings.time_s)
        samples = readings[is_free & ~is_wild]
        width_s = min(samples.step_s * len(samples) / _MOST_POINTS, choice.motion.period_s / 10)
        samples = samples.averaged(width_s)
        motion = refine(samples, choice.motion, 1e-10)
        motion = with_transit(samples, with_corrected_times(samples, motion))
        choice = replace(choice, motion=motion)
        residuals = motion.residuals(readings[is_free])
        before, is_wild = is_wild, is_wild.copy()
        is_wild[is_free] = wild.far_from_fit(residuals, max(resolution, 1e-6))
        if is_last or (is_wild == before).all():
            is_wild = before
            break
        if len(readings) <= 2 * _SEARCH_POINTS:  # Among few readings, one can mislead the search.
            choice, spans = _search(readings[~is_wild], given_s, known)
    doubts.refuse_noise(samples, motion, resolution)
    used = is_free & ~is_wild

    # The model is linear in the coefficients, so they alone take the record's unit.
    coefficients = motion.coefficients * scale
    coefficients[0] += centre
    motion = replace(motion, coefficients=coefficients)
    rivals = [(replace(x, coefficients=x.coefficients * scale), gap) for x, gap in choice.rivals]
    readings, samples = (replace(x, angle=x.angle * scale + centre) for x in (readings, samples))
    return ring_down(readings, used, samples, Choice(motion, rivals), spans, given_s, origin_s)


def _search(
    readings: Samples, given_s: tuple[float, ...] | None, known: list[Span]
) -> tuple[Choice, list[Span]]:
    """Search in means over a fraction of a period, for which a rough period must do."""
    widest_s = readings.step_s * len(readings) / _SEARCH_POINTS
    periods_s = spectrum.rough_periods_s(readings)
    fine = readings.averaged(min(widest_s / 50, min(periods_s) / 40))
    spans, bounces_s = bouncing(fine[outside(known, fine.time_s)])
    spans = joined(known + spans)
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
    if zigzag(free, choice.motion) > 6 or (is_scrap and doubts.is_poor(free, choice.motion)):
        raise InputError(THROUGHOUT)
    return choice, with_reasons(spans, fine, choice.motion.period_s, math.sqrt(variance), bounces_s)
