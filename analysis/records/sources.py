"""A record's file as a table with headings: text, a workbook or LabVIEW's TDMS."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bigg.analysis.exchange import cells, delimited, doubts
from bigg.analysis.exchange.columns import MAX_ROWS, Match
from bigg.analysis.files.headings import words
from bigg.analysis.records.headings import names_angle
from bigg.analysis.records.text import find_headings, find_rows
from bigg.core.errors import InputError
from bigg.core.text import check_size, plain

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TDMS = b"TDSm"
_WAVEFORM = ("wf_increment", "wf_xunit_string", "wf_start_offset")
_MOST_WORKBOOK_BYTES = 100_000_000
_MOST_TDMS_BYTES = 16 * MAX_ROWS


@dataclass(frozen=True)
class Source:
    headings: list[str]
    """Blank if the file has none."""
    first_row: list[str]
    read: Callable[[list[Match]], pd.DataFrame]
    """Returns these columns. The index is the line of each row."""


def open_source(path: Path, columns: tuple[str, str] | None = None) -> Source:
    """Find the table in a file. Its contents tell its kind, whatever its name."""
    start = b""
    with suppress(OSError):  # The reader of text says what is wrong.
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(4)
    if start == _TDMS:
        tables = _tdms(path)
        fitting = [table for table in tables if names_angle(table.headings, columns)] or tables
        if len(fitting) > 1:
            doubts.doubt(f"{path} has channels at several rates; choose one with --columns.")
        return fitting[0]
    return _workbook(path) if start in _WORKBOOKS else _text(path)


def _text(path: Path) -> Source:
    head = delimited.read_head(path, MAX_ROWS)
    delimiter, width, skip = find_rows(path, head)
    headings, saved = find_headings(head[:skip], delimiter, width)

    def read(matches: list[Match]) -> pd.DataFrame:
        return delimited.read_rows(
            path, delimited.Layout(delimiter, saved, skip, matches), MAX_ROWS
        )

    first_row = [*delimited.split(head[skip], delimiter), *[""] * len(headings)]
    return Source(headings, [plain(cell) for cell in first_row], read)


def _workbook(path: Path) -> Source:
    """Return the sheet with the longest table."""
    from python_calamine import CalamineError, CalamineWorkbook

    check_size(path, path.stat().st_size, _MOST_WORKBOOK_BYTES)
    tables = []
    try:
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            sheets = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
            for name, sheet in sheets.items():
                rows = [[_cell_text(cell) for cell in row] for row in sheet.to_python()]
                head = ["\t".join(row) for row in rows[:1000]]
                if sum(sum(map(delimited.is_value, row)) > 1 for row in rows[:1000]) > 1:
                    tables.append((len(rows), name, 1 + (sheet.start or (0, 0))[0], head, rows))
    except CalamineError as error:
        raise InputError(f"Cannot read {path} as a workbook ({error}); save it as CSV.") from None
    if not tables:
        raise InputError(f"{path} has no sheet with two columns of numbers, for time and angle.")
    _, name, top, head, rows = max(tables, key=lambda each: each[0])
    if len(tables) > 1:
        doubts.doubt(f"{path}: reading the sheet {name}, the longest of {len(tables)} tables.")
    _, width, skip = find_rows(path, head, ("\t",))
    headings = find_headings(head[:skip], "\t", width)[0]

    def read(matches: list[Match]) -> pd.DataFrame:
        # Rows that have neither time nor reading hold only what stands beside the table.
        lines = [i for i in range(skip, len(rows)) if any(rows[i][x.index] for x in matches)]
        table = {}
        for match in matches:
            texts = pa.array([rows[i][match.index] for i in lines], pa.string())
            try:
                table[match.column.name] = cells.convert(
                    texts, match, cells.decimal_mark([texts]) or "."
                )
            except cells.CellError as error:
                raise InputError(
                    f"{path}, sheet {name}, row {top + lines[error.index]}: "
                    f"{texts[error.index].as_py()[:60]!r} in {match.heading} {error}."
                ) from None
        return pd.DataFrame(table).set_axis(np.add(lines, top))

    return Source(headings, rows[skip], read)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float):  # With an exponent, 1.234 cannot be taken for thousands.
        return f"{cell:.16e}"
    return " ".join(plain(str(cell)).split())


def _tdms(path: Path) -> list[Source]:
    """Return a table for each set of channels that share their times, the longest first."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError(
            f"{path} is a TDMS file; in the clone of bigg, run: pip install '.[tdms]'"
        ) from None

    check_size(path, path.stat().st_size, _MOST_TDMS_BYTES)
    try:
        file = TdmsFile.read(path)
        channels = [channel for group in file.groups() for channel in group.channels()]
        channels = [
            channel for channel in channels if channel.dtype.kind in "iufM" and len(channel)
        ]
    except Exception as error:  # The library raises whatever a damaged file happens to cause.
        raise InputError(f"Cannot read {path} as TDMS ({error}); it may be damaged.") from None
    if not channels:
        raise InputError(f"{path} has no channel with numbers.")
    is_cut = file.file_status.incomplete_final_segment
    if is_cut:
        doubts.doubt(f"{path} is truncated; only the readings before the cut are used.")
    has_times = any({"time", "timestamp"} & set(words(channel.name)[:1]) for channel in channels)
    by_times: dict[tuple[Any, ...], list[Any]] = {}
    for channel in sorted(channels, key=len, reverse=True):
        waveform = () if has_times else tuple(map(channel.properties.get, _WAVEFORM))
        by_times.setdefault(waveform, []).append(channel)
    return [
        _tdms_table(path, sorted(shared, key=channels.index), is_cut, *waveform[:3])
        for waveform, shared in by_times.items()
    ]


def _tdms_table(
    path: Path,
    channels: list[Any],
    is_cut: bool,
    step: float | None = None,
    unit: str | None = None,
    offset: float | None = None,
) -> Source:
    units = [channel.properties.get("unit_string") for channel in channels]
    headings = [f"{x.name} ({u})" if u else x.name for x, u in zip(channels, units, strict=True)]
    columns = [channel[:] for channel in channels]
    if step:
        headings.insert(0, f"time ({unit or 's'})")
        columns.insert(0, (offset or 0) + step * np.arange(max(map(len, columns))))

    def values(match: Match) -> pd.Series:
        column = columns[match.index]
        if column.dtype.kind == "M":
            return pd.Series(column)
        try:
            return cells.check_numbers(column.astype(float), match)
        except cells.CellError as error:
            raise InputError(
                f"{path}: value {error.index + 1} of {match.heading} {error}."
            ) from None

    def read(matches: list[Match]) -> pd.DataFrame:
        lengths = {len(columns[match.index]) for match in matches}
        if len(lengths) > 1 and not (step or is_cut):
            raise InputError(f"{path}: its times and readings differ in number; see --columns.")
        count = min(lengths)
        table = pd.DataFrame({match.column.name: values(match)[:count] for match in matches})
        return table.set_axis(np.arange(1, count + 1))

    return Source(headings, [str(column[0]) for column in columns], read)
