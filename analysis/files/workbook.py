"""The tables in a spreadsheet's sheets."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

from python_calamine import CalamineError, CalamineWorkbook

from bigg.analysis.files.columns import Column, Match
from bigg.analysis.files.grid import Block, Grid, Place
from bigg.analysis.files.layout import HEAD_LINES, find_layout
from bigg.core.errors import InputError
from bigg.core.text import check_size

_MOST_BYTES = 100_000_000


def workbook_grids(path: Path, columns: Sequence[Column]) -> list[Grid]:
    """Return each sheet that has a table, the longest first."""
    check_size(path, path.stat().st_size, _MOST_BYTES)
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in book.sheet_names
            }
    except CalamineError as error:
        raise InputError(f"Cannot read {path} as a workbook ({error}); save it as CSV.") from None
    grids, refusals = [], []
    for name in sorted(sheets, key=lambda name: -len(sheets[name])):
        try:
            grids.append(_grid(Place(path, f"sheet {name}, row"), sheets[name], columns))
        except InputError as refusal:
            refusals.append(refusal)
    if not grids:
        raise refusals[0]
    is_unclear = _may_have_percent_cells(path)
    return [replace(grid, may_have_percent_cells=is_unclear) for grid in grids]


def _may_have_percent_cells(path: Path) -> bool:
    """Tell whether a cell may hold 0.005 and show 0.5 %. calamine gives only what a cell holds."""
    try:
        with ZipFile(path) as book:
            styles = book.read("xl/styles.xml")
    except (BadZipFile, KeyError):  # It is no .xlsx, so its formats are not known.
        return True
    in_use = re.sub(rb"(?s)<cellStyleXfs.*</cellStyleXfs>", b"", styles)
    return bool(re.search(rb'numFmtId="(9|10)"|formatCode="[^"]*%', in_use))


def _grid(place: Place, sheet: list[list[Any]], columns: Sequence[Column]) -> Grid:
    rows = [[_cell_text(cell) for cell in row] for row in sheet]
    layout = find_layout(place, ["\t".join(row) for row in rows[:HEAD_LINES]], columns, "\t")

    def blocks(matches: Sequence[Match]) -> list[Block]:
        # Whatever stands beside the table is no part of it.
        inside = [
            (number, row[: layout.width])
            for number, row in enumerate(rows[layout.skip :], layout.skip + 1)
            if any(row[match.index] for match in matches)
        ]
        return [layout.block(inside, matches)]

    return layout.grid(blocks)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):  # With an exponent, 1.234 cannot be taken for thousands.
        return f"{cell:.0f}" if cell.is_integer() else f"{cell:.16e}"
    return " ".join(str(cell).split())
