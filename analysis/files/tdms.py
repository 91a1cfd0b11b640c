"""The tables in a TDMS file of LabVIEW."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from bigg.analysis.files.columns import Match, words
from bigg.analysis.files.grid import Block, Grid, Place
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.core.text import check_size

_MOST_BYTES = 800_000_000
_WAVEFORM = ("wf_increment", "wf_xunit_string", "wf_start_offset")


def tdms_grids(path: Path) -> list[Grid]:
    """Return a table for each set of channels that share their times, the longest first."""
    try:
        from nptdms import TdmsFile
    except ImportError:
        raise InputError(
            f"{path} is a TDMS file; in the clone of bigg, run: pip install '.[tdms]'"
        ) from None

    check_size(path, path.stat().st_size, _MOST_BYTES)
    try:
        file = TdmsFile.read(path)
        every = [channel for group in file.groups() for channel in group.channels()]
        channels = [channel for channel in every if len(channel) and channel.dtype.kind in "iufM"]
    except Exception as error:  # The library raises whatever a damaged file happens to cause.
        raise InputError(f"Cannot read {path} as TDMS ({error}); it may be damaged.") from None
    if not channels:
        raise InputError(f"{path} has no channel with numbers.")
    has_times = any(words(channel.name)[:1] in [("time",), ("timestamp",)] for channel in channels)
    by_times: dict[tuple[Any, ...], list[Any]] = {}
    for channel in channels:
        waveform = tuple(None if has_times else channel.properties.get(key) for key in _WAVEFORM)
        by_times.setdefault(waveform, []).append(channel)
    is_cut = file.file_status.incomplete_final_segment
    longest_first = sorted(by_times, key=lambda waveform: -max(map(len, by_times[waveform])))
    return [_grid(path, by_times[waveform], waveform, is_cut) for waveform in longest_first]


def _grid(path: Path, channels: list[Any], waveform: tuple[Any, ...], is_cut: bool) -> Grid:
    headings, columns = [], [channel[:] for channel in channels]
    for channel in channels:
        unit = channel.properties.get("unit_string")
        headings.append(f"{channel.name} ({unit})" if unit else channel.name)
    step, step_unit, offset = waveform
    if step:
        headings.insert(0, f"time ({step_unit or 's'})")
        columns.insert(0, (offset or 0) + step * np.arange(max(map(len, columns))))

    def blocks(matches: Sequence[Match]) -> list[Block]:
        counts = {len(columns[match.index]) for match in matches}
        if len(counts) > 1 and not (step or is_cut):
            names = " and ".join(match.heading for match in matches)
            raise InputError(f"{path}: {names} differ in length; choose columns of one length.")
        cells = {match.index: pa.array(columns[match.index][: min(counts)]) for match in matches}
        return [Block(1 + np.arange(min(counts)), cells)]

    text = f"{path} is truncated; only the readings before the cut are used."
    doubts = (Doubt("file_truncated", text),) if is_cut else ()
    first_row = [str(column[0]) for column in columns]
    return Grid(Place(path, "value"), headings, blocks, [first_row], doubts=doubts)
