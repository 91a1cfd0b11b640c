"""Where the table lies among a file's lines: its separator, its header and its first row."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from statistics import mode

import numpy as np
import pyarrow as pa

from bigg.analysis.files.cells import is_value
from bigg.analysis.files.columns import (
    KNOWN_UNITS,
    Column,
    Match,
    count_named,
    name_and_unit,
    words,
)
from bigg.analysis.files.grid import Block, Grid, Place
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.units import UNITS

HEAD_LINES = 1000
"""Among which the table must begin."""

_SEPARATORS = "\t;|, "  # Of two that fit equally well, the first is meant.
# A spreadsheet's #N/A, #VALUE! or #### is a broken cell, not a comment. MIN=0 is CASSY Lab's.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|//|%\s|(MIN|MAX|SCALE|DEC)=)')
_WORD = re.compile(r"(?<!\d)[^\W\d]|[°″′]")
_DAMAGED = re.compile(r"(?i)\d|^\W|^(nan?|n/a|inf|null|)$")
_FILLING = " \t\xa0\x1a-=`"  # Of an empty row, or of a ruled line.


@dataclass(frozen=True)
class Layout:
    """How a file's rows are to be read."""

    place: Place
    separator: str
    width: int
    header: dict[int, list[str]]
    """The names, and any units below them, as saved and by their line's number."""
    skip: int
    """Lines above the first row."""
    first_rows: list[list[str]]

    def grid(self, blocks: Callable[[Sequence[Match]], Iterable[Block]]) -> Grid:
        rows: list[list[str]] = [*self.header.values(), [], []]
        names, units = rows[:2]
        pairs = zip_longest(range(self.width), names, units[: self.width], fillvalue="")
        headings = [self._with_unit(name, unit) for _, name, unit in pairs]
        mark = None if self.separator == ";" else "."
        header_row = min(self.header, default=None)
        return Grid(self.place, headings, blocks, self.first_rows, header_row, mark)

    def _with_unit(self, name: str, cell: str) -> str:
        name, unit = name.strip(), cell.strip("()[] -")
        stated = name_and_unit(name, KNOWN_UNITS)[1].lower()
        for scales in UNITS.values():
            if stated in scales and _spelling(unit) in scales:
                if scales[stated] == scales[_spelling(unit)]:
                    return name
                place = self.place.at(max(self.header))
                raise InputError(f"{place}: the unit {unit!r} contradicts {name!r}; correct one.")
        return f"{name} ({unit})" if unit and words(name)[-1:] != words(unit) else name

    def block(self, rows: Iterable[tuple[int, list[str]]], matches: Sequence[Match]) -> Block:
        """Return numbered rows by column, less those that are empty, comments or the header."""
        indices = [match.index for match in matches]
        # A row may end before its remarks and channels.
        needed = (m.index for m in matches if m.column.kind not in ("text", "channel"))
        least = max(needed, default=0) + 1
        kept, comments, header = {}, [], list(self.header.values())
        for number, row in rows:
            line = self.separator.join(row)
            if is_comment(line):
                comments.append(number)
            elif "".join(row).strip(_FILLING) and not any(row[: len(x)] == x for x in header):
                if len(row) < least or "".join(row[self.width :]).strip():
                    raise InputError(f"{self.place.at(number)}: {self._misfit(line, len(row))}.")
                kept[number] = row + [""] * (self.width - len(row))
        doubts = []
        if comments:
            text = f"passed over {len(comments)} comment line(s), from line {comments[0]}."
            doubts.append(Doubt("comments_skipped", text).about(str(self.place.file)))
        columns = {i: pa.array([row[i] for row in kept.values()], pa.string()) for i in indices}
        return Block(np.array(list(kept), int), columns, doubts)

    def _misfit(self, line: str, count: int) -> str:
        problem = f"{line[:60]!r} has {count} cells where the table has {self.width}"
        if count > self.width and self.separator == ",":
            return f"{problem}; decimal commas need semicolons between the cells"
        return f"{problem}; correct or remove the row"


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line, without the empty ones at its end."""
    line = line.replace("\t", " ").strip() if separator == " " else line
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return row[: max((count for count, cell in enumerate(row, 1) if cell.strip()), default=0)]


def find_layout(
    place: Place, head: list[str], columns: Sequence[Column], separators: str = _SEPARATORS
) -> Layout:
    """Return the layout under which a line names most of `columns`, and most rows hold numbers.

    If no column is required, the header is whatever heads the first row of numbers.
    """
    required = [column for column in columns if column.required]
    guesses = [_Guess(head, separator, required) for separator in separators]
    best = max(guesses, key=lambda guess: guess.merit)
    if required and not best.named:
        names = ", ".join(column.name for column in required)
        raise InputError(f"{place.at(1)}: no header names the columns {names}; add or rename them.")
    if not (required or best.numeric):
        raise InputError(
            f"{place.file} has no rows with two numbers; it should hold a table, with each time "
            "as a number, as h:mm:ss on a 24-hour clock, or as a date."
        )
    return best.layout(place)


class _Guess:
    """What a file's first lines hold, if this is their separator. Lines count from 1."""

    def __init__(self, head: list[str], separator: str, required: Sequence[Column]) -> None:
        self.separator = separator
        self.lines = {n: line for n, line in enumerate(head, 1) if line.strip(f"{_FILLING},;|\r\n")}
        self.rows = {n: self._row(line) for n, line in self.lines.items()}
        self.values = {n: tuple(map(is_value, row)) for n, row in self.rows.items()}
        self.numeric = [flags for flags in self.values.values() if sum(flags) > 1]
        self.usual = mode(self.numeric) if self.numeric else ()
        worded = [n for n, line in self.lines.items() if _WORD.search(line)]
        self.titles = {n: self._titles(self.lines[n]) for n in worded if sum(self.values[n]) < 2}
        counts = {n: count_named(row, required) for n, row in self.titles.items() if len(row) > 1}
        self.named = max(counts.values(), default=0)
        naming = [n for n, count in counts.items() if count and count == self.named]
        # Of equally good lines, a comment that names the columns comes last.
        self.naming = min(naming, key=lambda n: is_comment(self.lines[n]), default=None)
        width = len(self.titles[self.naming]) if self.naming else None
        as_wide = sum(len(flags) == width and any(flags) for flags in self.values.values())
        # Spaces find more words and numbers in cells of text, such as `6.674 30(15)`.
        widths = {len(row) for n, row in self.rows.items() if row and n > (self.naming or 0)}
        is_of_text = all(column.kind == "text" for column in required)
        is_even = is_of_text and separator != " " and widths == {width}
        # Commas also split `0,5 1,5` into rows with two numbers, but leave a cell that is none.
        self.merit = is_even, self.named, as_wide, len(self.numeric), sum(map(all, self.numeric))

    def _row(self, line: str) -> list[str]:
        if is_comment(line) or (self.separator == " " and re.search(r'^[^"]*[,;|]\s', line)):
            return []
        return split(line, self.separator)

    def _titles(self, line: str) -> list[str]:
        """Split a line that may be the header. If typed by hand, it may have another separator."""
        text = re.sub(r"(?i)^(columns?|fields|names) *: *", "", line.lstrip("#%/ "))
        if text.startswith("DEF="):  # CASSY Lab's, such as "Zeit" t / s.
            text = text.removeprefix("DEF=").replace('"', "")
        by_spaces = split(re.sub(r"\s+(?=[(\[/])|(?<=/)\s+", "", text), " ")  # Keeps `t (s)` whole.
        rows = [by_spaces if self.separator == " " else split(text, self.separator)]
        if self.separator == " " or is_comment(line):
            rows += [split(text, "\t"), split(text, ","), re.split(r"\s{2,}", text.strip())]
            rows.append(by_spaces)
        return next((row for row in rows if len(row) == len(self.usual)), rows[0])

    def _first_numeric(self) -> int:
        """Return the line on which the numbers begin. A damaged row there is not a title."""
        leading = np.flatnonzero(self.usual)[:2]
        first = min(n for n, flags in self.values.items() if {*leading} <= {*np.flatnonzero(flags)})
        while any(self.values.get(first - 1, ())) and _DAMAGED.search(self.rows[first - 1][0]):
            first -= 1
        return first

    def _above(self, first: int) -> int | None:
        """Return the nearest line above `first` with a word for each column of numbers."""
        least = np.flatnonzero(self.usual)[-1] + 1
        wide = {n: row for n, row in self.titles.items() if len(row) >= least}
        fitting = [n for n, row in wide.items() if n < first and not any(map(is_value, row))]
        if len(fitting) > 1 and self._units_below(fitting[-2]) == fitting[-1]:
            return fitting[-2]
        return max(fitting, default=None)

    def _units_below(self, header: int) -> int | None:
        below = min((n for n in self.lines if n > header), default=0)
        row = self.titles.get(below, [])
        has_unit = any(_spelling(cell) in KNOWN_UNITS for cell in row)
        return below if has_unit and not any(map(is_value, row)) else None

    def layout(self, place: Place) -> Layout:
        first = self._first_numeric() if self.numeric else HEAD_LINES
        names = self.naming or self._above(first)
        rows = [row for n, row in self.rows.items() if n >= first]
        if names is None:
            return Layout(place, self.separator, len(self.usual), {}, first - 1, rows)
        header = {n: self.titles[n] for n in (names, self._units_below(names)) if n}
        width = len(header[names])
        if first < names and len(self.rows[first]) == width:
            raise InputError(
                f"{place.at(first)}: this row of data is above the header, which is on line "
                f"{names}; move the header to the top."
            )
        if self.separator != "," and not any(self.usual[width:]):  # Remarks need no heading.
            width = max(width, len(self.usual))
        skip = max(header) if self.named else first - 1
        return Layout(place, self.separator, width, header, skip, rows)


def _spelling(unit: str) -> str:
    return " ".join(words(unit))
