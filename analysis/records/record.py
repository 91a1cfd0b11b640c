"""Anybody's record of time and angle, with or without a header."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bigg.analysis.exchange import checks, doubts
from bigg.analysis.exchange.cells import CLOCK, DATE, CellError, parse_date
from bigg.analysis.exchange.columns import ANGLE, TIME, UNITS, Match, reading_unit
from bigg.analysis.exchange.delimited import is_value
from bigg.analysis.fits.oscillation.model import Samples
from bigg.analysis.fits.oscillation.spectrum import swing_share
from bigg.analysis.records import headings
from bigg.analysis.records.sources import Source, open_source
from bigg.core.doubts import Doubt, Doubted
from bigg.core.errors import InputError
from bigg.core.text import plain
from bigg.core.units import parse_duration_s

_MOST_COLUMNS = 16  # That are looked at for a swing.


@dataclass(frozen=True, eq=False)
class Record(Doubted):
    """Readings in order of time. Dates become seconds since the first."""

    time_s: np.ndarray
    angle: np.ndarray
    """In `unit`, as the file has it."""
    unit: str
    """"" if the file names none. It need not be an angle: a spot on a wall moves by mm."""
    path: Path = Path()
    columns: tuple[str, str] = ("time", "angle")
    """The headings of time and angle."""
    date: pd.Timestamp | None = None
    """That of `time_s` = 0, if the file has dates."""
    has_clock: bool = False
    """Whether the file has dates or times of day."""
    doubts: tuple[Doubt, ...] = ()

    @property
    def unit_rad(self) -> float | None:
        return UNITS["rad"].get(self.unit)

    def seconds(self, text: str) -> float:
        """Return the time from the first reading to `text`: a duration, a time of day or a date."""
        text = plain(text)
        is_dated = bool(re.match(DATE, text))
        if not is_dated and not re.fullmatch(r"\d+:\d\d(:\d\d([.,]\d*)?)?", text):
            return parse_duration_s(text)
        if not self.has_clock or (is_dated and self.date is None):
            raise InputError(
                f"{self.path} has no {'dates' if is_dated else 'clock times'}, so {text!r} means "
                "nothing there; give the time from the first reading, such as 90s or 10min."
            )
        first_s = float(self.time_s[0])
        if self.date is not None and is_dated:
            try:
                date = pd.Timestamp(parse_date(text, 0))
            except CellError as error:
                raise InputError(f"{text!r} {error}.") from None
            date = (
                date
                if date.tz and self.date.tz
                else date.tz_localize(None).tz_localize(self.date.tz)
            )
            return (date - self.date).total_seconds() - first_s
        parts = [float(each) for each in text.replace(",", ".").split(":")]
        if max(parts[1:]) >= 60:
            raise InputError(f"{text!r} is no time of day; write it as 13:48 or 13:48:05.")
        since_s = float(np.dot(parts, [3600, 60, 1][: len(parts)])) - first_s
        if self.date is not None:
            since_s -= (self.date - self.date.normalize()).total_seconds()
        span_s = self.time_s[-1] - first_s
        # Outside the record, the day is that which brings the time nearer to it.
        if since_s < 0 and since_s + checks.DAY_S - span_s < -since_s:
            since_s += checks.DAY_S
        if self.date is not None and 0 <= since_s <= span_s - checks.DAY_S:
            raise InputError(f"{self.path} passes {text} on more than one day; give the date too.")
        return since_s


def read_record(
    path: str | Path, columns: tuple[str, str] | None = None, time_unit: str | None = None
) -> Record:
    """Read a record. `columns` gives time and angle by heading, or by number from 1.

    Where the headings do not tell which column is the angle, it is the one that swings most.
    """
    path = Path(path)
    source = open_source(path, columns)
    if len(source.headings) < 2:
        raise InputError(f"{path} has one channel, with no times; save it as a waveform.")
    time, angle = headings.choose(path, source.headings, columns)
    if angle is not None:
        return _read(path, source, time, [angle], time_unit)[0]
    first, *others = _by_swing(path, source, time, time_unit)
    doubt = (
        f"It is unclear which column is the angle. {first.columns[1]} swings most and was taken, "
        f"not {', '.join(each.columns[1] for each in others)}; choose with --columns."
    )
    return replace(first, doubts=(doubt,) * bool(others))


def other_columns(record: Record, time_unit: str | None) -> list[Record]:
    """Return the file's other columns of numbers, those that swing most first."""
    source = open_source(record.path)
    if len(source.headings) < 3:
        return []
    time, _ = headings.choose(record.path, source.headings, None)
    try:
        found = _by_swing(record.path, source, time, time_unit)
    except InputError:
        return []
    return [each for each in found if each.columns != record.columns]


def _by_swing(path: Path, source: Source, time: int, time_unit: str | None) -> list[Record]:
    numeric = [
        index
        for index, cell in enumerate(source.first_row[: len(source.headings)])
        if index != time and is_value(cell) and not (re.match(DATE, cell) or re.match(CLOCK, cell))
    ]
    if not numeric:
        raise InputError(f"{path} has no readings beside its times; name them with --columns.")
    records = _read(path, source, time, numeric[:_MOST_COLUMNS], time_unit)
    return sorted(records, key=lambda each: -swing_share(Samples(each.time_s, each.angle)))


def _read(
    path: Path, source: Source, time: int, angles: list[int], time_unit: str | None
) -> list[Record]:
    first = source.first_row[time]
    has_clock = bool(re.match(DATE, first) or re.match(CLOCK, first))
    unit = "s" if has_clock else headings.time_unit(path, source.headings[time], time_unit)
    names = [heading or f"column {index + 1}" for index, heading in enumerate(source.headings)]
    matches = [
        Match(replace(ANGLE, name=f"{i}"), i, names[i], reading_unit(source.headings[i]))
        for i in angles
    ]
    table = source.read([Match(TIME, time, names[time], unit or "s"), *matches])
    place = checks.Place(path, "record")
    date = checks.count_seconds({"record": table}, {"record": place})
    if table["time_s"].is_monotonic_decreasing:
        table = table[::-1]
    if has_clock and (is_new_day := checks.midnights(table["time_s"])).any():
        table["time_s"] += checks.DAY_S * is_new_day.cumsum()
        doubts.doubt(f"{path}, line {is_new_day.idxmax()}: taking the clock to pass midnight.")
    place.refuse(
        table["time_s"].diff() < 0,
        f"the time in {names[time]} goes back; sort the rows, or if time is in another column, "
        "name it with --columns",
    )
    if not unit:
        headings.assume_seconds(path, table["time_s"])
    records = []
    for match in matches:
        angle = table[match.column.name]
        checks.warn_of_gaps(angle.rename(match.heading if len(angles) > 1 else "angle"), place)
        time_s, angle = table["time_s"][angle.notna()].to_numpy(), angle.dropna().to_numpy()
        columns = (names[time], match.heading)
        records.append(Record(time_s, angle, match.unit, path, columns, date, has_clock))
    return records
