"""From a column's cells to its values, in whichever notation they were saved."""

import re
from contextlib import suppress
from datetime import UTC

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bigg.analysis.files.columns import Match, words
from bigg.core.text import AMBIGUOUS_NUMBER, plain
from bigg.core.times import CLOCK, DAY_S, parse_time
from bigg.core.units import CELSIUS, UNITS, ZERO_CELSIUS_K

_MISSING = pa.array(["", "-", "--", "na", "n/a", "#n/a", "null", "none", "nan"])
_OVERLOAD = 9e37  # Instruments write 9.9e37 or 1e38 for it.
_SYNONYMS = {"clockwise": "cw", "counterclockwise": "ccw", "anticlockwise": "ccw"}
_NUMBER = r"[+-]?(((\d{1,3}([., ']\d{3})+|\d+)([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?)"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
# Whatever looks like a date, so that an ambiguous one is refused as such.
_DATE = rf"(\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|(\d\d?[- ]{_MONTH}|{_MONTH} \d\d?),?[- ]\d{{4}})"
_STAMP = re.compile(rf"{_DATE}(,?[T ].*)?|{CLOCK}", re.IGNORECASE)
_WITH_UNIT = re.compile(rf"{_NUMBER}( ?({'|'.join([*UNITS['s'], *UNITS['rad']])}))?", re.IGNORECASE)


class CellError(ValueError):
    """The cell in row `index` of a block cannot be used."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def _refuse_first(is_bad: np.ndarray | pa.Array | list[bool], problem: str) -> None:
    if (bad := np.flatnonzero(np.asarray(is_bad))).size:
        raise CellError(int(bad[0]), problem)


def is_stamp(cell: str) -> bool:
    """Tell whether a cell looks like a date or a clock time."""
    return bool(_STAMP.fullmatch(plain(cell)))


def is_value(cell: str) -> bool:
    """Tell a number, date or time from a word."""
    return bool(_WITH_UNIT.fullmatch(plain(cell))) or is_stamp(cell)


def midnights(time_s: pd.Series) -> pd.Series:
    """Mark the rows at which a time of day starts again from zero."""
    return (time_s.diff() < 3600 - DAY_S) & time_s.between(0, DAY_S).all()


def decimal_mark(cells: pa.Array) -> str | None:
    """Return "." or ",", if a cell shows beyond doubt which is the decimal mark."""
    grouped = rf"^\s*{AMBIGUOUS_NUMBER}\s*$|^[^,]*\.[^,]*\.[^,]*$|^[^.]*,[^.]*,[^.]*$"
    for sample in (cells[:50], cells):  # The first few nearly always tell.
        marked = sample.filter(pc.match_substring_regex(sample, r"^[^:]*\d[.,]\d[^:]*$"))
        clear = marked.filter(pc.invert(pc.match_substring_regex(marked, grouped)))
        if len(clear):
            return re.findall("[.,]", clear[0].as_py())[-1]
    return None


def words_in(cells: pa.Array) -> pa.Array:
    """Tell which cells hold neither a number or a state, nor a sign of a missing one."""
    cells = _states_as_numbers(_folded(cells))
    is_number = pc.match_substring_regex(cells, f"^({_NUMBER}|[+-]?inf)$")
    return pc.invert(pc.or_(is_number, pc.is_in(cells, _MISSING)))


def convert(cells: pa.Array, match: Match, mark: str | None) -> pd.Series:
    """Return a column's values in our unit. Dates stay dates. `mark` is None if it is in doubt."""
    column = match.column
    if column.kind == "choice":
        folded = ("".join(words(text)) for text in cells.to_pylist())
        spellings = _SYNONYMS | {"".join(words(choice)): choice for choice in column.choices}
        values = pd.Series([spellings.get(text, text) for text in folded], dtype="str")
        _refuse_first(~values.isin(column.choices), f"should be {' or '.join(column.choices)}")
        return values
    if column.kind == "text" or (column.kind == "time" and pa.types.is_timestamp(cells.type)):
        return cells.to_pandas()
    is_text = pa.types.is_string(cells.type)
    if column.kind == "time" and len(cells):
        if is_text and is_stamp(cells[0].as_py()):
            return _clock(cells) if re.match(CLOCK, plain(cells[0].as_py())) else _dates(cells)
        if match.unit.lower() not in column.scales:
            raise CellError(0, f"has no known unit; name the column {column.name} for seconds")
    return _checked(_numbers(cells, match, mark) if is_text else np.asarray(cells, float), match)


def _checked(values: np.ndarray, match: Match) -> pd.Series:
    """Return numbers in the column's own unit and type, if they are what it may hold."""
    column, unit = match.column, match.unit.lower()
    if column.kind == "channel":
        return pd.Series(np.where(abs(values) < _OVERLOAD, values, np.nan))
    _refuse_first(abs(values) > _OVERLOAD, "is infinite or an overload; leave a lost reading empty")
    if column.kind not in ("reading", "state"):
        _refuse_first(np.isnan(values), "should be a number; fill it in or remove the row")
    if column.choices:
        allowed = [int(choice) for choice in column.choices]
        _refuse_first(~np.isin(values, allowed), f"should be {' or '.join(column.choices)}")
    elif column.kind == "whole":
        low, high = (0, 255) if column.dtype == "u1" else (-(2**53), 2**53)
        _refuse_first(values % 1 != 0, "should be a whole number")
        _refuse_first((values < low) | (values > high), f"should be from {low} to {high}")
    if (scale := column.scales.get(unit, 1)) != 1:
        values = values * scale
    if column.unit == "K" and unit in CELSIUS:
        values = values + ZERO_CELSIUS_K
    return pd.Series(values.astype(column.dtype, copy=False))


def _folded(cells: pa.Array) -> pa.Array:
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pa.array([plain(text) for text in cells.to_pylist()], pa.string())
    return pc.ascii_lower(pc.ascii_trim_whitespace(cells))


def _states_as_numbers(cells: pa.Array) -> pa.Array:
    cells = pc.replace_substring_regex(cells, "^(on|true|yes)$", "1")
    return pc.replace_substring_regex(cells, "^(off|false|no)$", "0")


def _numbers(cells: pa.Array, match: Match, mark: str | None) -> np.ndarray:
    if mark == ".":
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.float64()).to_numpy()
    cells, unit = _folded(cells), match.unit.lower()
    if match.column.kind in ("channel", "state") or match.column.dtype == "?":
        cells = _states_as_numbers(cells)
    if unit.isalpha() and pc.any(pc.ends_with(cells, unit)).as_py():
        cells = pc.replace_substring_regex(cells, rf"(\d) ?{unit}$", r"\1")
    if mark is None:
        _refuse_first(
            pc.match_substring_regex(cells, f"^{AMBIGUOUS_NUMBER}$"),
            "could be a decimal fraction or thousands, and no other cell tells which; "
            "save the file without thousands separators, or with another number of decimals",
        )
    other = "." if mark == "," else ","
    thousands = rf"^[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark or '.'}]\d*)?$"
    grouped = pc.match_substring_regex(cells, thousands)
    if pc.any(grouped).as_py():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, f"[{other} ']", ""), cells)
    if mark == ",":
        _refuse_first(
            pc.match_substring_regex(cells, r"^[+-]?\d*\.\d"),
            "has a decimal point where other cells have a decimal comma; use one of them",
        )
        cells = pc.replace_substring(cells, ",", ".")
    cells = pc.if_else(pc.is_in(cells, _MISSING), "nan", cells)
    number = r"^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)$"
    _refuse_first(pc.invert(pc.match_substring_regex(cells, number)), "is not a number; correct it")
    return cells.cast(pa.float64()).to_numpy()


def _dates(cells: pa.Array) -> pd.Series:
    """Return times in UTC if the cells name a zone, else without one."""
    zone = UTC if parse_time(cells[0].as_py()).zone else None
    with suppress(pa.ArrowInvalid):
        return cells.cast(pa.timestamp("ns", zone)).to_pandas()
    typed = [parse_time(text) for text in cells.to_pylist()]
    moments = [time.moment if time.clock_s is not None else time.day for time in typed]
    _refuse_first(
        [moment is None for moment in moments],
        "is not an unambiguous date; write it as 2026-03-01T14:30:05.2Z",
    )
    _refuse_first(
        [bool(time.zone) != bool(zone) for time in typed],
        "differs from the cells above in naming a time zone; give one everywhere or nowhere",
    )
    return pd.Series(pd.to_datetime(moments, utc=bool(zone))).dt.as_unit("ns")


def _clock(cells: pa.Array) -> pd.Series:
    cells = pc.replace_substring(_folded(cells), ",", ".")
    _refuse_first(pc.invert(pc.match_substring_regex(cells, f"^{CLOCK}$")), "should read h:mm:ss")
    parts = pc.split_pattern(cells, ":").flatten().cast(pa.float64())
    return pd.Series(parts.to_numpy().reshape(-1, 3) @ [3600.0, 60.0, 1.0])
