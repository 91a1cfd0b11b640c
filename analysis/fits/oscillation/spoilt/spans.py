"""The parts of a record that are left out, and why."""

import itertools
import math
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from scipy import ndimage

from bigg.analysis.fits.oscillation.history import RUNG
from bigg.analysis.fits.oscillation.search import Search, is_wild
from bigg.analysis.fits.oscillation.spoilt.bounces import shows_stop
from bigg.analysis.fits.oscillator import Motion, Samples, solve

_LOUD = 0.03  # Of the swing. A burst that is milder than this only counts for less.
_SHORTEST_SWING = 1.25  # Periods. Less than this between two disturbances may be part of them.
_MOVED = 4.0  # Standard deviations of the noise, by which a pendulum leaves its rest.
_SHORTEST_REST = 1 / 3  # Periods. A swinging pendulum stays near a turning point for less.


class Reason(StrEnum):
    """Why a part is left out."""

    REST = "the pendulum is at rest"
    PULL = "the pendulum is pulled by hand or knocked"
    BOUNCES = "the pendulum bounces off a stop"
    DRIVEN = "the pendulum is driven"
    DISTURBED = "the pendulum is disturbed"
    UNKNOWN = "there is no good dwell"
    WILD = "a reading is wild"


@dataclass(frozen=True, order=True)
class Span:
    """A part of a record that was left out. Both ends belong to it."""

    start_s: float
    end_s: float
    reason: Reason = Reason.DISTURBED


def outside(spans: list[Span], time_s: np.ndarray) -> np.ndarray:
    """Mark the times that lie in none of the spans."""
    is_free = np.ones(len(time_s), bool)
    for span in spans:
        first, end = time_s.searchsorted(span.start_s), time_s.searchsorted(span.end_s, "right")
        is_free[first:end] = False
    return is_free


def joined(spans: list[Span]) -> list[Span]:
    """Return the spans in order, with those that overlap made one."""
    found: list[Span] = []
    for span in sorted(spans, key=lambda each: (each.start_s, -each.end_s)):
        if found and span.start_s <= found[-1].end_s:
            found[-1] = replace(found[-1], end_s=max(span.end_s, found[-1].end_s))
        else:
            found.append(span)
    return found


def disturbances(search: Search, known: list[Span]) -> list[Span]:
    """Return the loud bursts of the best explanation, with the scraps and the rest beside them."""
    samples, motion, noise = search.samples, search.best.motion, search.best.noise
    time_s, size = samples.time_s, 1 + 2 * math.ceil(motion.period_s / samples.step_s / 2)
    swing = ndimage.morphological_gradient(samples.angle, size)  # The range about each sample.
    readout, bursts = noise.readout(samples, motion), noise.bursts[:, 0] * ~is_wild(noise)
    is_loud = (bursts > RUNG) & (readout * noise.loudness * bursts > (_LOUD * swing / 2) ** 2)
    is_spoilt = ndimage.binary_dilation(is_loud)
    edges = [0, *(1 + np.flatnonzero(np.diff(is_spoilt))), len(samples)]
    for first, end in itertools.pairwise(edges if is_loud.any() else []):
        part = samples[first:end]
        if is_spoilt[first] or (end - first > len(samples) / 2 and first):
            continue
        if part.span_s < _SHORTEST_SWING * motion.period_s or len(part) <= motion.degree + 5:
            is_spoilt[first:end] = True
        elif not first and not (search.is_given and motion.reversals_s):
            # Friction may hold a pendulum at rest away from its equilibrium.
            free = solve(part, Motion(motion.pole, (time_s[0], time_s[end - 1])))
            least = max(_MOVED * math.sqrt(free.squares / len(part)), _LOUD * swing.max() / 2)
            is_spoilt[:end] = (
                np.ptp(part.angle) < 2 * least
                and math.hypot(*free.coefficients[2:]) < least / _MOVED
            )
    if is_spoilt.all():
        return []
    between_s = np.array([-math.inf, *(time_s[1:] + time_s[:-1]) / 2, math.inf])
    bounds_s = between_s[np.flatnonzero(np.diff(is_spoilt, prepend=False, append=False))]
    return [Span(*ends_s) for ends_s in bounds_s.reshape(-1, 2).tolist()]


def with_reasons(spans: list[Span], samples: Samples, period_s: float, noise: float) -> list[Span]:
    """Return the spans, with a cause for each disturbance that shows one."""
    found = []
    for span in spans:
        part = samples[~outside([span], samples.time_s)]
        if span.reason != Reason.DISTURBED or len(part) < 3:
            found.append(span)
            continue
        has_bounced = shows_stop(part, samples)
        least = max(_MOVED * noise, _LOUD * np.ptp(part.angle) / 2)
        has_moved = np.abs(part.angle - np.median(part.angle[:3])) > least
        still = int(np.argmax(np.append(has_moved, True)))
        if still < 3 or span.start_s > -math.inf or part[:still].span_s < _SHORTEST_REST * period_s:
            found.append(replace(span, reason=Reason.BOUNCES) if has_bounced else span)
        else:
            moves_s = float(part.time_s[still - 1])
            found.append(Span(span.start_s, moves_s, Reason.REST))
            found.append(Span(moves_s, span.end_s, Reason.BOUNCES if has_bounced else Reason.PULL))
    return found
