"""Finding runs by their date, mode, status and notes."""

import math
from collections.abc import Iterable
from datetime import datetime, time, tzinfo

from bigg.core.errors import InputError
from bigg.core.text import plain
from bigg.core.times import parse_time
from bigg.store.runs import STATUSES, Run
from bigg.store.timeline import span_of


def fitting(
    runs: Iterable[Run],
    zone: tzinfo | None = None,
    *,
    since: str | None,
    until: str | None,
    mode: str | None,
    status: str | None,
    text: str | None,
) -> list[Run]:
    """Return the runs that fit. Dates are as people type them, in `zone` or else in local time."""
    first_s = _moment_s(str(since), time.min, zone) if since else -math.inf
    last_s = _moment_s(str(until), time.max, zone) if until else math.inf
    if first_s > last_s:
        raise InputError(f"The first date, {since}, is later than {until}; swap the two.")
    if status and status not in STATUSES:
        raise InputError(f"There is no status {status!r}; choose from {', '.join(STATUSES)}.")
    return [
        run
        for run in runs
        if run.start["time"] <= last_s
        and (mode is None or mode.lower() == run.start.get("mode"))
        and status in (None, run.status)
        and (text is None or _mentions(run, text))
        and (first_s <= run.start["time"] or first_s <= _end_s(run))
    ]


def _end_s(run: Run) -> float:
    first_s, last_s = span_of(run.records)
    return run.start["time"] + last_s - first_s


def _moment_s(text: str, time_of_day: time, zone: tzinfo | None) -> float:
    """Return the POSIX time of a date, with `time_of_day` if it has none of its own."""
    typed = parse_time(text)
    if typed.day is None:
        raise InputError(f'{text!r} is no date; write 2027-01-08, or "2027-01-08 18:00".')
    moment = typed.moment or datetime.combine(typed.day, time_of_day)
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def _mentions(run: Run, text: str) -> bool:
    said = [run.start.get("note"), (run.stop or {}).get("reason"), *(x.text for x in run.notes)]
    return any(plain(text).casefold() in plain(str(each)).casefold() for each in said if each)
