"""The tables of the exchange folder, and how a heading names a column and its unit."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from bigg.analysis.exchange.doubts import doubt
from bigg.analysis.files.headings import name_and_unit
from bigg.core.config.devices import CHANNEL_NAME
from bigg.core.errors import InputError
from bigg.core.methods import METHODS
from bigg.core.text import plain
from bigg.core.units import ARCSEC_RAD

MAX_ROWS = 50_000_000
"""Of any table but the frames: 347 days of ticks."""
MAX_FRAMES = 15 * MAX_ROWS


def _units(**scales: float) -> dict[str, float]:
    return {name: scale for names, scale in scales.items() for name in names.split("_")}


_ANGLES = _units(
    rad_radian_radians=1,
    mrad=1e-3,
    urad_microrad=1e-6,
    nrad=1e-9,
    deg_degree_degrees=math.pi / 180,
    arcmin=60 * ARCSEC_RAD,
    arcsec_arcsecond_arcseconds_asec=ARCSEC_RAD,
)
# For each of our units, the others that a heading may name, in lower case, as multiples of it.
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
    "V": _units(v_volt_volts_vrms=1, mv=1e-3, kv=1e3),
    "F": _units(f_farad=1, uf=1e-6, nf=1e-9, pf=1e-12, ff=1e-15, af=1e-18),
    "S": _units(s=1, us=1e-6, ns=1e-9, ps=1e-12),
    "Nm": _units(nm=1, nnm=1e-9, pnm=1e-12) | {"n m": 1},
    "K": _units(k_c_degc=1),
    "Pa": _units(pa=1, hpa_mbar=100, kpa=1e3, torr=101325 / 760),
}
_ZEROS = {("K", "c"): 273.15, ("K", "degc"): 273.15}
_STAMPED = ("", "utc", "iso", "stamp")  # What may follow `time` when its cells are dates.


@dataclass(frozen=True)
class Column:
    """One column: `name` ends in its unit, if it has one."""

    name: str
    kind: Literal["time", "number", "reading", "whole", "choice", "text", "channel"]
    """Only a reading or a channel may be missing, which makes it NaN."""
    required: bool = False
    choices: tuple[str, ...] = ()
    dtype: str = "f8"

    @property
    def unit(self) -> str:
        return "" if self.kind == "channel" else self.name.partition("_")[2]

    @property
    def stem(self) -> str:
        return self.name.partition("_")[0]


@dataclass(frozen=True)
class Match:
    """Where a file has a column, and in which unit: "" if it names none."""

    column: Column
    index: int
    heading: str
    unit: str

    @property
    def scale(self) -> float:
        return UNITS.get(self.column.unit, {}).get(self.unit, 1.0)

    @property
    def zero(self) -> float:
        return _ZEROS.get((self.column.unit, self.unit), 0.0)


def _readings(*names: str) -> list[Column]:
    return [Column(name, "reading") for name in names]


TIME = Column("time_s", "time", required=True)
ANGLE = Column("angle_rad", "reading", required=True)
CHANNELS = Column("*", "channel")
"""Stands for all further columns of a table. They keep their own names and units."""
SWITCHES = Column("switch_*", "channel")
"""Likewise, for those whose names begin so."""
_SWITCH = re.compile(r"(?i)\s*switch[ _-]+")
VOLTAGES = ("v1_V", "v2_V", "alpha_rad")

TABLES = {
    "dwells": [
        Column("start_s", "time", required=True),
        Column("end_s", "time", required=True),
        Column("position", "choice", required=True, choices=("ccw", "cw")),
        Column("mode", "choice", required=True, choices=tuple(METHODS)),
        *_readings("angle_rad", "v1_V", "v2_V", "carousel_deg"),
        Column("restart", "whole", dtype="i8"),
        Column("excluded", "text"),
        SWITCHES,
    ],
    "ticks": [
        TIME,
        ANGLE,
        *_readings(*VOLTAGES, "estimate_rad", "setpoint_rad", "torque_Nm", "injected_Nm"),
        *_readings("dac1_V", "dac2_V"),
        Column("regime", "whole", dtype="u1"),
        Column("flags", "whole", dtype="u1"),
    ],
    "bridge": [
        TIME,
        Column("swing", "whole", required=True, dtype="i8"),
        Column("pair", "whole", required=True, choices=("12", "13", "23"), dtype="u1"),
        Column("capacitance_F", "reading", required=True),
        *_readings("loss_S"),
    ],
    "environment": [
        TIME,
        *_readings("utc_s", "disc_K", "carousel_K", "room_K", "pressure_Pa"),
        CHANNELS,
    ],
    "log": [TIME, *(Column(name, "text") for name in ("kind", "source", "message", "code"))],
    "frames": [TIME, ANGLE, Column("valid", "whole", choices=("0", "1"), dtype="?")],
}


def columns_of(name: str, table: Iterable[str]) -> list[Column]:
    """Return the columns in which to write the table `name`, given those that it has."""
    known = [column for column in TABLES[name] if column.kind != "channel"]
    further = [each for each in table if all(each != column.name for column in known)]
    return known + [Column(each, "channel") for each in further if _is_further(each, TABLES[name])]


def _is_further(heading: str, columns: Sequence[Column]) -> bool:
    return CHANNELS in columns or (SWITCHES in columns and bool(_SWITCH.match(heading)))


def reading_unit(heading: str) -> str:
    """Return the unit that a heading names for its readings, or else ""."""
    unit = name_and_unit(heading, [*UNITS["rad"], "mm", "cm", "m", "px", "mv", "v"])[1]
    return unit.lower() if unit.lower() in UNITS["rad"] else unit


def unit_in(heading: str, column: Column) -> str | None:
    """Return what follows the column's stem in `heading`, or None if it is another's."""
    name, unit = name_and_unit(heading, UNITS.get(column.unit, {}))
    rest = " ".join(name[1:])
    if column.kind == "time":
        name = (re.sub("(?<=.)(time)?(stamp)?$", "", name[0]),) if name else ()
        rest = re.sub(r"\b(time|stamp|timestamp)\b", "", rest)
    return f"{rest} {unit}".strip().lower() if name[:1] == (column.stem,) else None


def count_named(headings: Sequence[str], columns: Sequence[Column]) -> int:
    """Return how many of `columns` the headings name, in whatever unit."""
    return sum(any(unit_in(each, column) is not None for each in headings) for column in columns)


def match_columns(headings: Sequence[str], columns: Sequence[Column], place: str) -> list[Match]:
    """Find `columns` among `headings`. `place` names the file and line in a refusal."""
    matches, keeps_all = [], CHANNELS in columns
    for column in (each for each in columns if each.kind != "channel"):
        named = [
            Match(column, index, heading.strip(), unit)
            for index, heading in enumerate(headings)
            if (unit := unit_in(heading, column)) is not None
        ]
        usable = [each for each in named if each.unit in UNITS.get(column.unit, {"": 1})]
        if not usable and column.kind == "time":
            usable = [each for each in named if each.unit in _STAMPED]
        ours = [each for each in usable if each.unit == column.unit.lower()]
        if len(usable) > 1 and len(ours) != 1:
            first, second = usable[:2]
            raise InputError(
                f"{place}: {first.heading!r} (column {first.index + 1}) and {second.heading!r} "
                f"(column {second.index + 1}) could each be {column.name}; remove or rename one."
            )
        if len(usable) > 1 and not keeps_all:
            others = ", ".join(each.heading for each in usable if each is not ours[0])
            doubt(f"{place}: using {ours[0].heading}, and ignoring {others}.")
        if usable and re.match(r"U\W*_?[a-zµμ]", usable[0].heading) and column.stem == "u":
            raise InputError(
                f"{place}: {usable[0].heading!r} may be an expanded uncertainty; give the standard "
                f"one, and name it {column.name}."
            )
        if usable:
            matches.append((ours or usable)[0])
        elif named and column.unit:
            problem = (
                f"{place}: the unit of {named[0].heading!r} is missing or unknown; name the column "
                f"{column.name}, or end it in one of {', '.join(UNITS[column.unit])}."
            )
            if column.required:
                raise InputError(problem)
            doubt(f"{problem} It is {'kept as a channel' if keeps_all else 'ignored'}.")
        elif column.required:
            found = ", ".join(each.strip() for each in headings if each.strip())[:200]
            raise InputError(f"{place}: there is no column {column.name} among {found}; add it.")
    further = [heading if _is_further(heading, columns) else "" for heading in headings]
    return matches + _channels(further, matches, place)


def _channels(headings: Sequence[str], matches: list[Match], place: str) -> list[Match]:
    """Return the other headings as channels, under names that a store can hold."""
    taken, found = {match.column.name for match in matches}, []
    for index, heading in enumerate(headings):
        name = plain(heading).replace("μ", "u").replace("°", "deg")
        name = re.sub(f"(?i)^{_SWITCH.pattern[4:]}", "switch_", name)
        name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        if not re.fullmatch(CHANNEL_NAME, name):
            name = re.sub(r"\W+", "_", name).strip("_")
        if not heading.strip() or any(match.index == index for match in matches):
            continue
        if name in taken or not name:
            doubt(f"{place}: column {index + 1} is ignored; give it a name of its own.")
            continue
        taken.add(name)
        found.append(Match(Column(name, "channel"), index, heading.strip(), ""))
    return found
