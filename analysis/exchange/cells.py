"""From the text of a column's cells to its values, in whichever notation they were saved."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bigg.analysis.exchange.columns import UNITS, Column, Match
from bigg.analysis.files.headings import words
from bigg.core.text import AMBIGUOUS_NUMBER, plain

_MISSING = pa.array(["", "-", "--", "na", "n/a", "#n/a", "null", "none"])
_OVERLOAD = 9e37  # Instruments write 9.9e37 or 1e38 for it.
_SYNONYMS = {"clockwise": "cw", "counterclockwise": "ccw", "anticlockwise": "ccw"}
_NUMBER = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)$"
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_MONTH = rf"(?i:({'|'.join(_MONTHS)})[a-z]*)\.?"
_NAMED = rf"(?:(\d\d?)[- ]{_MONTH}|{_MONTH} (\d\d?)),?[- ](\d{{4}}),?"
DATE = rf"(\d{{1,4}}[-/.]\d\d?[-/.]\d{{2,4}}|{_NAMED})([T ]|$)"
CLOCK = r"\d+:\d\d:\d\d([.,]\d*)?$"


class CellError(ValueError):
    """The cell in row `index` of a block cannot be used."""

    def __init__(self, index: int, problem: str) -> None:
        super().__init__(problem)
        self.index = index


def refuse_first(is_bad: np.ndarray | pa.Array, problem: str) -> None:
    """Raise a `CellError` for the first bad cell, if there is one."""
    bad = np.flatnonzero(np.asarray(is_bad))
    if bad.size:
        raise CellError(int(bad[0]), problem)


def protect(text: str) -> str:
    """Return `text` with the apostrophe that stops a spreadsheet from running it as a formula."""
    return f"'{text}" if re.match(r"\s*[=+\-@'＝＋－＠]|[\t\r\n]", text) else text


def unprotect(text: str) -> str:
    """Undo `protect`."""
    return text[1:] if protect(text[1:]) == text else text


def decimal_mark(columns: Sequence[pa.Array]) -> str | None:
    """Return "." or ",", if a cell shows beyond doubt which is the decimal mark."""
    for cells in columns:
        for sample in (cells[:50], cells):
            marked = sample.filter(pc.match_substring_regex(sample, r"^[^:]*\d[.,]\d[^:]*$"))
            grouped = rf"^\s*{AMBIGUOUS_NUMBER}\s*$|^[^,]*\.[^,]*\.[^,]*$|^[^.]*,[^.]*,[^.]*$"
            clear = marked.filter(pc.invert(pc.match_substring_regex(marked, grouped)))
            if len(clear):
                return re.findall("[.,]", clear[0].as_py())[-1]
    return None


def convert(cells: pa.Array, match: Match, mark: str | None) -> pd.Series:
    """Return a column's values in our unit. Dates stay dates. `mark` is None if it is in doubt."""
    column = match.column
    if column.kind == "text":
        return pd.Series([unprotect(text) for text in cells.to_pylist()], dtype="str")
    if column.kind == "choice":
        return choose(cells.to_pylist(), column)
    first = plain(cells[0].as_py()) if len(cells) else "0"
    if column.kind == "time" and re.match(DATE, first):
        return _dates(cells)
    if column.kind == "time" and re.match(CLOCK, first):
        return _clock_times(cells)
    if column.kind == "time" and len(cells) and match.unit not in UNITS["s"]:
        raise CellError(0, f"has no unit; name the column {column.name} if these are seconds")
    if column.dtype == "?":
        cells = states_as_numbers(cells)
    return check_numbers(_numbers(cells, match, mark), match)


def states_as_numbers(cells: pa.Array) -> pa.Array:
    """Return the cells with 1 for on, true or yes, and 0 for their opposites."""
    cells = pc.replace_substring_regex(cells, r"(?i)^\s*(on|true|yes)\s*$", "1")
    return pc.replace_substring_regex(cells, r"(?i)^\s*(off|false|no)\s*$", "0")


def words_in(cells: pa.Array) -> pa.Array:
    """Tell which cells hold neither a number, in any notation, nor a sign of a missing one."""
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pa.array([plain(text) for text in cells.to_pylist()], pa.string())
    cells = pc.ascii_lower(pc.ascii_trim_whitespace(cells))
    number = r"^[+-]?(((\d{1,3}([., ']\d{3})+|\d+)([.,]\d*)?|[.,]\d+)(e[+-]?\d+)?|nan|inf)$"
    return pc.invert(pc.or_(pc.match_substring_regex(cells, number), pc.is_in(cells, _MISSING)))


def choose(texts: Sequence[str], column: Column) -> pd.Series:
    """Return each text as one of the column's choices."""
    folded = ["".join(words(text)) for text in texts]
    values = pd.Series([_SYNONYMS.get(each, each) for each in folded], dtype="str")
    refuse_first(~values.isin(column.choices), f"should be {' or '.join(column.choices)}")
    return values


def check_numbers(values: np.ndarray, match: Match) -> pd.Series:
    """Return numbers in the column's own unit and type, if they are what it may hold."""
    column = match.column
    if column.kind == "channel":
        return pd.Series(np.where(abs(values) < _OVERLOAD, values, np.nan))
    refuse_first(abs(values) > _OVERLOAD, "is infinite or an overload; leave a lost reading empty")
    if column.kind != "reading":
        refuse_first(np.isnan(values), "should be a number; fill it in or remove the row")
    if column.choices:
        allowed = [int(each) for each in column.choices]
        refuse_first(~np.isin(values, allowed), f"should be {' or '.join(column.choices)}")
    elif column.kind == "whole":
        low, high = (0, 255) if column.dtype == "u1" else (-(2**53), 2**53)
        refuse_first(values % 1 != 0, "should be a whole number")
        refuse_first((values < low) | (values > high), f"should be from {low} to {high}")
    if (match.scale, match.zero) != (1, 0):
        values = values * match.scale + match.zero
    return pd.Series(values.astype(column.dtype, copy=False))


def _numbers(cells: pa.Array, match: Match, mark: str | None) -> np.ndarray:
    if mark == ".":
        try:
            return cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            pass
    if not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        cells = pa.array([plain(text) for text in cells.to_pylist()], pa.string())
    cells = pc.ascii_lower(pc.ascii_trim_whitespace(cells))
    if match.unit.isalpha() and pc.any(pc.ends_with(cells, match.unit)).as_py():
        cells = pc.replace_substring_regex(cells, rf"(\d) ?{match.unit}$", r"\1")
    if mark is None:
        refuse_first(
            pc.match_substring_regex(cells, f"^{AMBIGUOUS_NUMBER}$"),
            "could be a decimal fraction or thousands, and no other cell tells which; "
            "save the file without thousands separators, or with another number of decimals",
        )
    other = "." if mark == "," else ","
    grouped = pc.match_substring_regex(
        cells, rf"^[+-]?[1-9]\d{{0,2}}([{other} ']\d{{3}})+([{mark or '.'}]\d*)?$"
    )
    if pc.any(grouped).as_py():
        cells = pc.if_else(grouped, pc.replace_substring_regex(cells, f"[{other} ']", ""), cells)
    if mark == ",":
        refuse_first(
            pc.match_substring_regex(cells, r"^[+-]?\d*\.\d"),
            "has a decimal point where other cells have a decimal comma; use one of them",
        )
        cells = pc.replace_substring(cells, ",", ".")
    cells = pc.if_else(pc.is_in(cells, _MISSING), "nan", cells)
    refuse_first(pc.invert(pc.match_substring_regex(cells, _NUMBER)), "is not a number; correct it")
    return cells.cast(pa.float64()).to_numpy()


def _dates(cells: pa.Array) -> pd.Series:
    """Return times in UTC if the cells name a zone, else without one."""
    try:
        has_zone = parse_date(cells[0].as_py(), 0).tzinfo is not None
        return cells.cast(pa.timestamp("ns", "UTC" if has_zone else None)).to_pandas()
    except pa.ArrowInvalid:
        dates = [parse_date(text, index) for index, text in enumerate(cells.to_pylist())]
    refuse_first(
        np.array([(date.tzinfo is not None) != has_zone for date in dates]),
        "differs from the cells above in naming a time zone; give one everywhere or nowhere",
    )
    return pd.Series([date.astimezone(UTC) if has_zone else date for date in dates]).dt.as_unit(
        "ns"
    )


def parse_date(text: str, index: int) -> datetime:
    """Return the date in a cell of row `index`."""
    text = re.sub(r"\s*(UTC|GMT|Z)$", "Z", plain(text).upper())
    text = re.sub(r"^(\d{4})/(\d\d)/(\d\d)", r"\1-\2-\3", text)
    text = re.sub(r"^(\d\d)\.(\d\d)\.(\d{4})", r"\3-\2-\1", text)  # Dots mean the day is first.
    if named := re.match(_NAMED, text):
        day, month = named[1] or named[4], _MONTHS.index(named[2] or named[3]) + 1
        text = f"{named[5]}-{month:02}-{day:0>2}{text[named.end() :]}"
    text = re.sub(r" (?=\d:\d\d)", " 0", text)
    try:
        date = datetime.fromisoformat(re.sub(r" (?=[+-]\d\d)", "", text))
    except ValueError:
        date = datetime.min
    if not 1900 <= date.year < 2200:
        raise CellError(index, "is not an unambiguous date; write it as 2026-03-01T14:30:05.2Z")
    return date


def _clock_times(cells: pa.Array) -> pd.Series:
    texts = [plain(text) for text in cells.to_pylist()]
    refuse_first(np.array([not re.match(CLOCK, text) for text in texts]), "should read h:mm:ss")
    parts = np.array([text.replace(",", ".").split(":") for text in texts], float)
    return pd.Series(parts @ [3600.0, 60.0, 1.0])
