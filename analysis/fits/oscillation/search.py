"""The search for the likeliest explanation of a record. One score decides every choice."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bigg.analysis.fits import spectrum
from bigg.analysis.fits.noise import EVIDENCE, Noise
from bigg.analysis.fits.oscillation.drive import RESONANT_DWELL, drive, is_drive, is_resonant
from bigg.analysis.fits.oscillation.history import SHORTEST_DWELL, UNKNOWN, likeliest_history
from bigg.analysis.fits.oscillator import Motion, Samples, refine, solve

DECISIVE = 8.0  # In the score, which is −2 ln(likelihood): odds of 50 to 1.
USUAL_LAG = 1 / 6  # Periods. A lag of 1 / ω shows most clearly, so its fit starts there.
_EXCERPT = 400  # The pole is sought in so many samples, and only so many are searched widely.
_LONG = 3000  # So many samples tell the noise well enough for a search.
_POLE_STEP = 0.08  # Of the frequency. Torque noise bridges half of that.
_STARTS = 3  # Poles from which the search starts.
_CURVED = 4  # The degree of a drift that is not straight.
_DELAYS = np.arange(-8, 5) / 48  # Periods from a turning point. A tilt shows only so near.
_UNEVEN = 0.05  # Periods. Fitted times can bridge less than this.
_EDGE = 0.1  # Periods. A reversal nearer to either end would only explain away a reading or two.
_MOST_LAGGING = 1.2  # Of the shift: all of it, within the usual error.
_HOPELESS = 100.0  # Times the best squares. So poor a start is not worth the time in a long record.
_LOUDEST = 30.0  # Times the swing. A larger excursion is taken to be the swing itself.
_BEHIND = 5 * DECISIVE  # A rough guess that is so far behind does not catch up.
_KEEN = 0.15  # Of the scale. A second history heeds smaller events, in case the pole was good.
_MOST_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Explanation:
    """A motion, the noise that it leaves, and their score: lower is better."""

    motion: Motion
    noise: Noise
    score: float


@dataclass
class Search:
    """The explanations of some samples that have been tried, the best first."""

    samples: Samples
    given_s: tuple[float, ...] | None
    """The times of the reversals, if they are given."""
    floor: float
    """The least standard deviation of the noise that is believed, as a part of `scale`."""
    tried: list[Explanation] = field(default_factory=list)

    @property
    def is_given(self) -> bool:
        return self.given_s is not None

    @property
    def best(self) -> Explanation:
        return self.tried[0]

    @cached_property
    def scale(self) -> float:
        """The size of the swing, which neither a burst nor a long rest changes much."""
        away = np.abs(self.samples.angle - np.median(self.samples.angle))
        return max(float(np.quantile(away, 0.9)), away.max() / _LOUDEST)

    def explore(self, blank: Motion) -> None:
        """Search from nothing but the restarts of `blank`, and any reversals that are given."""
        samples, white = self.samples, Noise.white(self.samples)
        may_reverse = bool(blank.reversals_s) or not self.is_given
        poles = self._poles(blank, may_reverse)
        trials = [(pole, self.scale) for pole in poles]
        if len(samples) < _LONG:
            trials.append((poles[0], _KEEN * self.scale))
        for pole, scale in trials:
            start = replace(blank, pole=pole)
            has_reversed = self._attempt_history(start, scale, may_reverse)
            if has_reversed and pole is poles[0] and len(samples) < _LONG:
                self._attempt_history(start, scale, False)
        poles += spectrum.likely_poles(samples)
        if blank.reversals_s and len(samples) <= _EXCERPT:
            poles += self._grid(samples, _POLE_STEP / 3)
        (start,) = self._screened((replace(blank, pole=x) for x in poles), white, 1)
        if len(samples) < _LONG or start.squares < _HOPELESS * self.best.motion.squares:
            self.attempt(start, white)
        if not (self.is_given or (self.best.motion.reversals_s and len(samples) > _LONG)):
            self.attempt_drive()
        self.climb(self.shapes, self._other_histories, self._other_reversals, self._other_cycles)

    def attempt(self, motion: Motion, noise: Noise) -> Explanation:
        """Fit the motion and the noise, starting from these, and keep the result if it can be."""
        motion = self._refined(motion, noise)
        noise = noise.likeliest(self.samples, motion, _LONG)
        found = self.scored(self._refined(motion, noise), noise)
        if not self._is_possible(found.motion):
            found = replace(found, score=math.inf)
        self.tried = sorted([*self.tried, found], key=lambda each: each.score)
        return found

    def _attempt_history(self, start: Motion, scale: float, may_reverse: bool) -> bool:
        """Try the likeliest history at the pole of `start`, and tell whether it found reversals."""
        history = likeliest_history(self.samples, start, scale, may_reverse)
        motion = start if self.is_given else _with_times(start, history.reversals_s)
        self.attempt(motion, replace(self._unknown_noise(), bursts=history.bursts, loudness=1.0))
        return motion is not start and bool(history.reversals_s)

    def _unknown_noise(self) -> Noise:
        return replace(Noise.white(self.samples), torque=UNKNOWN[1], wander=UNKNOWN[2])

    def attempt_drive(self) -> None:
        """Try reversals at every half period: at the turning points, and by the clock."""
        if not (start := drive(self.samples, self.best.motion)):
            return
        turns_s = np.array(start.reversals_s)
        self._attempt_delays(start, turns_s)
        # A swing follows the clock that drives it only once it has settled.
        clock_s = turns_s[-1] - start.period_s / 2 * np.arange(len(turns_s))[::-1]
        if np.ptp(clock_s - turns_s) > _UNEVEN * start.period_s:
            self._attempt_delays(start, clock_s)
        if is_drive(motion := self.best.motion) and not motion.lag_s:
            # Torque noise can stand in for a long lag, and so hide the way to it.
            lag_s = 2 * USUAL_LAG * motion.period_s
            self.attempt(replace(motion, lag_s=lag_s), Noise.white(self.samples))

    def _attempt_delays(self, start: Motion, times_s: np.ndarray) -> None:
        """Try a drive at any delay from these times, without a lag and then with one."""
        noise, starts = self._unknown_noise(), []
        for delay in _DELAYS:
            # Off resonance, the swing leads or lags the torque by more than a quarter period.
            pole = start.pole - 1j * start.pole.real * math.tan(math.tau * delay)
            moved_s = times_s + delay * start.period_s
            moved_s = moved_s[(moved_s > start.span_s[0]) & (moved_s < start.span_s[1])]
            starts.append(replace(start, pole=pole, reversals_s=tuple(moved_s.tolist())))
        lagging = [replace(x, lag_s=USUAL_LAG * x.period_s, has_tilt=True) for x in starts]
        for kind, most in ((starts, 1), (lagging, _STARTS)):
            refined = (self._refined(x, noise) for x in self._screened(kind, noise, most))
            best = min(refined, key=lambda motion: (not self._is_possible(motion), motion.squares))
            found = self.attempt(best, noise)
            # A drive that is not possible yet may become so with free times.
            is_close = self.scored(found.motion, found.noise).score < self.best.score + _BEHIND
            if is_close and is_drive(found.motion):
                self.attempt(_with_free_times(found.motion), found.noise)
            elif self.best.motion.reversals_s and not is_drive(self.best.motion):
                return  # Those reversals explain the record far better.

    def climb(self, *moves: Callable[[], Iterable[tuple[Motion, Noise]]]) -> None:
        """Try what each move makes of the best explanation, until none improves on it."""
        settled: dict[object, float] = {}
        for _ in range(_MOST_ROUNDS):
            for move in moves:
                if settled.get(move, math.inf) < self.best.score + 1:
                    continue
                settled[move] = (before := self.best).score
                for motion, noise in list(move()):
                    if noise is before.noise:  # Fitting the noise is slow, and may be spared.
                        motion = self._roughly_refined(motion, before)
                        if not self._is_promising(motion, before):
                            continue
                    self.attempt(motion, noise)

    def _roughly_refined(self, motion: Motion, best: Explanation) -> Motion:
        """In a long record, times that were fitted already need only move together."""
        is_long = len(self.samples) > _LONG and best.motion.has_free_times
        start = replace(motion, has_common_delay=motion.has_common_delay or is_long)
        found = self._refined(start, best.noise, DECISIVE / 4)
        return replace(found, has_common_delay=motion.has_common_delay)

    def _is_promising(self, motion: Motion, best: Explanation) -> bool:
        """Tell whether a motion may win with a noise of its own, by how it does with the best's."""
        slack = DECISIVE * (2 if motion.size < best.motion.size else 1)
        has_gained = motion.squares < best.motion.squares * (1 - DECISIVE / len(best.noise.time_s))
        return has_gained or self.scored(motion, best.noise).score < best.score + slack

    def scored(self, motion: Motion, noise: Noise) -> Explanation:
        """Add Schwarz's price for each parameter to −2 ln(likelihood), and one for each event."""
        count = len(noise.time_s)
        if count < motion.size + 3:
            return Explanation(motion, noise, math.inf)
        variance = max(motion.squares / (count - motion.size), (self.floor * self.scale) ** 2)
        score = count * math.log(variance) + motion.size * math.log(count)
        score += EVIDENCE * noise.colours
        events = np.count_nonzero(np.diff(noise.bursts[:, 1])) + np.count_nonzero(is_wild(noise))
        score += 2 * math.log(count) * events * bool(noise.loudness)
        if motion.reversals_s and not self.is_given:
            # A time that was searched for has had many chances to fit the noise.
            searched = 1 + np.sum(np.diff(motion.reversals_s) > RESONANT_DWELL * motion.period_s)
            score += searched * math.log(count) + DECISIVE
        # The plain model is kept unless the record insists.
        score += DECISIVE * (bool(motion.transit_s) + motion.has_tilt + motion.degree - 1)
        score += DECISIVE * (bool(motion.lag_s) and not is_drive(motion))
        return Explanation(motion, noise, float(score))

    def shapes(self) -> Iterator[tuple[Motion, Noise]]:
        """Yield the best motion with, or without, each of the things that it may need."""
        motion, noise = self.best.motion, self.best.noise
        period_s, changes = motion.period_s, []
        if self.samples.span_s > _CURVED * period_s:  # A faster curve would mimic the swing.
            changes.append(replace(motion, degree=1 if motion.degree > 1 else _CURVED))
        if motion.reversals_s:
            changes.append(replace(motion, lag_s=0.0 if motion.lag_s else USUAL_LAG * period_s))
            changes.append(replace(motion, has_tilt=not motion.has_tilt))
            changes.append(replace(motion, transit_s=0.0 if motion.transit_s else period_s / 10))
            if not motion.has_free_times:
                changes.append(_with_free_times(motion))
        return ((each, noise) for each in changes)

    def _other_histories(self) -> Iterator[tuple[Motion, Noise]]:
        """Yield the events that are likeliest under the best explanation's own pole and noise."""
        samples, motion, noise = self.samples, self.best.motion, self.best.noise
        left = replace(samples, angle=motion.residuals(samples))
        readout = noise.readout(samples, motion) + 1e-300
        usual = readout * np.array([1, noise.torque + noise.walk, noise.wander + noise.walk])
        histories = [(motion, likeliest_history(left, motion, self.scale, False, usual))]
        if not self.is_given and (motion.has_common_delay or not is_drive(motion)):
            level = replace(samples, angle=samples.angle - motion.zero(samples.time_s))
            history = likeliest_history(level, motion, self.scale, True, usual)
            if not are_alike(history.reversals_s, motion):
                histories.append(
                    (_with_times(_with_free_times(motion), history.reversals_s), history)
                )
        for other, history in histories:
            if other is not motion or not np.array_equal(history.bursts > 0, noise.bursts > 0):
                loudness = history.variance / readout
                yield other, replace(noise, bursts=history.bursts, loudness=loudness)
        if noise.bursts.any():
            yield motion, replace(noise, bursts=0 * noise.bursts, loudness=0.0)

    def _other_reversals(self) -> Iterator[tuple[Motion, Noise]]:
        """Yield the best motion with fewer reversals, with one more, and with one moved."""
        motion, noise, time_s = self.best.motion, self.best.noise, self.samples.time_s
        times_s, period_s, count = motion.reversals_s, motion.period_s, len(motion.reversals_s)
        if self.is_given or len(time_s) > _LONG:
            return
        fewer = [times_s[:i] + times_s[i + n :] for i in range(count) for n in (1, 2)]
        places_s = np.linspace(*motion.span_s, 60)[1:-1]
        if count > 2:  # One more among the others would change the sign of all that follow.
            places_s = places_s[(places_s < times_s[0]) | (places_s > times_s[-1])]
            places_s = np.r_[places_s, times_s[0] - period_s / 2, times_s[-1] + period_s / 2]
        if motion.has_common_delay:
            places_s = places_s[-2:]
        more = [(*times_s, place_s) for place_s in places_s.tolist()]
        if is_drive(motion):  # Two more leave the masses on the same side.
            more.append((*times_s, times_s[-1] + period_s / 2, times_s[-1] + period_s))
        moved = []
        for i, after in enumerate(time_s.searchsorted(times_s).clip(1, len(time_s) - 1)):
            gap_s = np.arange(time_s[after - 1], time_s[after], period_s / 8)[2:40]
            moved += [(*times_s[:i], place_s, *times_s[i + 1 :]) for place_s in gap_s.tolist()]
        for kind, most in ((fewer, 2), (more, 2), (moved, 1)):
            starts = [_with_times(motion, tuple(sorted(each))) for each in kind]
            starts = [x for x in starts if self._are_apart(x)]
            yield from ((x, noise) for x in self._screened(starts, noise, most))

    def _other_cycles(self) -> Iterator[tuple[Motion, Noise]]:
        """Across a long gap, one cycle more or less fits nearly as well."""
        motion, steps_s = self.best.motion, np.diff(self.samples.time_s)
        if steps_s.max() > self.samples.span_s / 5:
            early_s, late_s = np.split(self.samples.time_s, [steps_s.argmax() + 1])
            cycle = 1j * math.tau / (late_s.mean() - early_s.mean())
            for pole in (motion.pole + cycle, motion.pole - cycle):
                if pole.imag > 0:
                    yield replace(motion, pole=pole), Noise.white(self.samples)

    def _poles(self, blank: Motion, may_reverse: bool) -> list[complex]:
        """Return the few poles with the likeliest histories, where the angle changes most."""
        travel = np.cumsum(np.abs(np.diff(self.samples.angle, prepend=self.samples.angle[0])))
        size = min(_EXCERPT, len(travel))
        first = int(np.argmax(travel[size - 1 :] - travel[: len(travel) - size + 1]))
        lively = self.samples[first : first + size]
        costs = {
            pole: likeliest_history(lively, replace(blank, pole=pole), self.scale, may_reverse).cost
            for pole in self._grid(lively, _POLE_STEP) + spectrum.likely_poles(lively)
        }
        poles: list[complex] = []
        for pole in sorted(costs, key=costs.__getitem__):
            is_near = costs[pole] < min(costs.values()) + _BEHIND
            if is_near and all(abs(pole.imag / x.imag - 1) > _POLE_STEP * 1.5 for x in poles):
                poles.append(pole)
        return poles[:_STARTS]

    @staticmethod
    def _grid(samples: Samples, step: float) -> list[complex]:
        """Return poles from about a period in all the samples to one in three of them."""
        slowest, fastest = 1.5 * math.pi / samples.span_s, 0.7 * math.pi / samples.step_s
        omegas = np.exp(np.arange(math.log(max(slowest, fastest / 100)), math.log(fastest), step))
        return [complex(-omega / (2 * q), omega) for omega in omegas for q in (4, 20)]

    def _screened(self, starts: Iterable[Motion], noise: Noise, most: int) -> list[Motion]:
        solved = (solve(self.samples, start, noise) for start in starts)
        return sorted(solved, key=lambda motion: self.scored(motion, noise).score)[:most]

    def _refined(self, motion: Motion, noise: Noise, negligible: float = 0.3) -> Motion:
        """Return the nearest fit, ending at a step that gains a `negligible` score."""
        return refine(self.samples, motion, negligible / len(noise.time_s), whiten=noise)

    def _are_apart(self, motion: Motion) -> bool:
        """Tell whether the reversals keep clear of each other, and of the record's ends."""
        times_s, time_s = motion.reversals_s, self.samples.time_s
        if not times_s:
            return True
        edge_s = _EDGE * motion.period_s * (not is_drive(motion))
        is_inside = time_s[0] + edge_s <= times_s[0] and times_s[-1] <= time_s[-1] - edge_s
        return is_inside and bool((np.diff(times_s) > SHORTEST_DWELL * motion.period_s).all())

    def _is_possible(self, motion: Motion) -> bool:
        """Tell reversals from what only a hand, a knock or friction would do."""
        period_s, shift = motion.period_s, abs(motion.shift)
        times_s, time_s = np.array(motion.reversals_s), self.samples.time_s
        is_slow = motion.transit_s > period_s / 2 or motion.lag_s > period_s
        if is_slow or abs(motion.lagging) > _MOST_LAGGING * shift or abs(motion.tilt) > shift:
            return False
        if self.is_given or not len(times_s):
            return True
        if -motion.pole.real > motion.pole.imag or self.samples.span_s < period_s:
            return False
        if motion.has_common_delay or (np.diff(times_s) < RESONANT_DWELL * period_s).any():
            # Dry friction, too, is a torque that reverses every half period. But a drive does work.
            pushes = motion.shift * (-1.0) ** np.arange(len(times_s))
            if not is_resonant(motion) or motion.swing(times_s) @ pushes > 0:
                return False
        # Each position must be seen for long enough to tell where its equilibrium is.
        position = times_s.searchsorted(time_s) % 2
        seen_s = np.bincount(position, np.gradient(time_s), 2)
        is_seen = np.bincount(position, minlength=2).min() >= 3 and seen_s.min() > period_s / 4
        return bool(is_seen and self._are_apart(motion))


def is_wild(noise: Noise) -> np.ndarray:
    """Mark the samples at which the readout alone is loud."""
    return noise.bursts[:, 0] > noise.bursts[:, 1]


def _with_times(motion: Motion, times_s: tuple[float, ...]) -> Motion:
    if not times_s:
        return Motion(motion.pole, motion.span_s, (), motion.restarts_s, motion.degree)
    motion = replace(motion, reversals_s=times_s)
    return motion if motion.has_common_delay and is_drive(motion) else _with_free_times(motion)


def _with_free_times(motion: Motion) -> Motion:
    return replace(motion, has_free_times=True, has_common_delay=False)


def are_alike(times_s: tuple[float, ...], motion: Motion) -> bool:
    own_s = motion.reversals_s
    return len(times_s) == len(own_s) and np.allclose(times_s, own_s, 0, motion.period_s / 8)
