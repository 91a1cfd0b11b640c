"""Reading a table from any file: text, a workbook or TDMS. Its contents tell which it is."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from bigg.analysis.files.columns import Column
from bigg.analysis.files.delimited import text_grid
from bigg.analysis.files.grid import Grid, Table
from bigg.analysis.files.tdms import tdms_grids
from bigg.analysis.files.workbook import workbook_grids
from bigg.core.doubts import Doubt

MAX_ROWS = 50_000_000
"""347 days of ticks."""

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TDMS = b"TDSm"


def read_table(path: Path, columns: Sequence[Column], max_rows: int = MAX_ROWS) -> Table:
    """Read those of `columns` that a file has, wherever its header is, and in whatever units."""
    return open_grid(path, columns, max_rows).read_columns(columns, max_rows)


def open_grid(
    path: Path,
    columns: Sequence[Column] = (),
    max_rows: int = MAX_ROWS,
    suits: Callable[[list[str]], bool] = bool,
) -> Grid:
    """Find the table with `columns`, or without any, the first table of numbers.

    Of several sheets or rates, it is the longest among those whose headings it `suits`.
    """
    start = b""
    with suppress(OSError):  # The reader of text says what is wrong.
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(4)
    if start not in (*_WORKBOOKS, _TDMS):
        return text_grid(path, columns, max_rows)
    grids = tdms_grids(path) if start == _TDMS else workbook_grids(path, columns)
    grid, *others = [grid for grid in grids if suits(grid.headings)] or grids
    if not others:
        return grid
    text = f"{path} has {1 + len(others)} tables, and the longest is read: {grid.headings}."
    doubt = Doubt("several_tables", text, "If another is meant, save it by itself.")
    return replace(grid, doubts=(*grid.doubts, doubt))
