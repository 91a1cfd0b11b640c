"""How a moment of a run is written for people: as clock time, and as time since the start."""

import math
from datetime import UTC, datetime

Clocks = tuple[list[float], list[float]]
"""Some moments twice: as POSIX times, and as the campaign's own."""


def clock_text(utc_s: float) -> str:
    """Return a POSIX time such as `2027-01-08 18:00:05 UTC`."""
    return f"{datetime.fromtimestamp(math.floor(utc_s), UTC):%Y-%m-%d %H:%M:%S} UTC"


def elapsed_text(time_s: float) -> str:
    """Return a time since the start such as `5 d 10:02:37`. The days tell it from a clock time."""
    minutes, seconds = divmod(math.floor(abs(time_s)), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{'-' if time_s <= -1 else ''}{hours // 24} d {hours % 24:02}:{minutes:02}:{seconds:02}"


def moment_text(time_s: float, start_utc_s: float | None) -> str:
    """Return both; or only the time since the start, for data without a date."""
    if start_utc_s is None:
        return elapsed_text(time_s)
    utc_s = math.floor(start_utc_s + time_s)  # Once, so that both turn to the next second together.
    return f"{clock_text(utc_s)} ({elapsed_text(utc_s - math.floor(start_utc_s))})"
