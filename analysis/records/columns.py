"""Which columns of a record are its time and its angle, and in which units."""

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from bigg.analysis.files.columns import name_and_unit, words
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.units import UNITS

_TIME_WORDS = {"time", "t", "timestamp", "date", "datetime", "elapsed", "utc", "zeit", "seconds"}
_DATE_WORDS = {"date", "datetime", "datum", "day", "timestamp"}
_ANGLE_WORDS = {"angle", "phi", "theta", "φ", "θ", "deflection", "twist", "winkel"}


def choose(path: Path, headings: list[str], asked: list[str]) -> tuple[int, int | None]:
    """Return the columns of time and angle; for the angle None, if the headings do not tell."""
    listed = ", ".join(heading or str(index) for index, heading in enumerate(headings, 1))[:200]
    if len(headings) < 2:
        raise InputError(f"{path} has only {listed}, with no times; save it as a waveform.")
    if asked:
        time, angle = _find(asked[0], headings), _find(asked[-1], headings)
        if time is None or angle is None or time == angle or len(asked) > 2:
            raise InputError(f"{path} has the columns {listed}; give two of those.")
        return time, angle
    times = _named(headings, _TIME_WORDS, UNITS["s"].keys() - {"d"})
    angles = _named(headings, _ANGLE_WORDS, UNITS["rad"])
    if len(headings) == 2:
        return (1, 0) if times == [1] or (angles == [0] and not times) else (0, 1)
    if len(times) != 1:
        raise InputError(
            f"{path} has the columns {listed}; say which are time and angle, as in --columns 1,2."
        )
    return times[0], angles[0] if len(angles) == 1 and times != angles else None


def names_angle(headings: list[str], asked: list[str]) -> bool:
    """Tell whether a table has the angle that is asked for, or else any."""
    if asked:
        return _find(asked[-1], headings) is not None
    return bool(_named(headings, _ANGLE_WORDS, UNITS["rad"]))


def _find(name: str, headings: list[str]) -> int | None:
    """Return the column with this heading or number, or the only one whose heading begins so."""
    known = {str(index + 1): index for index in range(len(headings))}
    known |= {heading.lower(): index for index, heading in enumerate(headings) if heading}
    start = words(name)
    begun = [i for i, text in enumerate(headings) if start and words(text)[: len(start)] == start]
    return known.get(name.strip().lower(), begun[0] if len(begun) == 1 else None)


def _named(headings: list[str], names: set[str], known: Iterable[str]) -> list[int]:
    """Return the columns with one of `names` and a `known` unit, or failing that, with either."""
    by_name = [index for index, heading in enumerate(headings) if names & set(words(heading)[:2])]
    units = [name_and_unit(heading, known)[1].lower() for heading in headings]
    by_unit = [index for index, unit in enumerate(units) if unit in known]
    return [index for index in by_name if index in by_unit] or by_name or by_unit


def unit_of_time(path: Path, heading: str, given: str | None) -> str | None:
    """Return the unit that the heading names, or else the one that the user has given."""
    scales, stated = UNITS["s"], name_and_unit(heading, UNITS["s"])[1]
    if given is None:
        if stated and stated.lower() not in scales:
            raise InputError(
                f"{path} has its time in {stated!r}, which is no known unit; "
                "convert it, or give --time-unit ms, s, min, h or d."
            )
        return stated or None
    if given.lower() not in scales:
        raise InputError(f"There is no unit of time {given!r}; choose ms, s, min, h or d.")
    if scales.get(stated.lower()) not in (None, scales[given.lower()]):
        raise InputError(f"{path} has its time in {stated}, not {given}; leave the unit out.")
    return given


def assume_seconds(path: Path, heading: str, time_s: pd.Series) -> Doubt:
    """Say that times without a unit are taken as seconds, unless they look like something else."""
    # Seconds since midnight lie in the same range, so the heading or the step has to tell.
    is_dated = time_s.diff().median() < 0.01 or _DATE_WORDS & set(words(heading))
    is_serial = is_dated and 25_000 < time_s.min() < 75_000
    if is_serial or time_s.min() > 1e11:
        raise InputError(
            f"{path} names no unit of time, and its times look like "
            f"{'the days of a spreadsheet' if is_serial else 'milliseconds'}; "
            f"say which they are, as in --time-unit {'d' if is_serial else 'ms'}."
        )
    text = f"{path} names no unit of time; taking seconds."
    return Doubt("time_unit", text, "--time-unit gives another.")
