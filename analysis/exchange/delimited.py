"""The one reader of delimited text, and its writer. A table's index is the line of each row."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from bigg.analysis.exchange import cells
from bigg.analysis.exchange.columns import (
    MAX_ROWS,
    UNITS,
    Column,
    Match,
    count_named,
    match_columns,
    unit_in,
)
from bigg.analysis.exchange.doubts import doubt
from bigg.analysis.files.headings import words
from bigg.core.errors import InputError
from bigg.core.text import open_text, plain

DELIMITERS = ("\t", ";", ",", "|", " ")
BYTES_PER_ROW = 320  # Sets the limit on a file's size; our widest rows take about 230.
_HEAD_LINES = 1000
_MAX_LINE = 100_000
_OPTIONAL = ("text", "channel")  # A row may end before cells of these kinds.
_BLOCK_CHARACTERS = 8_000_000
# A spreadsheet's #N/A, #VALUE! or #### is a broken cell, not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])|//|%\s)')


@dataclass(frozen=True)
class Layout:
    """How a file's rows are to be read."""

    delimiter: str
    headings: list[str]
    """As saved, to know them if they come again; blank if the file has none."""
    skip: int
    """Lines above the first row."""
    matches: list[Match]


def read_table(path: Path, columns: Sequence[Column], max_rows: int = MAX_ROWS) -> pd.DataFrame:
    """Read those of `columns` that the file has, wherever its header is."""
    return read_rows(path, find_header(path, read_head(path, max_rows), columns), max_rows)


def write_table(path: Path, blocks: Iterable[pd.DataFrame]) -> None:
    """Write a table block by block, each float with the fewest digits that give it back."""
    with path.open("wb") as file:
        for block in blocks:
            if not file.tell():
                file.write(f"{','.join(block.columns)}\n".encode())
            arrays = {name: _for_saving(values) for name, values in block.items()}
            arrow_csv.write_csv(
                pa.table(arrays), file, arrow_csv.WriteOptions(include_header=False)
            )


def _for_saving(values: pd.Series) -> pa.Array:
    if not pd.api.types.is_numeric_dtype(values):
        return pa.array([cells.protect(text) for text in values], pa.string())
    return pa.array(values.to_numpy("u1" if values.dtype == bool else None), from_pandas=False)


def read_head(path: Path, max_rows: int) -> list[str]:
    """Return a file's first lines."""
    with open_text(path, max_rows * BYTES_PER_ROW) as file:
        lines = list(islice(iter(lambda: _read_line(file, path), ""), _HEAD_LINES))
    if not any(line.strip() for line in lines):
        raise InputError(f"{path} is empty; it should hold a table.")
    return lines


def split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line, without the empty ones at its end."""
    row: list[str] = next(_reader([line], delimiter), [])
    while row and not row[-1].strip():
        row.pop()
    return row


def is_value(cell: str) -> bool:
    """Tell a number, date or time from a word."""
    text = re.sub(rf"(?<=\d) ?({'|'.join([*UNITS['s'], *UNITS['rad']])})$", "", plain(cell))
    number = r"[+-]?(\d{1,3}([ ']\d{3})+|\d|[.,]\d)[\d.,]*([eE][+-]?\d+)?$"
    return any(re.match(pattern, text) for pattern in (number, cells.DATE, cells.CLOCK))


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _read_line(file: TextIO, path: Path) -> str:
    line = file.readline(_MAX_LINE)
    if len(line) == _MAX_LINE:
        raise InputError(
            f"{path} has a line of over {_MAX_LINE} characters; a table has one line for each row."
        )
    return line


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def find_header(path: Path, head: list[str], columns: Sequence[Column]) -> Layout:
    """Return how to read `columns`, from the line of `head` that names most of them."""
    required = [column for column in columns if column.required]
    best: tuple[tuple[int, bool, bool, str, int], list[str]] = (0, False, False, "", 0), []
    for number, line in enumerate(head, 1):
        if not re.search("[a-df-z]", plain(line).lower()):
            continue
        for delimiter in DELIMITERS:
            row = split(line.lstrip("#% ") if is_comment(line) else line, delimiter)
            # Of equally good lines, a comment or a sentence that names the columns comes last.
            rank = (count_named(row, required), not is_comment(line), delimiter != " ")
            if len(row) > 1 and rank > best[0][:3]:
                best = (*rank, delimiter, number), row
        if best[0][:3] == (len(required), True, True):
            break
    if not best[0][0]:
        names = ", ".join(column.name for column in required)
        raise InputError(f"{path}, line 1: there is no header; add a row that names {names}.")
    (*_, delimiter, number), headings = best
    for above, line in enumerate(head[: number - 1], 1):
        row = split(line, delimiter)
        if len(row) == len(headings) and sum(map(is_value, row)) > 1 and is_value(row[0]):
            raise InputError(
                f"{path}, line {above}: this row of data is above the header, which is on line "
                f"{number}; move the header to the top."
            )
    named = headings
    units = split(head[number], delimiter) if number < len(head) else []
    if _is_units_row(headings, units, columns):
        named = _with_units(headings, units, columns, f"{path}, line {number + 1}")
    matches = match_columns(named, columns, f"{path}, line {number}")
    return Layout(delimiter, headings, number + (named is not headings), matches)


def _is_units_row(headings: list[str], row: list[str], columns: Sequence[Column]) -> bool:
    return not any(map(is_value, row)) and any(
        unit_in(heading, column) is not None and "".join(words(cell)) in UNITS.get(column.unit, {})
        for heading, cell in zip(headings, row, strict=False)
        for column in columns
    )


def _with_units(
    headings: list[str], units: list[str], columns: Sequence[Column], place: str
) -> list[str]:
    """Return the headings, completed by the row of units under them."""
    named = list(headings)
    for index, (heading, cell) in enumerate(zip(headings, units, strict=False)):
        for column in columns:
            stated, scales = unit_in(heading, column), UNITS.get(column.unit, {})
            if stated == "" and scales:
                named[index] = f"{heading} ({cell.strip(' ()[]')})"
            elif (
                stated in scales
                and words(cell)
                and scales.get("".join(words(cell))) != scales[stated]
            ):
                raise InputError(
                    f"{place}: the unit {cell!r} contradicts the heading {heading!r}; correct one."
                )
    return named


def read_rows(path: Path, layout: Layout, max_rows: int) -> pd.DataFrame:
    """Read the rows under the header. Only blank lines, comments and headers are passed over."""
    numeric = [each for each in layout.matches if each.column.kind not in ("text", "choice")]
    marks: dict[int, str | None] = {}
    tables, count = [], 0
    channels = [each for each in layout.matches if each.column.kind == "channel"]
    worded: dict[Match, int] = {}  # The first line on which a channel holds no number.
    with open_text(path, max_rows * BYTES_PER_ROW) as file:
        for lines, texts in _blocks(file, path, layout):
            count += len(lines)
            if count > max_rows:
                raise InputError(f"{path} has more than the limit of {max_rows} rows; split it.")
            for match in channels:
                texts[match.index] = cells.states_as_numbers(texts[match.index])
                if pc.any(is_word := cells.words_in(texts[match.index])).as_py():
                    worded.setdefault(match, lines[pc.index(is_word, True).as_py()])
                    texts[match.index] = pc.if_else(is_word, "", texts[match.index])
            for index in (each.index for each in numeric):
                marks[index] = marks.get(index) or cells.decimal_mark([texts[index]])
            # A column that does not show its decimal mark goes by the others, or by custom.
            shown = {mark for mark in marks.values() if mark}
            usual = None if shown or layout.delimiter == ";" else "."
            fallback = shown.pop() if len(shown) == 1 else usual
            table = {}
            for match in layout.matches:
                text, mark = texts[match.index], marks.get(match.index) or fallback
                if not any(marks.values()) and pc.any(pc.match_substring(text, ",")).as_py():
                    mark = None
                try:
                    table[match.column.name] = cells.convert(text, match, mark)
                except cells.CellError as error:
                    raise InputError(
                        f"{path}, line {lines[error.index]}: "
                        f"{text[error.index].as_py()[:60]!r} in {match.heading} {error}."
                    ) from None
            tables.append(pd.DataFrame(table).set_axis(lines))
            if len(lines) and not tables[-1].dtypes.equals(tables[0].dtypes):
                raise InputError(
                    f"{path}, near line {lines[0]}: the times change their notation; use one."
                )
    whole = pd.concat([table for table in tables if len(table)] or tables[:1])
    for match, line in worded.items():
        if match.column.name.startswith("switch_") and "mode" in whole:
            raise InputError(f"{path}, line {line}: {match.heading} should be a number, on or off.")
        if whole[match.column.name].isna().all():  # A column of remarks or dates.
            del whole[match.column.name]
        else:
            doubt(
                f"{path}, line {line}: {match.heading} is not a number; it counts as missing "
                "there, and in any such cell below."
            )
    return whole


def _blocks(file: TextIO, path: Path, layout: Layout) -> Iterator[tuple[np.ndarray, dict]]:
    """Yield at least one block of rows: their line numbers, and their cells by column."""
    done = sum(1 for _ in islice(file, layout.skip))
    while True:
        text = file.read(_BLOCK_CHARACTERS) + _read_line(file, path)
        if (texts := _split_regular(text, layout)) is not None:
            count = len(texts[0])
            yield np.arange(done + 1, done + count + 1), texts
        else:
            lines, texts, count = _split_any(text, file, done, path, layout)
            yield lines, texts
        done += count
        if len(text) < _BLOCK_CHARACTERS:
            return


def _split_regular(text: str, layout: Layout) -> dict[int, pa.Array] | None:
    """Split a block quickly, if each line is one whole row that begins with a number."""
    if layout.delimiter == " " or '"' in text:
        return None
    wanted = sorted({0, *(match.index for match in layout.matches)})
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=[str(n) for n in range(len(layout.headings))]),
            arrow_csv.ParseOptions(delimiter=layout.delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                include_columns=[str(n) for n in wanted],
                column_types={str(n): pa.string() for n in wanted},
            ),
        )
    except pa.ArrowInvalid:
        return None
    if not pc.all(pc.match_substring_regex(table["0"], r"^ *[-+.,]?\d")).as_py():
        return None
    texts = {n: table[str(n)].combine_chunks() for n in wanted}
    return {n: pc.ascii_ltrim(each, " ") for n, each in texts.items()} if " " in text else texts


def _split_any(
    text: str, rest: TextIO, done: int, path: Path, layout: Layout
) -> tuple[np.ndarray, dict[int, pa.Array], int]:
    """Split a block row by row. A quoted cell may run on into the `rest` of the file."""
    block = io.StringIO(text, newline="").readlines()
    source = chain(block, rest)
    width = len(layout.headings)
    needed = max(match.index for match in layout.matches if match.column.kind not in _OPTIONAL) + 1
    rows, lines, comments = [], [], []
    count = 0
    while count < len(block):
        line = next(source)
        count += 1
        number = done + count
        if is_comment(line):
            comments.append(number)
            continue
        if '"' not in line and layout.delimiter != " ":
            row = [cell.lstrip(" ") for cell in line.rstrip("\r\n").split(layout.delimiter)]
        else:
            reader = _reader(chain([line], source), layout.delimiter)
            try:
                row = next(reader, [])
            except csv.Error:
                row = []
            count += reader.line_num - 1
            if reader.line_num > 1 and (not row or _swallows_rows(row, layout)):
                raise InputError(
                    f"{path}, line {number}: a quotation mark opens here and takes in the rows "
                    "below; close or remove it."
                )
        if not "".join(row).strip(" \t\xa0\x1a-=`") or row[:width] == layout.headings:
            continue
        if len(row) < needed or "".join(row[width:]).strip():
            hint = "; decimal commas need semicolons between the cells" * (
                len(row) > width and layout.delimiter == ","
            )
            raise InputError(
                f"{path}, line {number}: {line.strip()[:60]!r} has {len(row)} cells where the "
                f"table has {width}{hint or '; correct or remove the row'}."
            )
        rows.append(row + [""] * (width - len(row)))
        lines.append(number)
    if comments:
        doubt(f"{path}: passed over {len(comments)} comment line(s), from line {comments[0]}.")
    texts = {m.index: pa.array([row[m.index] for row in rows], pa.string()) for m in layout.matches}
    return np.array(lines, int), texts, count


def _swallows_rows(row: list[str], layout: Layout) -> bool:
    """Tell whether a cell that spans lines holds what looks like further rows of the table."""
    read_as_text = {match.index for match in layout.matches if match.column.name == "message"}
    return any(
        line.count(layout.delimiter) >= len(layout.headings) - 1
        and any(map(is_value, line.split(layout.delimiter)))
        for index, cell in enumerate(row)
        if index not in read_as_text
        for line in cell.splitlines()[1:]
    )
