"""How a time is written for people, and read from them. Whatever is printed can be typed back."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from bigg.core.errors import InputError
from bigg.core.text import plain
from bigg.core.units import parse_duration_s

DAY_S = 86400
CLOCK = r"\d+:[0-5]\d:[0-5]\d(?:[.,]\d*)?"
"""A time of day, or hours that count on beyond 24."""

Clocks = tuple[list[float], list[float]]
"""Some moments twice: as POSIX times, and as the campaign's own."""

_ELAPSED = re.compile(rf"(?:(.*?) ?\()?(-?)(\d+) ?D ({CLOCK})\)?")
_MOMENT = re.compile(
    r"(?:(?:MON|TUE|WED|THU|FRI|SAT|SUN)[A-Z]*,? )?"
    rf"(.*?)(?:(?:^|,? |T)({CLOCK}|\d+:[0-5]\d) ?(Z|[+-]\d\d(?::?\d\d)?)?)?"
)
# Only dots say that the day comes first: 03/04/2026 is March in one country and April in the next.
_DAYS = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d %b %Y", "%d-%b-%Y", "%b %d %Y")
_LATE = timedelta(minutes=1)  # "18:00", typed at 18:00:20, does not mean tomorrow.
_START_FORMS = "18:00, 2027-01-08 18:00, or ISO 8601 with an offset, 2027-01-08T18:00+01:00"


@dataclass(frozen=True)
class TypedTime:
    """What a text says of a time. Each part that it does not tell is None."""

    elapsed_s: float | None = None
    day: date | None = None
    clock_s: float | None = None
    """Since midnight."""
    zone: tzinfo | None = None

    def on(self, day: date | None) -> datetime | None:
        """Return the clock time on `day`, in the zone if there is one."""
        if day is None or self.clock_s is None or self.clock_s >= DAY_S:
            return None
        return datetime.combine(day, time(), self.zone) + timedelta(seconds=self.clock_s)

    @property
    def moment(self) -> datetime | None:
        """The date with its time."""
        return self.on(self.day)


def parse_time(text: str) -> TypedTime:
    """Read a duration, a time of day, a date or a date with its time. The caller says which do.

    >>> parse_time("1h 30min").elapsed_s, parse_time("13:48").clock_s, parse_time("1/2/27").day
    (5400.0, 49680.0, None)
    >>> print(parse_time("4 Mar 2026 9:30 UTC").moment)
    2026-03-04 09:30:00+00:00
    """
    text, elapsed_s = " ".join(plain(text).upper().split()), None
    if elapsed := _ELAPSED.fullmatch(text):
        text, sign, days, clock = elapsed.groups("")
        elapsed_s = (float(days) * DAY_S + _clock_s(clock)) * (-1 if sign else 1)
    elif ":" not in text:
        with suppress(InputError):
            elapsed_s = parse_duration_s(text)
    text = re.sub(r"(UTC|GMT)$", "Z", text)
    text = re.sub(r"T(\d\d)(\d\d)(\d\d)?", lambda t: f"T{t[1]}:{t[2]}:{t[3] or '00'}", text)
    if parts := _MOMENT.fullmatch(text):
        day, clock, zone = parts.groups()
        with suppress(ValueError):
            return TypedTime(
                elapsed_s,
                _day(day) if day else None,
                _clock_s(clock) if clock else None,
                time.fromisoformat(f"00:00{zone}").tzinfo if zone else None,
            )
    return TypedTime(elapsed_s)


def _clock_s(text: str) -> float:
    parts = map(float, text.replace(",", ".").split(":"))
    return sum(part * unit_s for part, unit_s in zip(parts, (3600, 60, 1), strict=False))


@lru_cache(64)  # A column of time stamps names few days, many times each.
def _day(text: str) -> date:
    text = re.sub(r"([A-Z]{3})[A-Z]*\.?", r"\1", text).replace(",", "")
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text)
    for form in _DAYS:
        with suppress(ValueError):
            if 1900 <= (day := datetime.strptime(text, form).date()).year < 2200:
                return day
    raise ValueError(f"{text} is no date.")


def clock_text(utc_s: float) -> str:
    """Return a POSIX time such as `2027-01-08 18:00:05 UTC`."""
    return f"{datetime.fromtimestamp(math.floor(utc_s), UTC):%Y-%m-%d %H:%M:%S} UTC"


def local_text(utc_s: float) -> str:
    """Return a POSIX time in this computer's zone, such as `2027-01-08 19:00:05+01:00`."""
    return datetime.fromtimestamp(utc_s, UTC).astimezone().isoformat(" ", "seconds")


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


def parse_start(text: str, now: datetime | None = None) -> datetime:
    """Return the start that `text` names. Without an offset it is in local time.

    A time without a date is its next occurrence.
    """
    now = now or datetime.now(UTC)
    if plain(text).lower() == "now":
        return now
    typed = parse_time(text)
    earliest = (now - _LATE).astimezone(typed.zone)
    moment = typed.on(typed.day or earliest.date())
    if moment is None:
        raise InputError(f"--start cannot be {text!r}; give {_START_FORMS}.")
    if not typed.day and moment.replace(fold=1).astimezone() < earliest:
        moment += timedelta(days=1)
    readings = {moment.replace(fold=fold).timestamp() for fold in (0, 1)}
    moment = moment.astimezone()
    if len(readings) > 1:
        raise InputError(
            f"{text!r} falls in the hour that daylight saving skips or repeats; "
            f"add the offset that you mean, as in {moment.isoformat(timespec='minutes')}."
        )
    if moment < now - _LATE:
        raise InputError(
            f"{local_text(moment.timestamp())} has passed; give a later --start, or none for now."
        )
    return moment
