"""Anybody's readings of time and angle, with or without a header."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bigg.analysis.files.cells import is_stamp, is_value, midnights
from bigg.analysis.files.columns import Column, Match, reading_unit
from bigg.analysis.files.grid import Grid
from bigg.analysis.files.table import MAX_ROWS, open_grid
from bigg.analysis.fits.oscillator import Samples
from bigg.analysis.fits.spectrum import swing_share
from bigg.analysis.records.columns import assume_seconds, choose, names_angle, unit_of_time
from bigg.core.doubts import Doubt, Doubted
from bigg.core.errors import InputError
from bigg.core.times import DAY_S, parse_time
from bigg.core.units import UNITS

Columns = str | Sequence[str | int] | None

_MOST_COLUMNS = 16  # That are looked at for a swing.


@dataclass(frozen=True, eq=False)
class Readings(Doubted):
    """One column of a file, in order of time."""

    time_s: np.ndarray
    """From the first reading."""
    angle: np.ndarray
    """In `unit`, as the file has it."""
    unit: str
    """"" if the file names none. It need not be an angle: a spot on a wall moves by mm."""
    path: Path
    columns: tuple[str, str]
    """The headings of time and angle."""
    first_s: float
    """The time of the first reading in the file, or since `date`."""
    date: pd.Timestamp | None
    """The earliest in the file, if it has dates."""
    has_clock: bool
    """Whether the file has dates or times of day."""
    doubts: tuple[Doubt, ...]

    @property
    def unit_rad(self) -> float | None:
        return UNITS["rad"].get(self.unit)

    def seconds(self, text: str) -> float:
        """Return the time from the first reading to `text`: a duration, a time of day or a date."""
        typed = parse_time(text)
        if typed.elapsed_s is not None:
            return typed.elapsed_s
        if typed.clock_s is None and typed.day is None:
            raise InputError(
                f"{text!r} is not clear as a time; write 90s, 10min, 13:48 or 2026-03-01 13:48."
            )
        if not self.has_clock or (typed.day and self.date is None):
            raise InputError(
                f"{self.path} has no {'dates' if typed.day else 'clock times'}, so {text!r} means "
                "nothing there; give the time from the first reading, such as 90s or 10min."
            )
        since_s = (typed.clock_s or 0) - self.first_s
        if self.date is not None:
            date = self.date.tz_convert(typed.zone) if self.date.tz and typed.zone else self.date
            midnight = pd.Timestamp(typed.day or date.date(), tz=date.tz)
            since_s -= (date - midnight).total_seconds()
        if typed.day:
            return since_s
        span_s = self.time_s[-1]
        # Outside the record, the day is that which brings the time nearer to it.
        if since_s < 0 and since_s + DAY_S - span_s < -since_s:
            since_s += DAY_S
        if self.date is not None and 0 <= since_s <= span_s - DAY_S:
            raise InputError(f"{self.path} passes {text} on more than one day; give the date too.")
        return since_s


def read_readings(path: Path, columns: Columns = None, time_unit: str | None = None) -> Readings:
    """Read a record. `columns` gives time and angle by heading, or by number from 1.

    Where the headings do not tell which column is the angle, it is the one that swings most.
    """
    return next(candidates(path, columns, time_unit))


def candidates(path: Path, columns: Columns, time_unit: str | None) -> Iterator[Readings]:
    """Yield the column that is named as the angle, then that which swings most of the rest."""
    asked = columns.split(",", 1) if isinstance(columns, str) else list(map(str, columns or ()))
    grid = open_grid(path, suits=lambda headings: names_angle(headings, asked))
    time, angle = choose(path, grid.headings, asked)
    if angle is not None:
        yield from _read(grid, time, [angle], time_unit)
    if asked:
        return
    numeric = {
        index
        for row in grid.first_rows[:10]  # The first may have lost a reading.
        for index, cell in enumerate(row[: len(grid.headings)])
        if index not in (time, angle) and is_value(cell) and not is_stamp(cell)
    }
    if not numeric:
        raise InputError(f"{path} has no readings beside its times; see --columns.")
    found = _read(grid, time, sorted(numeric)[:_MOST_COLUMNS], time_unit)
    best, *others = sorted(found, key=lambda read: -swing_share(Samples(read.time_s, read.angle)))
    if angle is None and others:
        rest = ", ".join(other.columns[1] for other in others)
        best = unsure_of(best, f"{best.columns[1]} swings most and was taken, not {rest}")
    yield best


def unsure_of(readings: Readings, reason: str) -> Readings:
    """Return the readings with the doubt that they may be of the wrong column."""
    text = f"It is unclear which column is the angle: {reason}."
    doubt = Doubt("angle_column", text, "Choose with --columns.")
    return replace(readings, doubts=(*readings.doubts, doubt))


def _read(grid: Grid, time: int, angles: list[int], time_unit: str | None) -> list[Readings]:
    place, path = grid.place, grid.place.file
    has_clock = any(is_stamp(row[time]) for row in grid.first_rows[:10] if time < len(row))
    unit = "s" if has_clock else unit_of_time(path, grid.headings[time], time_unit)
    names = [heading or f"column {number}" for number, heading in enumerate(grid.headings, 1)]
    matches = [
        Match(Column(str(index), "reading"), index, names[index], reading_unit(names[index]))
        for index in angles
    ]
    clock = Match(Column("time_s", "time"), time, names[time], unit or "s")
    table = grid.read([clock, *matches], MAX_ROWS)
    rows = table.rows[::-1] if table.rows["time_s"].is_monotonic_decreasing else table.rows
    time_s, date, doubts = rows["time_s"], None, list(table.doubts)
    if time_s.dtype.kind == "M":
        date = time_s.min()
        time_s = (time_s - date) / pd.Timedelta(1, "s")
    if has_clock and (is_new_day := midnights(time_s)).any():
        time_s = time_s + DAY_S * is_new_day.cumsum()
        midnight = Doubt("midnight", "taking the clock to pass midnight.")
        doubts.append(midnight.about(place.at(is_new_day.idxmax())))
    place.refuse(
        time_s.diff() < 0,
        f"the time in {names[time]} goes back; sort the rows, or if time is in another column, "
        "name it with --columns",
    )
    if not unit:
        doubts.append(assume_seconds(path, names[time], time_s))
    found = []
    for match in matches:
        angle = rows[match.column.name].rename(match.heading)
        kept_s = time_s[angle.notna()].to_numpy()
        first_s = float(kept_s[0]) if len(kept_s) else 0.0
        kept = kept_s - first_s, angle.dropna().to_numpy()
        columns, said = (names[time], match.heading), (*doubts, *place.lost(angle))
        found.append(Readings(*kept, match.unit, path, columns, first_s, date, has_clock, said))
    return found
