"""When a campaign is to start: the one thing that goes by the wall clock."""

import time
from datetime import UTC, datetime, timedelta

from bigg.core.errors import InputError
from bigg.core.text import plain
from bigg.core.times import local_text, parse_time

_LATE = timedelta(minutes=1)  # "18:00", typed at 18:00:20, does not mean tomorrow.
_FORMS = "give 18:00, 2027-01-08 18:00, or ISO 8601 with an offset, 2027-01-08T18:00+01:00"


def parse_start(text: str, now: datetime | None = None) -> datetime:
    """Return the moment that `text` names. Without an offset it is in local time.

    A time without a date is its next occurrence.
    """
    now = now or datetime.now(UTC)
    if plain(text).lower() == "now":
        return now
    typed = parse_time(text)
    earliest = (now - _LATE).astimezone(typed.zone)
    moment = typed.on(typed.day or earliest.date())
    if moment is None:
        raise InputError(f"--start cannot be {text!r}; {_FORMS}.")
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


def wait_until(moment: datetime) -> None:
    """Return at `moment`, even if the clock is set or the computer sleeps meanwhile."""
    while (left_s := moment.timestamp() - time.time()) > 0:
        time.sleep(min(left_s, 1.0))
