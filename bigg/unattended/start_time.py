"""When a campaign is to start: the one thing that goes by the wall clock."""

import re
import time
from datetime import UTC, datetime, timedelta

from bigg.core.errors import InputError
from bigg.core.text import plain

_LATE = timedelta(minutes=1)  # "18:00", typed at 18:00:20, does not mean tomorrow.
_FORMS = "give 18:00, 2027-01-08 18:00, or ISO 8601 with an offset, 2027-01-08T18:00+01:00"


def parse_start(text: str, now: datetime | None = None) -> datetime:
    """Return the moment that `text` names. Without an offset it is in local time.

    A time without a date is its next occurrence.
    """
    now = now or datetime.now(UTC)
    typed = " ".join(plain(text).upper().split())
    if typed == "NOW":
        return now
    typed = re.sub(r"(^|[- T])(\d)(?=[- T:])", r"\g<1>0\2", typed)  # 2027-1-8 6:00
    typed = re.sub(r" ?UTC$", "Z", re.sub(r" (?=[+-]\d|Z$)", "", typed))
    has_date = not re.match(r"\d\d:", typed)
    try:
        if has_date and not re.search(r"\d[ T]\d\d:?\d\d", typed):
            raise ValueError
        moment = datetime.fromisoformat(typed if has_date else f"2000-01-01 {typed}")
        if not has_date:
            earliest = (now - _LATE).astimezone(moment.tzinfo)
            moment = datetime.combine(earliest.date(), moment.timetz())
            if moment.replace(fold=1).astimezone() < earliest:
                moment += timedelta(days=1)
        readings = {moment.replace(fold=fold).timestamp() for fold in (0, 1)}
        moment = moment.astimezone()
    except (ValueError, OverflowError, OSError):
        raise InputError(f"--start cannot be {text!r}; {_FORMS}.") from None
    if len(readings) > 1:
        raise InputError(
            f"{text!r} falls in the hour that daylight saving skips or repeats; "
            f"add the offset that you mean, as in {moment.isoformat(timespec='minutes')}."
        )
    if moment < now - _LATE:
        raise InputError(
            f"{describe(moment)} has passed; give a later --start, or none to begin now."
        )
    return moment


def describe(moment: datetime) -> str:
    """Return a moment in local time, with its weekday and offset."""
    local = moment.astimezone()
    return f"{local:%A} {local.isoformat(' ', 'seconds')}"


def wait_until(moment: datetime) -> None:
    """Return at `moment`, even if the clock is set or the computer sleeps meanwhile."""
    while (left_s := moment.timestamp() - time.time()) > 0:
        time.sleep(min(left_s, 1.0))
