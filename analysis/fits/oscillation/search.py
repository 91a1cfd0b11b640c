"""The search for the pole and the reversals, among readings that are all taken to be good."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bigg.analysis.fits import spectrum
from bigg.analysis.fits.linear import least_squares
from bigg.analysis.fits.oscillation import evidence, pieces
from bigg.analysis.fits.oscillator import Motion, Samples, refine, solve

SHORTEST_DWELL = 0.7  # Periods. Reversals closer than this are found only as a resonant drive.
_CURVED = 4  # The degree of a drift that is not straight.
_FIRST_REVERSAL = 8.0  # The score by which any reversals must beat none.


@dataclass(frozen=True)
class Choice:
    """The best motion, and the others that came close, each with how far its score is behind."""

    motion: Motion
    rivals: list[tuple[Motion, float]]


def with_given_reversals(samples: Samples, blank: Motion, poles: list[complex]) -> Choice:
    """Return the best fit with the reversals and restarts of `blank`, at any pole."""
    if blank.reversals_s and len(samples) <= pieces.EXCERPT:
        omegas = np.geomspace(math.pi / samples.span_s, 0.8 * math.pi / samples.step_s, 150)
        poles = [*poles, *(complex(-omega / 16, omega) for omega in omegas)]
    trials = _at_best_poles(samples, blank, poles)
    if len(samples) >= 40:
        curved = _at_best_poles(samples, replace(blank, degree=_CURVED), [trials[0].pole, *poles])
        if _is_curved(samples, trials[0], curved[0]):
            trials = curved
    scores = [evidence.white_score(samples, each) for each in trials]
    return Choice(trials[0], [(x, s - scores[0]) for x, s in zip(trials, scores, strict=True)][1:])


def with_found_reversals(samples: Samples, plain: Choice, *starts: Iterable[Motion]) -> Choice:
    """Return the likeliest of `plain`, which has no reversals, and of what the `starts` lead to."""
    tried: list[Motion] = []

    def rate(motion: Motion) -> float:
        return evidence.white_score(samples, motion)

    def attempt(motions: Iterable[Motion], most: int) -> None:
        solved = [solve(samples, replace(x, has_free_times=True)) for x in motions if x.reversals_s]
        refined = (refine(samples, each, 1e-3) for each in sorted(solved, key=rate)[:most])
        tried.extend(each for each in refined if _is_possible(samples, each))

    is_short = len(samples) <= 5 * pieces.EXCERPT
    straight = replace(plain.motion, degree=1)
    for kind in starts:
        attempt(kind, 14 if is_short else 1)
    if is_short:
        attempt(_with_one_more(samples, straight), 2)
    while tried and is_short:
        best, before = min(tried, key=rate), len(tried)
        attempt(_with_fewer(best), 3)
        attempt(_with_one_more(samples, best), 3)
        if not any(rate(each) < rate(best) - 1 for each in tried[before:]):
            break
    if not tried:
        return plain

    finalists: list[Motion] = []
    for motion in sorted(tried, key=rate):
        if sum(len(x.reversals_s) == len(motion.reversals_s) for x in finalists) < 2 and not any(
            _is_same(motion, each) for each in finalists
        ):
            finalists.append(motion)
    finalists = [x for x in finalists[:8] if rate(x) < rate(plain.motion) + 10]
    if not finalists:
        return plain
    if len(samples) >= 40:
        curved = refine(samples, replace(finalists[0], degree=_CURVED))
        if _is_curved(samples, finalists[0], curved) and _is_possible(samples, curved):
            finalists[0] = curved
    if not is_short and finalists[0].squares < plain.motion.squares / 10:
        return Choice(finalists[0], [])  # Beyond doubt, so the slow comparison is spared.
    scored = [(each, evidence.score(samples, each)) for each in finalists]
    scored.append((plain.motion, evidence.score(samples, plain.motion) - _FIRST_REVERSAL))
    (best, least), *others = sorted(scored, key=lambda each: each[1])
    rivals = [(motion, score - least) for motion, score in others]
    return Choice(best, rivals + plain.rivals * (best is plain.motion))


def with_corrected_times(samples: Samples, motion: Motion) -> Motion:
    """Let the given times move, if the record clearly contradicts them."""
    if motion.has_free_times or not motion.reversals_s:
        return motion
    moved = refine(samples, replace(motion, has_free_times=True), 1e-10)
    if evidence.white_score(samples, moved) > evidence.white_score(samples, motion):
        return motion
    change_s = np.abs(np.subtract(moved.reversals_s, motion.reversals_s)).max()
    is_better = evidence.score(samples, moved) < evidence.score(samples, motion)
    return moved if is_better and change_s < moved.period_s / 3 else motion


def with_transit(samples: Samples, motion: Motion) -> Motion:
    """Let the masses take time to move, if the record shows that they do."""
    if motion.transit_s or not motion.reversals_s:
        return motion
    start = solve(samples, replace(motion, transit_s=motion.period_s / 10))
    left = least_squares(start.jacobian(samples), start.residuals(samples)).residuals
    if len(samples) * math.log(max(motion.squares, 1e-30) / max(left @ left, 1e-30)) < 10:
        return motion
    slow = refine(samples, start, 1e-8)
    is_better = evidence.score(samples, slow) < evidence.score(samples, motion) - 10
    return slow if is_better and slow.transit_s < slow.period_s / 2 else motion


def _at_best_poles(samples: Samples, blank: Motion, poles: list[complex]) -> list[Motion]:
    """Return local best fits, the best of them first."""

    def squares(motion: Motion) -> float:
        return motion.squares

    is_short = len(samples) < 10_000
    poles = [*poles, *spectrum.likely_poles(samples, blank.degree)[: None if is_short else 12]]
    starts = sorted((solve(samples, replace(blank, pole=pole)) for pole in poles), key=squares)
    most = 5 if is_short else 1
    trials = sorted((refine(samples, start) for start in starts[:most]), key=squares)
    steps_s = np.diff(samples.time_s)
    if steps_s.max() > 0.2 * samples.span_s:
        # Across a long gap, one cycle more or less fits nearly as well.
        early_s, late_s = np.split(samples.time_s, [steps_s.argmax() + 1])
        cycle = 2j * math.pi / (late_s.mean() - early_s.mean())
        for step in (cycle, -cycle):
            for _ in range(100):
                best = trials[0]
                if (best.pole + step).imag > 0:
                    trials.append(refine(samples, replace(best, pole=best.pole + step)))
                    trials.sort(key=squares)
                if trials[0].squares > best.squares * (1 - 1e-4):
                    break
    return trials


def _is_curved(samples: Samples, straight: Motion, curved: Motion) -> bool:
    """The zero curves only where the record insists, and never so fast as to mimic the swing."""
    floor = 1e-18 * len(samples)
    gain = len(samples) * math.log(max(straight.squares, floor) / max(curved.squares, floor))
    return gain > 25 and samples.span_s > _CURVED * curved.period_s


def _with_fewer(motion: Motion) -> Iterator[Motion]:
    times_s = motion.reversals_s
    for first in range(len(times_s)):
        for count in (1, 2):
            yield replace(motion, reversals_s=times_s[:first] + times_s[first + count :])


def _with_one_more(samples: Samples, motion: Motion) -> Iterator[Motion]:
    """Yield the motion with one more reversal: anywhere, or if it has many, near either end."""
    times_s, (first_s, last_s) = motion.reversals_s, samples.time_s[[0, -1]]
    count = int(np.clip(8 * samples.span_s / motion.period_s, 20, 120))
    places_s = np.linspace(first_s, last_s, count + 2)[1:-1]
    if len(times_s) > 2:
        places_s = places_s[(places_s < times_s[0]) | (places_s > times_s[-1])]
    for time_s in (*places_s.tolist(), *samples.time_s[[2, -3]].tolist()):
        if all(abs(time_s - each) > motion.period_s / 3 for each in times_s):
            yield replace(motion, reversals_s=tuple(sorted([*times_s, time_s])))


def _is_possible(samples: Samples, motion: Motion) -> bool:
    """Tell reversals from what only a hand, a knock or friction would do."""
    period_s, times_s = motion.period_s, np.array(motion.reversals_s)
    if -motion.pole.real > motion.pole.imag or samples.span_s < period_s:
        return False
    dwells = np.diff(times_s) / period_s
    if (dwells < SHORTEST_DWELL).any():
        # Dry friction, too, is a torque that reverses every half period. But a drive does work.
        swings = motion(times_s) - motion.equilibrium(times_s)
        pushes = motion.shift * (-1.0) ** np.arange(len(times_s))
        if len(times_s) < 4 or dwells.min() < 0.3 or swings @ pushes > 0:
            return False
    # A reversal at the very start or end would only explain away a reading or two.
    time_s = samples.time_s
    earliest_s, latest_s = time_s[0] + period_s / 10, time_s[-1] - period_s / 10
    if times_s[0] < max(time_s[1], earliest_s) or times_s[-1] > min(time_s[-2], latest_s):
        return False
    # Each position must be seen for long enough to tell where its equilibrium is.
    position = times_s.searchsorted(samples.time_s) % 2
    seen_s = np.bincount(position, np.gradient(samples.time_s), 2)
    return bool(np.bincount(position, minlength=2).min() >= 3 and seen_s.min() > period_s / 4)


def _is_same(one: Motion, other: Motion) -> bool:
    return (
        len(one.reversals_s) == len(other.reversals_s)
        and abs(one.period_s / other.period_s - 1) < 0.02
        and np.allclose(one.reversals_s, other.reversals_s, rtol=0, atol=one.period_s / 10)
    )
