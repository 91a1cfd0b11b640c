"""Units at the edges. Inside, everything is SI."""

import math
import re

from bigg.core.errors import InputError

ARCSEC_RAD = math.pi / 648_000

_SECONDS = {
    **dict.fromkeys(("ms",), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
    **dict.fromkeys(("w", "week", "weeks"), 604800.0),
}
_TERM = r"(\d+(?:\.\d*)?(?:e[+-]?\d+)?|\.\d+)\s*([a-z]+)\s*"


def parse_duration_s(value: str | float) -> float:
    """Return the seconds in a number, or in text such as `6d`, `20 h` or `1h 30min`."""
    try:
        seconds = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        text = str(value).strip().lower()
        terms = re.findall(_TERM, text) if re.fullmatch(f"(?:{_TERM})+", text[:80]) else []
        seconds = sum(float(n) * _SECONDS.get(unit, math.nan) for n, unit in terms or [(0, "")])
    if not 0 <= seconds < math.inf:
        raise InputError(
            f"{value!r} is not a duration; give a positive number of seconds, "
            "or text such as 6d, 20 h or 30min"
        )
    return seconds


def format_duration(seconds: float) -> str:
    """Return a rounded duration for people, such as `5 d 23 h`."""
    minutes = round(seconds / 60)
    if seconds < 120:
        return f"{seconds:.3g} s"
    if minutes < 60:
        return f"{minutes} min"
    if minutes < 24 * 60:
        return f"{minutes // 60} h {minutes % 60:02d} min"
    hours = round(seconds / 3600)
    return f"{hours // 24} d {hours % 24} h"
