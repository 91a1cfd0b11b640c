"""Which parts of a record the model can describe, and the motion that it finds in them."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bigg.analysis.fits.oscillation import drive, pieces, search, spectrum
from bigg.analysis.fits.oscillation.bounces import find_bounces
from bigg.analysis.fits.oscillation.events import Event, find_events
from bigg.analysis.fits.oscillation.evidence import local_swing
from bigg.analysis.fits.oscillation.model import Motion, Samples, solve
from bigg.analysis.fits.oscillation.search import Choice
from bigg.core.errors import InputError

REST = "the pendulum is at rest"
PULL = "the pendulum is pulled by hand or knocked"
BOUNCES = "the pendulum bounces off a stop"
DRIVEN = "the pendulum is driven"
DISTURBED = "the pendulum is disturbed"
_MOST_STRETCHES = 20


@dataclass(frozen=True)
class Span:
    """A part of a record that was left out. Both ends belong to it."""

    start_s: float
    end_s: float
    reason: str


def outside(spans: list[Span], time_s: np.ndarray) -> np.ndarray:
    """Mark the times that lie in none of the spans."""
    is_free = np.ones(len(time_s), bool)
    for span in spans:
        is_free[time_s.searchsorted(span.start_s) : time_s.searchsorted(span.end_s, "right")] = False
    return is_free


def bouncing(samples: Samples) -> list[Span]:
    """Return the spans in which the pendulum makes no whole free swing between two bounces."""
    bounces_s, turns_s = find_bounces(samples)
    if not len(bounces_s):
        return []
    edges_s = np.array([-math.inf, *bounces_s, math.inf])
    is_free = np.diff(turns_s.searchsorted(edges_s)) >= 3
    if not is_free.any():
        if len(bounces_s) < 3:
            return []
        raise InputError(
            f"The pendulum bounces off its stops throughout the record ({len(bounces_s)} times), "
            "and never swings freely for a whole period. Damp it until it clears the stops, and "
            "record again."
        )
    spans, start_s = [], -math.inf
    for first_s, last_s in zip(edges_s[:-1][is_free], edges_s[1:][is_free], strict=True):
        turns = turns_s[(turns_s > first_s) & (turns_s < last_s)]
        margin_s = max(0.1 * float(np.median(np.diff(turns))), 1.01 * samples.step_s)
        if first_s > -math.inf:
            spans.append(Span(start_s, first_s + margin_s, BOUNCES))
        start_s = last_s - margin_s
    return spans + [Span(start_s, math.inf, BOUNCES)] * bool(start_s < math.inf)


def explain(
    samples: Samples, spans: list[Span], given_s: tuple[float, ...] | None
) -> tuple[Choice, list[Span]]:
    """Return the best motion, and `spans` together with whatever else must be left out for it.

    `given_s` are the reversals, or None if they are to be found.
    """
    record = _Record(samples, spans, given_s)
    choice = record.fit()
    if record.is_disturbed(choice.motion) and (more := record.disturbances()):
        record = _Record(samples, _joined(spans + more), given_s)
        choice = record.fit()
    if not choice.motion.reversals_s and record.drive:
        end_s = record.drive[0] + record.period_s / 2
        if record.samples.time_s[-1] - end_s > 2 * record.period_s:
            spans = _joined([*record.spans, Span(-math.inf, end_s, DRIVEN)])
            record = _Record(samples, spans, given_s)
            choice = record.fit()
    return choice, record.spans


def _joined(spans: list[Span]) -> list[Span]:
    """Return the spans in order, each cut back to where the one before it ends."""
    joined: list[Span] = []
    for span in sorted(spans, key=lambda each: (each.start_s, -each.end_s)):
        if not joined or span.start_s > joined[-1].end_s:
            joined.append(span)
        elif span.end_s > joined[-1].end_s:
            last = joined[-1]
            if span.reason == last.reason or {span.reason, last.reason} == {BOUNCES, DISTURBED}:
                reason = BOUNCES if span.reason == BOUNCES else last.reason
                joined[-1] = Span(last.start_s, span.end_s, reason)
            else:
                joined.append(replace(span, start_s=last.end_s))
    return joined


class _Record:
    """The samples outside some spans, with what cutting them into free pieces tells."""

    def __init__(
        self, samples: Samples, spans: list[Span], given_s: tuple[float, ...] | None
    ) -> None:
        self.spans, self.given_s = spans, given_s
        kept = np.flatnonzero(outside(spans, samples.time_s))
        self.samples = samples = samples[kept]
        if len(np.unique(samples.time_s)) < 10:
            raise InputError(f"Too few readings are left beside those in which {spans[0].reason}.")
        passed = np.searchsorted([span.end_s for span in spans], samples.time_s)
        self.restarts = 1 + np.flatnonzero(np.diff(passed))
        ends_s = [spans[passed[i] - 1].end_s for i in self.restarts]

        self.excerpt = pieces.liveliest(samples)
        lively = samples[self.excerpt]
        self.divisions = pieces.best_divisions(lively, spectrum.likely_poles(lively, 1)[:6])
        self.pole, self.variance = self.divisions[0][0].pole, self.divisions[0][0].variance
        self.period_s = 2 * math.pi / self.pole.imag
        self.swing = local_swing(samples, self.period_s)
        self.events = self._events(samples, self.pole)
        first_s, last_s = samples.time_s[[0, -1]].tolist()
        inside_s = tuple(x for x in given_s or () if first_s < x < last_s)
        self.blank = Motion(self.pole, (first_s, last_s), inside_s, tuple(ends_s))
        self.drive = None if given_s or ends_s else drive.end_of_drive(samples, self.period_s)

    def fit(self) -> Choice:
        poles = [each[0].pole for each in self.divisions]
        choice = search.with_given_reversals(self.samples, self.blank, poles)
        if self.given_s is not None:
            return choice
        return search.with_found_reversals(self.samples, choice, self._starts())

    def is_disturbed(self, motion: Motion) -> bool:
        """Tell whether anything happened that `motion` does not account for."""
        if not self.events:
            return False
        residuals = replace(self.samples, angle=motion.residuals(self.samples))
        return bool(self._events(residuals, self.pole))

    def disturbances(self) -> list[Span]:
        """Return all but the stretches of free swing and clean reversals; nothing if none is left."""
        time_s, count = self.samples.time_s, len(self.samples)
        stretches = sorted(self._stretches(), key=lambda each: each[0] - each[1])
        stretches = sorted(stretches[:_MOST_STRETCHES])
        if sum(last - first for first, last in stretches) < 10:
            return []
        spans = []
        bounds = [0, *itertools.chain(*stretches), count]
        between_s = np.array([-math.inf, *(time_s[1:] + time_s[:-1]) / 2, math.inf])
        for first, last in zip(bounds[::2], bounds[1::2], strict=True):
            if first == last and (first in (0, count) or first in self.restarts):
                continue
            start_s, end_s = between_s[[first, last]].tolist()
            moves = first + self._resting(first, last)
            if moves > first:
                spans.append(Span(start_s, between_s[moves], REST))
                spans += [Span(between_s[moves], end_s, PULL)] * (moves < last)
            else:
                spans.append(Span(start_s, end_s, DISTURBED))
        return spans

    def _events(self, samples: Samples, pole: complex) -> list[Event]:
        found = find_events(samples, pole, self.variance, self.swing)
        return [x for x in found if not (np.abs(self.restarts - x.index) <= 1).any()]

    def _stretches(self) -> Iterator[tuple[int, int]]:
        """Yield the first sample and the end of each stretch in which the pendulum swings freely."""
        time_s, count = self.samples.time_s, len(self.samples)
        events = self.events
        if self.given_s is not None:  # Then a step is either one of those, or a disturbance.
            events = [
                x._replace(step=None)
                for x in events
                if x.step is None
                or all(abs(x.time_s - each) > self.period_s / 4 for each in self.given_s)
            ]
        waits_s = np.diff([-math.inf, *(x.time_s for x in events), math.inf])
        is_alone = np.minimum(waits_s[:-1], waits_s[1:]) > search.SHORTEST_DWELL * self.period_s
        steps = [x.index for x, alone in zip(events, is_alone, strict=True) if alone and x.step]
        jolts = {x.index for x in events} - set(steps)
        margin = int(self.samples.blur_s2 > 0 or self.period_s > 10 * self.samples.step_s)
        for first, last in itertools.pairwise(sorted({0, *jolts, *self.restarts.tolist(), count})):
            inner = [index for index in steps if first < index < last]
            # A pendulum that was held still and let go moves as it does after a reversal.
            if inner and (first or self.spans) and (
                self._resting(first + 1, inner[0] - 1) >= inner[0] - first - 2
                or time_s[inner[0]] - time_s[first] < self.period_s
            ):
                first = inner[0] + margin
            first, last = first + margin * (first in jolts), last - margin * (last in jolts)
            is_long = last - first >= 7 and time_s[last - 1] - time_s[first] > 1.25 * self.period_s
            if is_long and self._resting(first, last) < last - first - 1:
                yield first, last

    def _resting(self, first: int, last: int) -> int:
        """Return for how many samples from `first` on the angle stays put; 0 if only briefly."""
        angle = self.samples.angle[first:last]
        if len(angle) < 3:
            return 0
        limit = max(5 * math.sqrt(self.variance), 0.02 * self.swing.max())
        count = int(np.argmax(np.append(np.abs(angle - np.median(angle[:3])) > limit, True)))
        span_s = self.samples.time_s[first + max(count - 1, 0)] - self.samples.time_s[first]
        return count if count >= 3 and span_s > self.period_s / 4 else 0

    def _starts(self) -> Iterator[Motion]:
        """Yield guesses of the reversals."""
        time_s, blank = self.samples.time_s, self.blank
        steps = [(x.time_s, x.step) for x in self.events if x.step] + self._jumps()
        steps.sort()
        largest = max((abs(step) for _, step in steps), default=0.0)
        for least in {0.0, 0.5 * largest}:
            yield replace(blank, reversals_s=tuple(t for t, step in steps if abs(step) >= least))
        if self.drive:
            yield from drive.drives(self.samples, blank, *self.drive)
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
