"""When a stored run's data begin and end, by its own time and by the clock; and its whole log."""

import math
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np

from bigg.core.errors import InputError
from bigg.core.times import Clocks, elapsed_text, parse_time
from bigg.core.units import parse_duration_s
from bigg.store.runs import Run, RunRecord

_MARGIN_S = 600.0  # A run that goes on has reached a little beyond its last stored look.


def _ends(records: Sequence[RunRecord], stream: str, column: str) -> list[float]:
    """Return a column's first and last value in each record, unless damaged."""
    values = []
    for record in records:
        for row in (0, count - 1) if (count := record.count_rows(stream)) else ():
            rows = record.check_rows(stream, row, row + 1).blanked()
            values.append(float(rows[column][0]) if column in (rows.dtype.names or ()) else np.nan)
    return [value for value in values if math.isfinite(value)]


def span_of(records: Sequence[RunRecord]) -> tuple[float, float]:
    """Return the times of the first and the last thing that they stored, s."""
    times_s = _ends(records, "ticks", "time_s") + _ends(records, "environment", "time_s")
    times_s += [row["time_s"] for each in records for row in each.events("log") if "time_s" in row]
    return min(times_s, default=0.0), max(times_s, default=0.0)


def start_utc_s(run: Run) -> float | None:
    """Return the POSIX time of the campaign's time 0; None for imported data without dates."""
    utc_s, times_s = (_ends(run.records, "environment", column) for column in ("utc_s", "time_s"))
    if utc_s and len(utc_s) == len(times_s):
        return utc_s[0] - times_s[0]
    return None if "imported" in run.start else run.start["time"]


def typed_time_s(given: str | float | datetime, uid: str, clocks: Clocks | None) -> float:
    """Return seconds since the start, from those, a duration, or a date with its time."""
    if isinstance(given, str):
        typed = parse_time(given)
        if typed.elapsed_s is not None:
            return typed.elapsed_s
        if typed.moment is None:
            raise InputError(
                f"{given!r} is not clear as a time; give how long after the campaign's start, "
                'such as 2h or "1d 3h", or a date with its time, such as "2027-01-08 18:00".'
            )
        given = typed.moment
    if not isinstance(given, datetime):
        return parse_duration_s(given)
    if clocks is None:
        raise InputError(f"Run {uid[:8]} holds no dates; give the span in its own seconds.")
    moments_s = _times_at_s(given.timestamp(), clocks)
    if len(moments_s) > 1:
        raise InputError(
            f"The clock was set back during run {uid[:8]}, and showed {given} more than once; "
            f"give the time since the start: {' or '.join(map(elapsed_text, moments_s))}."
        )
    return moments_s[0]


def _times_at_s(utc_s: float, clocks: Clocks) -> list[float]:
    """Return each campaign time at which the clock showed `utc_s`, or stepped over it."""
    shown_s, times_s = (np.r_[ts[0] - _MARGIN_S, ts, ts[-1] + _MARGIN_S] for ts in clocks)
    rows = np.flatnonzero((shown_s[:-1] <= utc_s) & (utc_s < shown_s[1:]))
    if not len(rows):  # Before the run, or after it.
        end = 0 if utc_s < shown_s[0] else -1
        return [float(times_s[end] + utc_s - shown_s[end])]
    return [float(np.interp(utc_s, shown_s[row : row + 2], times_s[row : row + 2])) for row in rows]


def log_rows(run: Run) -> list[dict[str, Any]]:
    """Return the log of the whole chain, with each death and resumption, which no process logs."""
    rows = []
    for before, record in zip((None, *run.records), run.records, strict=False):
        if before and "resumes" in record.start:
            begun_s = record.start.get("resumed_at_s") or max(
                span_of([record])[0], span_of([before])[1]
            )
            rows.append(_row(begun_s, "resume", "the run was resumed in a new process"))
        rows += record.events("log")
        if record.status == "interrupted":
            died_s = max([span_of([record])[1], *(row.get("time_s", 0.0) for row in rows)])
            rows.append(_row(died_s, "interruption", "its process died; these are its last data"))
    return rows


def _row(time_s: float, kind: str, message: str) -> dict[str, Any]:
    return {"time_s": time_s, "kind": kind, "source": "run", "message": message}
