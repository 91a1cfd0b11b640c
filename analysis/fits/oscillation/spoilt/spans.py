"""The parts of a record that are left out, and why."""

from dataclasses import dataclass, replace

import numpy as np

from bigg.analysis.fits.oscillation.model import Samples

REST = "the pendulum is at rest"
PULL = "the pendulum is pulled by hand or knocked"
BOUNCES = "the pendulum bounces off a stop"
DRIVEN = "the pendulum is driven"
DISTURBED = "the pendulum is disturbed"
UNKNOWN = "there is no good dwell"
WILD = "a reading is wild"


@dataclass(frozen=True)
class Span:
    """A part of a record that was left out. Both ends belong to it."""

    start_s: float
    end_s: float
    reason: str = DISTURBED


def outside(spans: list[Span], time_s: np.ndarray) -> np.ndarray:
    """Mark the times that lie in none of the spans."""
    is_free = np.ones(len(time_s), bool)
    for span in spans:
        is_free[time_s.searchsorted(span.start_s) : time_s.searchsorted(span.end_s, "right")] = (
            False
        )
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


def with_reasons(
    spans: list[Span], samples: Samples, period_s: float, noise: float, bounces_s: np.ndarray
) -> list[Span]:
    """Return the spans with each disturbance named by its looks."""
    time_s, found = samples.time_s, []
    low, high = samples.angle.min(), samples.angle.max()
    for span in spans:
        part = samples[~outside([span], time_s)]
        if span.reason != DISTURBED or len(part) < 3:
            found.append(span)
            continue
        # Too few readings may show no corner, but they still reach both stops and turn there.
        edge = 0.12 * (high - low)
        side = (part.angle > high - edge).astype(int) - (part.angle < low + edge)
        crossings = np.count_nonzero(np.diff(side[side != 0]))
        corners = np.count_nonzero(~outside([span], bounces_s))
        has_moved = np.abs(part.angle - np.median(part.angle[:3])) > max(4 * noise, edge / 8)
        still = int(np.argmax(np.append(has_moved, True)))
        if still < 3 or part[:still].span_s < period_s / 3:
            found.append(replace(span, reason=BOUNCES) if corners or crossings > 1 else span)
        else:
            moves_s = float(part.time_s[still - 1])
            found.append(Span(span.start_s, moves_s, REST))
            found.append(Span(moves_s, span.end_s, BOUNCES if corners > 2 else PULL))
    return found


def omissions(left_out: list[Span]) -> list[str]:
    """Return a sentence for each span, and one for all the wild readings."""
    said = [
        f"Left out {x.start_s:.6g} to {x.end_s:.6g} s, where {x.reason}."
        if x.end_s > x.start_s
        else f"The swing starts anew at {x.start_s:.6g} s, where {x.reason}."
        for x in left_out
        if x.reason != WILD
    ]
    if wild_s := [x.start_s for x in left_out if x.reason == WILD]:
        said.append(
            f"Left out {len(wild_s)} wild reading(s), far from the fit and from their neighbours, "
            f"the first at {wild_s[0]:.10g} s."
        )
    return said
