"""Units at the edges. Inside, everything is SI."""

import math
import re

from bigg.core.errors import InputError

ARCSEC_RAD = math.pi / 648_000
ZERO_CELSIUS_K = 273.15
CELSIUS = ("c", "degc")


def _units(**scales: float) -> dict[str, float]:
    return {name: scale for names, scale in scales.items() for name in names.split("_")}


_ANGLES = _units(
    rad_radian_radians=1,
    mrad_millirad=1e-3,
    urad_microrad=1e-6,
    nrad=1e-9,
    deg_degree_degrees=math.pi / 180,
    arcmin=60 * ARCSEC_RAD,
    arcsec_arcsecond_arcseconds_asec=ARCSEC_RAD,
)
UNITS = {
    "s": _units(
        s_sec_secs_second_seconds_sekunden=1,
        ms_msec_millis_millisecond_milliseconds=1e-3,
        us_micros_microsecond_microseconds=1e-6,
        ns=1e-9,
        min_mins_minute_minutes_minuten=60,
        h_hr_hrs_hour_hours_stunden=3600,
        d_day_days=86400,
    ),
    "rad": _ANGLES,
    "deg": {name: scale / _ANGLES["deg"] for name, scale in _ANGLES.items()},
    "m": _units(m=1, cm=1e-2, mm=1e-3, um=1e-6, inch=0.0254),
    "V": _units(v_volt_volts_vrms=1, mv=1e-3, kv=1e3),
    "F": _units(f_farad=1, uf=1e-6, nf=1e-9, pf=1e-12, ff=1e-15, af=1e-18),
    "S": _units(s=1, us=1e-6, ns=1e-9, ps=1e-12),
    "Nm": _units(nm=1, nnm=1e-9, pnm=1e-12) | {"n m": 1},
    "K": dict.fromkeys(("k", *CELSIUS), 1.0),
    "Pa": _units(pa=1, hpa_mbar=100, kpa=1e3, torr=101325 / 760),
}
"""For each of our units, those that a file may name, in lower case, as multiples of it."""

_SECONDS = UNITS["s"] | _units(m=60, w_week_weeks=604800)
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
