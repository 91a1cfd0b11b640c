"""A file's cells under their headings, whatever its format, and the table of values they give."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bigg.analysis.files import cells
from bigg.analysis.files.columns import Column, Match, match_columns
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError


@dataclass(frozen=True)
class Place:
    """Where a table came from."""

    file: Path
    row_word: str = "line"
    """What its rows are counted as, such as "sheet Data, row"."""

    def at(self, row: int) -> str:
        return f"{self.file}, {self.row_word} {row}"

    def refuse(self, is_bad: pd.Series, problem: str) -> None:
        """Refuse the first bad row, if there is one."""
        if is_bad.any():
            raise InputError(f"{self.at(is_bad.idxmax())}: {problem}.")

    def lost(self, readings: pd.Series) -> Iterator[Doubt]:
        """Say how many readings are missing, if any are."""
        if (is_lost := readings.isna()).any():
            yield Doubt(
                "readings_lost",
                f"{self.file}: {readings.name} is missing in {is_lost.sum()} row(s), from "
                f"{self.row_word} {is_lost.idxmax()}; they count as lost readings.",
            )


@dataclass(frozen=True, eq=False)
class Table:
    """The values of the columns that were asked for, in our units."""

    rows: pd.DataFrame
    """The index is each row's number in the file."""
    place: Place
    doubts: tuple[Doubt, ...]


class Block(NamedTuple):
    """Some rows of a file."""

    rows: np.ndarray
    """Their numbers in the file."""
    cells: dict[int, pa.Array]
    """By column: text, or else the numbers or dates of a binary file."""
    doubts: Sequence[Doubt] = ()


@dataclass(frozen=True)
class Grid:
    """A table that has been found in a file, and not yet read."""

    place: Place
    headings: list[str]
    """Joined with a row of units, if there is one. They are blank if the file has none."""
    blocks: Callable[[Sequence[Match]], Iterable[Block]]
    """Yields these columns, in at least one block."""
    first_rows: Sequence[list[str]] = ()
    header_row: int | None = None
    usual_mark: str | None = "."
    """The decimal mark, if no cell shows it."""
    doubts: tuple[Doubt, ...] = ()
    may_have_percent_cells: bool = False
    """Whether 0.005 under a heading with % could mean 0.5 %, as it may in a workbook."""

    def match(self, columns: Sequence[Column]) -> tuple[list[Match], list[Doubt]]:
        place = self.place.at(self.header_row) if self.header_row else str(self.place.file)
        return match_columns(self.headings, columns, place)

    def read_columns(self, columns: Sequence[Column], max_rows: int) -> Table:
        """Read those of `columns` that the headings name."""
        matches, doubts = self.match(columns)
        table = self.read(matches, max_rows)
        return replace(table, doubts=(*doubts, *table.doubts))

    def read(self, matches: Sequence[Match], max_rows: int) -> Table:
        """Read these columns, or refuse the first cell that cannot be used."""
        parts: list[pd.DataFrame] = []
        marks: dict[int, str] = {}
        worded: dict[Match, int] = {}  # The first row in which a channel holds no number.
        doubts = list(self.doubts)
        for block in self.blocks(matches):
            if sum(map(len, parts)) + len(block.rows) > max_rows:
                raise InputError(f"{self.place.file} has more than the limit of {max_rows} rows.")
            doubts += block.doubts
            worded = _blank_words(block, matches) | worded
            marks |= _shown_marks(block, [match for match in matches if match.index not in marks])
            columns = {match.column.name: self._values(block, match, marks) for match in matches}
            parts.append(pd.DataFrame(columns).set_axis(block.rows))
        parts = [part for part in parts if len(part)] or parts[:1]
        if odd := [part for part in parts if not part.dtypes.equals(parts[0].dtypes)]:
            place = self.place.at(odd[0].index[0])
            raise InputError(f"{place}: near here the times change their notation; use one.")
        rows = pd.concat(parts)
        for match, row in worded.items():
            if rows[match.column.name].isna().all():  # A column of remarks or dates.
                del rows[match.column.name]
            else:
                text = f"{match.heading} is not a number; such cells count as missing."
                doubts.append(Doubt("not_a_number", text).about(self.place.at(row)))
        return Table(rows, self.place, tuple(doubts))

    def _values(self, block: Block, match: Match, marks: dict[int, str]) -> pd.Series:
        column, shown = block.cells[match.index], set(marks.values())
        # A column that does not show its decimal mark goes by the others, or else by custom.
        mark = marks.get(match.index) or (min(shown) if len(shown) == 1 else None)
        if not shown and _is_text(column) and not pc.any(pc.match_substring(column, ",")).as_py():
            mark = self.usual_mark
        try:
            return cells.convert(column, match, mark)
        except cells.CellError as error:
            place, cell = self.place.at(block.rows[error.index]), str(column[error.index])
            raise InputError(f"{place}: {cell[:60]!r} in {match.heading} {error}.") from None


def _is_text(column: pa.Array) -> bool:
    return pa.types.is_string(column.type)


def _blank_words(block: Block, matches: Sequence[Match]) -> dict[Match, int]:
    """Empty the cells of channels that hold words, and return the first such row of each."""
    found = {}
    for match in matches:
        if match.column.kind == "channel" and _is_text(column := block.cells[match.index]):
            is_word = cells.words_in(column)
            if pc.any(is_word).as_py():
                found[match] = block.rows[pc.index(is_word, True).as_py()]
                block.cells[match.index] = pc.if_else(is_word, "", column)
    return found


def _shown_marks(block: Block, matches: Sequence[Match]) -> dict[int, str]:
    """Return the decimal mark of each column of numbers that shows it."""
    numeric = [match.index for match in matches if not match.column.is_text]
    marks = {i: cells.decimal_mark(block.cells[i]) for i in numeric if _is_text(block.cells[i])}
    return {index: mark for index, mark in marks.items() if mark}
