"""Anybody's record of time and angle, with or without a header."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bigg.analysis.exchange import checks, delimited
from bigg.analysis.exchange.cells import CLOCK, DATE
from bigg.analysis.exchange.columns import ANGLE, MAX_ROWS, TIME, UNITS, Column, Match, words
from bigg.analysis.exchange.delimited import is_comment, is_value, split
from bigg.core.errors import InputError
from bigg.core.text import plain

_TIME_WORDS = {"time", "t", "timestamp", "date", "datetime", "elapsed", "utc", "zeit", "seconds"}
_ANGLE_WORDS = {"angle", "phi", "theta", "φ", "θ", "deflection", "twist", "winkel"}

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Record:
    """Readings in order of time. Dates become seconds since the first."""

    time_s: np.ndarray
    angle: np.ndarray
    """In `unit`, as the file has it."""
    unit: str
    """"" if the file names none. It need not be an angle: a spot on a wall moves by mm."""

    @property
    def unit_rad(self) -> float | None:
        return UNITS["rad"].get(self.unit)


def read_record(
    path: str | Path, columns: tuple[str, str] | None = None, time_unit: str | None = None
) -> Record:
    """Read a record. `columns` gives time and angle by heading, or by number from 1."""
    path = Path(path)
    head = delimited.read_head(path, MAX_ROWS)
    delimiter, width, skip = _find_rows(path, head)
    headings, saved = _find_headings(head[:skip], delimiter, width)
    time, angle = _choose(path, headings, columns)
    first = plain([*split(head[skip], delimiter), *[""] * width][time])
    is_number = not (re.match(DATE, first) or re.match(CLOCK, first))
    unit = _time_unit(path, headings[time], time_unit) if is_number else "s"
    names = [heading or f"column {index + 1}" for index, heading in enumerate(headings)]
    angle_unit = _angle_unit(headings[angle])
    matches = [
        Match(TIME, time, names[time], unit or "s"),
        Match(replace(ANGLE, name="angle"), angle, names[angle], angle_unit),
    ]
    table = delimited.read_rows(path, delimited.Layout(delimiter, saved, skip, matches), MAX_ROWS)
    place = checks.Place(path, "record")
    checks.count_seconds({"record": table}, {"record": place})
    if table["time_s"].is_monotonic_decreasing:
        table = table[::-1]
    if not is_number and (is_new_day := checks.midnights(table["time_s"])).any():
        table["time_s"] += checks.DAY_S * is_new_day.cumsum()
        logger.warning(f"{path}, line {is_new_day.idxmax()}: taking the clock to pass midnight.")
    place.refuse(
        table["time_s"].diff() < 0,
        f"the time in {names[time]} goes back; sort the rows, or if time is in another column, "
        "name it with --columns",
    )
    if not unit:
        _assume_seconds(path, table["time_s"])
    checks.warn_of_gaps(table["angle"], place)
    table = table.dropna()
    return Record(table["time_s"].to_numpy(), table["angle"].to_numpy(), angle_unit)


def _find_rows(path: Path, head: list[str]) -> tuple[str, int, int]:
    """Return the delimiter, the number of columns, and the lines above the first row of numbers."""
    best: tuple[tuple[int, int], str, list[list[str]]] = ((0, 0), "", [])
    for delimiter in delimited.DELIMITERS:
        rows = [[] if is_comment(line) else split(line, delimiter) for line in head]
        found = [each for row in rows if sum(each := [*map(is_value, row)]) > 1]
        # Commas also split `0,5 1,5` into rows with two numbers, but leave a cell that is none.
        if (rank := (len(found), sum(map(all, found)))) > best[0]:
            best = rank, delimiter, rows
    (count, _), delimiter, rows = best
    if not count:
        raise InputError(
            f"{path} has no rows with two numbers; it should hold time and angle, with each time "
            "as a number, as h:mm:ss on a 24-hour clock, or as a date."
        )
    numeric = [row for row in rows if sum(map(is_value, row)) > 1]
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    first = rows.index(numeric[0])
    # A damaged first row belongs to the table, where it will be refused, and not to the title.
    while first and len(above := rows[first - 1]) <= width and any(map(is_value, above)):
        if not re.search(r"(?i)\d|^\W|^(nan?|n/a|inf|null|)$", above[0]):
            break
        first -= 1
    return delimiter, width, first


def _find_headings(above: list[str], delimiter: str, width: int) -> tuple[list[str], list[str]]:
    """Return the headings, joined with a row of units if there is one, and as they were saved."""
    rows = []
    for line in above:
        text = line.lstrip("#%/ ")
        if delimiter == " ":  # Keep `time (s)` together.
            text = re.sub(r"\s+(?=[(\[/])|(?<=/)\s+", "", text)
        if row := split(text, delimiter):
            rows.append(row)
    if not rows or len(rows[-1]) < width or any(map(is_value, rows[-1])):
        return [""] * width, [""] * width
    headings = saved = rows[-1]
    spelt = {"".join(words(cell)) for cell in headings}
    is_units = spelt == {""} or spelt & (UNITS["s"] | UNITS["rad"]).keys()
    if is_units and len(rows) > 1 and len(rows[-2]) == len(headings):
        units = [unit.strip("()[] -") for unit in headings]
        headings = [f"{a} ({b})" if b else a for a, b in zip(rows[-2], units, strict=True)]
    return [heading.strip() for heading in headings], saved


def _choose(path: Path, headings: list[str], columns: tuple[str, str] | None) -> tuple[int, int]:
    listed = ", ".join(heading or str(index) for index, heading in enumerate(headings, 1))[:200]
    if columns:
        known = {str(index + 1): index for index in range(len(headings))}
        known |= {heading.lower(): index for index, heading in enumerate(headings) if heading}
        chosen = [known.get(each.strip().lower(), -1) for each in columns]
        if -1 in chosen or len(set(chosen)) != 2:
            raise InputError(f"{path} has the columns {listed}; give two of those.")
        return chosen[0], chosen[1]
    times = _named(headings, _TIME_WORDS, TIME)
    angles = _named(headings, _ANGLE_WORDS, ANGLE)
    if len(headings) == 2:
        return (1, 0) if times == [1] or (angles == [0] and not times) else (0, 1)
    if len(times) != 1 or len(angles) != 1 or times == angles:
        raise InputError(
            f"{path} has the columns {listed}; say which are time and angle, as in --columns 1,2."
        )
    return times[0], angles[0]


def _named(headings: list[str], names: set[str], column: Column) -> list[int]:
    """Return the columns with one of `names` and a fitting unit, or failing that, with either."""
    by_name = [index for index, each in enumerate(headings) if names & set(words(each)[:2])]
    units = UNITS[column.unit].keys() - {"d"}
    by_unit = [index for index, each in enumerate(headings) if units & set(words(each)[-1:])]
    return [index for index in by_name if index in by_unit] or by_name or by_unit


def _bracketed(heading: str) -> list[str]:
    return re.findall(r"[(\[]([^\d()\[\]]+)[)\]]", heading)


def _stated_unit(heading: str, scales: dict[str, float]) -> str | None:
    """Return the unit in brackets, as in `Time (min) Run #1`, or else at the heading's end."""
    found = [word for each in _bracketed(heading) for word in words(each)[:1]] + words(heading)[-1:]
    return next((word for word in found if word in scales), None)


def _time_unit(path: Path, heading: str, given: str | None) -> str | None:
    scales = UNITS["s"]
    stated = _stated_unit(heading, scales)
    if given is None:
        if not stated and (other := _bracketed(heading)):
            raise InputError(
                f"{path} has its time in {other[0]!r}, which is no known unit; "
                "convert it, or give --time-unit ms, s, min, h or d."
            )
        return stated
    if given.lower() not in scales:
        raise InputError(f"There is no unit of time {given!r}; choose ms, s, min, h or d.")
    if stated and scales[stated] != scales[given.lower()]:
        raise InputError(f"{path} has its time in {stated}, not {given}; leave the unit out.")
    return given.lower()


def _assume_seconds(path: Path, time_s: pd.Series) -> None:
    """Say that times without a unit are taken as seconds, unless they look like something else."""
    is_serial = 25_000 < time_s.min() < 75_000 and time_s.diff().median() < 0.01
    if is_serial or time_s.min() > 1e11:
        raise InputError(
            f"{path} names no unit of time, and its times look like "
            f"{'the days of a spreadsheet' if is_serial else 'milliseconds'}; "
            f"say which they are, as in --time-unit {'d' if is_serial else 'ms'}."
        )
    logger.warning(f"{path} names no unit of time; taking seconds.")


def _angle_unit(heading: str) -> str:
    if stated := _stated_unit(heading, UNITS["rad"]):
        return stated
    other = re.search(r"[(\[/]\s*(\w{1,8})\s*[)\]]?$|_(mm|cm|m|px|mV|V)$", heading)
    return other[1] or other[2] if other else ""
