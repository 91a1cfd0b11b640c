"""Tables in delimited text, read in blocks so that their size does not matter; and their writer."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from bigg.analysis.files.cells import is_value
from bigg.analysis.files.columns import Column, Match
from bigg.analysis.files.grid import Block, Grid, Place
from bigg.analysis.files.layout import HEAD_LINES, Layout, find_layout, is_comment
from bigg.core.errors import InputError
from bigg.core.text import open_text

_BYTES_PER_ROW = 320  # Sets the limit on a file's size; our widest rows take about 230.
_MAX_LINE = 100_000
_BLOCK_CHARACTERS = 8_000_000


def protect(text: str) -> str:
    """Return `text` with the apostrophe that stops a spreadsheet from running it as a formula."""
    return f"'{text}" if re.match(r"\s*[=+\-@'＝＋－＠]|[\t\r\n]", text) else text


def write_table(path: Path, blocks: Iterable[pd.DataFrame]) -> None:
    """Write a table block by block, each float with the fewest digits that give it back."""
    with path.open("wb") as file:
        for block in blocks:
            if not file.tell():
                file.write(f"{','.join(block.columns)}\n".encode())
            arrays = {name: _for_saving(values) for name, values in block.items()}
            options = arrow_csv.WriteOptions(include_header=False)
            arrow_csv.write_csv(pa.table(arrays), file, options)


def _for_saving(values: pd.Series) -> pa.Array:
    if not pd.api.types.is_numeric_dtype(values):
        # A reader would take a file with control characters for a binary one.
        texts = (re.sub(r"[\x00-\x08\x0e-\x1f]", "\ufffd", text) for text in values)
        return pa.array(map(protect, texts), pa.string())
    return pa.array(values.to_numpy("u1" if values.dtype == bool else None), from_pandas=False)


def text_grid(path: Path, columns: Sequence[Column], max_rows: int) -> Grid:
    """Find the table in a text file."""
    limit_bytes = max_rows * _BYTES_PER_ROW
    with open_text(path, limit_bytes) as file:
        head = list(islice(iter(partial(_read_line, file, path), ""), HEAD_LINES))
    if not any(line.strip() for line in head):
        raise InputError(f"{path} is empty; it should hold a table.")
    layout = find_layout(Place(path), head, columns)
    return layout.grid(partial(_blocks, layout, limit_bytes))


def _read_line(file: TextIO, path: Path) -> str:
    line = file.readline(_MAX_LINE)
    if len(line) == _MAX_LINE:
        raise InputError(
            f"{path} has a line of over {_MAX_LINE} characters; a table has one line for each row."
        )
    return line


def _blocks(layout: Layout, limit_bytes: int, matches: Sequence[Match]) -> Iterator[Block]:
    path = layout.place.file
    with open_text(path, limit_bytes) as file:
        done = sum(1 for _ in islice(file, layout.skip))
        while True:
            text = file.read(_BLOCK_CHARACTERS) + _read_line(file, path)
            if cells := _split_regular(text, layout, matches):
                block = Block(done + 1 + np.arange(len(cells[0])), cells)
                done += len(block.rows)
            else:
                rows, done = _split_any(text, file, done, layout, matches)
                block = layout.block(rows, matches)
            for index in (match.index for match in matches if match.column.kind == "text"):
                block.cells[index] = pa.array(map(_unprotect, block.cells[index]), pa.string())
            yield block
            if len(text) < _BLOCK_CHARACTERS:
                return


def _unprotect(cell: pa.Scalar) -> str:
    text: str = cell.as_py()
    return text[1:] if protect(text[1:]) == text else text


def _split_regular(text: str, layout: Layout, matches: Sequence[Match]) -> dict[int, pa.Array]:
    """Split a block quickly, if each line is one whole row that begins with a number."""
    if layout.separator == " " or '"' in text:
        return {}
    wanted = {str(index): pa.string() for index in {0, *(match.index for match in matches)}}
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(text.encode()),
            arrow_csv.ReadOptions(column_names=[str(index) for index in range(layout.width)]),
            arrow_csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(include_columns=list(wanted), column_types=wanted),
        )
    except pa.ArrowInvalid:
        return {}
    if not pc.all(pc.match_substring_regex(table["0"], r"^ *[-+.,]?\d")).as_py():
        return {}
    cells = {int(name): table[name].combine_chunks() for name in wanted}
    return {i: pc.ascii_ltrim(column, " ") for i, column in cells.items()} if " " in text else cells


def _split_any(
    text: str, rest: TextIO, done: int, layout: Layout, matches: Sequence[Match]
) -> tuple[list[tuple[int, list[str]]], int]:
    """Return a block's numbered rows, and the last line read. A quote may run on into `rest`."""
    lines = io.StringIO(text, newline="").readlines()
    source, end, rows = chain(lines, rest), done + len(lines), []
    separators = re.compile(f"{re.escape(layout.separator)} *")
    messages = [match.index for match in matches if match.column.name == "message"]
    while done < end:
        line = next(source)
        done += 1
        if layout.separator == " ":
            line = line.replace("\t", " ").strip()
        if '"' not in line or is_comment(line):
            rows.append((done, separators.split(line.rstrip("\r\n").lstrip(" "))))
            continue
        more = chain([line], source)
        reader = csv.reader(more, delimiter=layout.separator, skipinitialspace=True)
        try:
            row = next(reader)
        except csv.Error:  # The cell grew beyond any reason.
            row = []
        others = [cell for index, cell in enumerate(row) if index not in messages]
        if reader.line_num > 1 and (not row or _hold_rows(others, layout)):
            raise InputError(
                f"{layout.place.at(done)}: a quotation mark opens here and takes in the rows "
                "below; close or remove it."
            )
        rows.append((done, row))
        done += reader.line_num - 1
    return rows, done


def _hold_rows(cells: list[str], layout: Layout) -> bool:
    """Tell whether a cell that spans lines holds what looks like further rows of the table."""
    rows = (line.split(layout.separator) for cell in cells for line in cell.splitlines()[1:])
    return any(len(row) >= layout.width and any(map(is_value, row)) for row in rows)
