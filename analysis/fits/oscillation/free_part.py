"""Which parts of a record the model can describe, and the motion that it finds in them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bigg.analysis.fits import spectrum
from bigg.analysis.fits.oscillation import pieces, search
from bigg.analysis.fits.oscillation.evidence import local_swing
from bigg.analysis.fits.oscillation.search import Choice
from bigg.analysis.fits.oscillation.spoilt import drive
from bigg.analysis.fits.oscillation.spoilt.changes import Change, find_changes
from bigg.analysis.fits.oscillation.spoilt.spans import Reason, Span, joined, outside
from bigg.analysis.fits.oscillation.spoilt.wild import far_from_fit
from bigg.analysis.fits.oscillator import Motion, Samples, solve
from bigg.core.errors import InputError

_MOST_STRETCHES = 20


def explain(
    samples: Samples, spans: list[Span], given_s: tuple[float, ...] | None
) -> tuple[Choice, list[Span]]:
    """Return the best motion, and `spans` together with whatever else must be left out for it.

    `given_s` are the reversals, or None if they are to be found.
    """
    record = _Record(samples, spans, given_s)
    choice = record.fit()
    # Cutting would take a single wild reading for a disturbance, and lose those around it.
    is_wild = far_from_fit(choice.motion.residuals(record.samples), 0.02 * record.swing.max())
    if not samples.blur_s2 and 0 < is_wild.sum() <= min(3, len(is_wild) / 15):
        samples = samples[~np.isin(samples.time_s, record.samples.time_s[is_wild])]
        record = _Record(samples, spans, given_s)
        choice = record.fit()
    for has_reversals in (True, False):  # At the second try, no step passes for a reversal.
        if not record.is_disturbed(choice.motion):
            break
        if more := record.disturbances(has_reversals):
            record = _Record(samples, joined(record.spans + more), given_s)
            choice = record.fit()
    if not choice.motion.reversals_s and record.drive:
        end_s = record.drive[0] + record.period_s  # The amplitude is known a period at a time.
        if record.samples.time_s[-1] - end_s > 2 * record.period_s:
            spans = joined([*record.spans, Span(-math.inf, end_s, Reason.DRIVEN)])
            record = _Record(samples, spans, given_s)
            choice = record.fit()
    return choice, record.spans


class _Record:
    """The samples outside some spans, with what cutting them into free pieces tells."""

    def __init__(
        self, samples: Samples, spans: list[Span], given_s: tuple[float, ...] | None
    ) -> None:
        self.spans, self.given_s = spans, given_s
        kept = np.flatnonzero(outside(spans, samples.time_s))
        self.samples = samples = samples[kept]
        if len(np.unique(samples.time_s)) < 10:
            raise InputError(
                "The pendulum swings freely for too few readings; take a longer record."
            )
        passed = np.searchsorted([span.end_s for span in spans], samples.time_s)
        self.restarts = 1 + np.flatnonzero(np.diff(passed))
        ends_s = [spans[passed[i] - 1].end_s for i in self.restarts]

        self.excerpt = pieces.liveliest(samples)
        lively = samples[self.excerpt]
        self.divisions = pieces.best_divisions(lively, spectrum.likely_poles(lively, 1)[:6])
        self.pole, self.variance = self.divisions[0][0].pole, self.divisions[0][0].variance
        self.period_s = 2 * math.pi / self.pole.imag
        self.swing = local_swing(samples, self.period_s)
        self.changes = self._changes(samples, self.pole)
        first_s, last_s = samples.time_s[[0, -1]].tolist()
        inside_s = tuple(x for x in given_s or () if first_s < x < last_s)
        self.blank = Motion(self.pole, (first_s, last_s), inside_s, tuple(ends_s))
        self.drive = None if given_s or ends_s else drive.end_of_drive(samples, self.period_s)

    def fit(self) -> Choice:
        poles = [each[0].pole for each in self.divisions]
        choice = search.with_given_reversals(self.samples, self.blank, poles)
        if self.given_s is None:
            drives = drive.drives(self.samples, self.blank, *self.drive) if self.drive else ()
            choice = search.with_found_reversals(self.samples, choice, self._starts(), drives)
        # A reversal that is slow, or a little off its given time, is no disturbance.
        motion = search.with_corrected_times(self.samples, choice.motion)
        return replace(choice, motion=search.with_transit(self.samples, motion))

    def is_disturbed(self, motion: Motion) -> bool:
        """Tell whether anything happened that `motion` does not account for."""
        if not self.changes:
            return False
        residuals = replace(self.samples, angle=motion.residuals(self.samples))
        return bool(self._changes(residuals, self.pole))

    def disturbances(self, has_reversals: bool) -> list[Span]:
        """Return all but the stretches of free swing and clean reversals, if there are any."""
        time_s, count = self.samples.time_s, len(self.samples)
        stretches = sorted(self._stretches(has_reversals), key=lambda each: each[0] - each[1])
        stretches = sorted(stretches[:_MOST_STRETCHES])
        if sum(last - first for first, last in stretches) < 10:
            return []
        spans = []
        bounds = [0, *itertools.chain(*stretches), count]
        between_s = np.array([-math.inf, *(time_s[1:] + time_s[:-1]) / 2, math.inf])
        for first, last in zip(bounds[::2], bounds[1::2], strict=True):
            if first == last and (first in (0, count) or first in self.restarts):
                continue
            spans.append(Span(float(between_s[first]), float(between_s[last])))
        return spans

    def _changes(self, samples: Samples, pole: complex) -> list[Change]:
        found = find_changes(samples, pole, self.variance, self.swing)
        return [x for x in found if not (np.abs(self.restarts - x.index) <= 1).any()]

    def _stretches(self, has_reversals: bool) -> Iterator[tuple[int, int]]:
        """Yield the first sample and the end of each stretch of free swing."""
        time_s, count = self.samples.time_s, len(self.samples)
        steps = [x.index for x in self._reversals(has_reversals)]
        jolts = {x.index for x in self.changes} - set(steps)
        margin = int(self.period_s > 10 * self.samples.step_s)
        for first, last in itertools.pairwise(sorted({0, *jolts, *self.restarts.tolist(), count})):
            inner = [index for index in steps if first < index < last]
            is_first = not first and not (self.spans and self.spans[0].start_s < time_s[0])
            first, last = first + margin * (first in jolts), last - margin * (last in jolts)
            # A pendulum that was held still and let go moves as it does after a reversal.
            if inner and not is_first and not self._swings(first, inner[0]):
                first = inner.pop(0) + margin
            if any(self._swings(*each) for each in itertools.pairwise([first, *inner, last])):
                yield first, last

    def _reversals(self, may_be_found: bool) -> list[Change]:
        """Return the changes that were given as reversals, or that look like reversals."""
        steps = [x for x in self.changes if x.step]
        if self.given_s is not None:
            near_s = self.period_s / 4
            return [x for x in steps if any(abs(x.time_s - y) < near_s for y in self.given_s)]
        waits_s = np.diff([-math.inf, *(x.time_s for x in self.changes), math.inf])
        is_alone = np.minimum(waits_s[:-1], waits_s[1:]) > search.SHORTEST_DWELL * self.period_s
        alone = [x for x, it in zip(self.changes, is_alone, strict=True) if it and x.step]
        if not may_be_found or len(steps) == 1:
            return alone * may_be_found
        # The steps that a hand makes differ in size.
        sizes = np.log(np.abs([x.step for x in alone if x.step]))
        is_matched = (np.abs(sizes[:, None] - sizes) < 0.25).sum(axis=1) > 1
        return list(itertools.compress(alone, is_matched))

    def _swings(self, first: int, last: int) -> bool:
        """Tell whether these samples begin with a clear free swing, of well over a period."""
        time_s = self.samples.time_s
        if last - first < 7 or time_s[last - 1] - time_s[first] < 1.25 * self.period_s:
            return False
        end = max(int(time_s.searchsorted(time_s[first] + 3 * self.period_s)), first + 7)
        part = self.samples[first : min(end, last)]
        motion = solve(part, Motion(self.pole, (part.time_s[0], part.time_s[-1])))
        least = max(3 * math.sqrt(motion.squares / len(part)), 0.02 * self.swing.max())
        return math.hypot(*motion.coefficients[2:]) > least

    def _starts(self) -> Iterator[Motion]:
        """Yield guesses of the reversals."""
        time_s, blank = self.samples.time_s, self.blank
        steps = [(x.time_s, x.step) for x in self.changes if x.step] + self._jumps()
        steps.sort()
        largest = max((abs(step) for _, step in steps), default=0.0)
        for least in {0.0, 0.5 * largest}:
            yield replace(blank, reversals_s=tuple(t for t, step in steps if abs(step) >= least))
        if len(self.samples) <= pieces.EXCERPT:
            for division in itertools.chain(*(each[:5] for each in self.divisions)):
                times_s = (time_s[division.cuts] + time_s[division.cuts - 1]) / 2
                yield replace(blank, pole=division.pole, reversals_s=tuple(times_s.tolist()))

    def _jumps(self) -> list[tuple[float, float]]:
        """Return the middle of each span that is left out, and how the equilibrium moved in it."""
        time_s, jumps = self.samples.time_s, []
        reach = max(round(1.5 * self.period_s / self.samples.step_s), 7)
        for index in self.restarts.tolist():
            levels = []
            for near in (self.samples[max(index - reach, 0) : index], self.samples[index:][:reach]):
                ends_s = (near.time_s[0], near.time_s[-1] + self.period_s)
                levels.append(solve(near, Motion(self.pole, ends_s, degree=0)).coefficients[0])
            last_s = time_s[index - 1]
            start_s = min(x.start_s for x in self.spans if x.end_s >= last_s)
            jumps.append((float(max(start_s, last_s)), float(levels[1] - levels[0])))
        return jumps
