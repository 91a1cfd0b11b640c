"""The parts of a record that are left out, and why."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from bigg.analysis.fits.oscillator import Samples
from bigg.core.doubts import Doubt


class Reason(StrEnum):
    """Why a part is left out."""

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
    reason: Reason = Reason.DISTURBED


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
        if span.reason != Reason.DISTURBED or len(part) < 3:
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
            found.append(replace(span, reason=Reason.BOUNCES) if corners or crossings > 1 else span)
        else:
            moves_s = float(part.time_s[still - 1])
            found.append(Span(span.start_s, moves_s, Reason.REST))
            found.append(Span(moves_s, span.end_s, Reason.BOUNCES if corners > 2 else Reason.PULL))
    return found


def omissions(left_out: list[Span]) -> Iterator[Doubt]:
    """Yield a doubt for each span, and one for all the wild readings."""
    wild_s = []
    for span in left_out:
        if span.reason is Reason.WILD:
            wild_s.append(span.start_s)
        elif span.end_s > span.start_s:
            text = f"Left out {span.start_s:.6g} to {span.end_s:.6g} s, where {span.reason}."
            yield Doubt("span_left_out", text)
        else:
            text = f"The swing starts anew at {span.start_s:.6g} s, where {span.reason}."
            yield Doubt("swing_restarts", text)
    if wild_s:
        yield Doubt(
            "wild_angles",
            f"Left out {len(wild_s)} wild reading(s), far from the fit and from their neighbours, "
            f"the first at {wild_s[0]:.10g} s.",
        )
