"""A stored run as the flat tables of the analysis."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from bigg.analysis.reduction.changed_settings import noting_changes
from bigg.analysis.reduction.run_data import RunData, empty_table
from bigg.core import streams
from bigg.core.config import Config
from bigg.core.config.model import ANALYSIS_TABLES
from bigg.core.doubts import Doubt
from bigg.core.errors import InputError
from bigg.store import damage
from bigg.store.runs import DWELL_KEYS, START_LOST, Damage, Run
from bigg.store.timeline import log_rows

logger = logging.getLogger(__name__)


def load(run: Run) -> RunData:
    """Return every sound row of every run in the chain, and a doubt for each damaged file."""
    found = damage.in_documents(run)
    config = recorded_config(run)
    dtypes = streams.file_streams(config.burst.samples)
    dwells = _dwells(run)  # Before the ticks: while a run writes, those must cover these.
    log = log_rows(run)
    ticks, bridge, environment = (
        _table(run, stream, dtypes[stream], found) for stream in ("ticks", "bridge", "environment")
    )
    curve_doubts = config.analysis.angle_curve.doubts_since(run.start["time"])
    data = RunData(
        uid=run.uid,
        config=config,
        dwells=dwells,
        ticks=ticks,
        bridge=bridge,
        environment=environment,
        log=_events(log, streams.LOG_COLUMNS),
        metadata={**run.latest_start, "uids": all_uids(run), "status": run.status},
        read_rows=partial(_rows, run, dtypes),
        doubts=(*_doubts_at_import(run), *damage.doubts(found), *curve_doubts),
        notes=run.notes,
        tables=_other_tables(run),
    )
    if len(run.records) == 1:
        return data
    as_begun = replace(data, config=_config_in(run.start))
    return replace(data, metadata=noting_changes(as_begun, config))


def all_uids(run: Run) -> list[str]:
    """Return the chain's uids, and those of an import's original, which is not independent."""
    return [*run.uids, *run.start.get("imported", {}).get("uids", [])]


def recorded_config(run: Run) -> Config:
    """Return the settings with which a run began, and those of the analysis as last resumed."""
    if START_LOST in run.start:
        raise InputError(damage.in_words(damage.in_documents(run)))
    begun = _config_in(run.start)
    if len(run.records) == 1:
        return begun
    latest = _config_in(run.records[-1].start)
    tables = {name: getattr(latest, name) for name in ANALYSIS_TABLES}
    # Only the first run holds the rows of the curve. A later one has just the name of a file.
    curve = {"angle_curve": begun.analysis.angle_curve}
    return begun.model_copy(update=tables | {"analysis": latest.analysis.model_copy(update=curve)})


def _config_in(start: dict[str, Any]) -> Config:
    try:
        config = Config.model_validate(start.get("config", {}))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"run {start['uid'][:8]} was recorded with a setting that this bigg cannot use "
            f"({'.'.join(map(str, first['loc']))}: {first['msg']}); "
            "read it with the version that recorded it"
        ) from None
    return config.as_meant_in(start.get("format_version", 1))


def _doubts_at_import(run: Run) -> list[Doubt]:
    imported = run.start.get("imported", {})
    if "doubts" in imported:
        return [Doubt(**doubt) for doubt in imported["doubts"]]
    return [Doubt("imported", text) for text in imported.get("warnings", [])]  # Formats 1 and 2.


def _events(rows: list[dict], usual: tuple[str, ...]) -> pd.DataFrame:
    """Return a table with the `usual` columns first: a server keeps no order of keys."""
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=usual)
    return table[list(dict.fromkeys([*(name for name in usual if name in table), *table]))]


def _dwells(run: Run) -> pd.DataFrame:
    rows = [
        {"restart": restart, **event}  # Imported data brings its own.
        for restart, record in enumerate(run.records)
        for event in record.events("primary")
        if event.keys() >= DWELL_KEYS  # A count or a scan has no dwells.
    ]
    return _events(rows, (*streams.PRIMARY_COLUMNS, "restart"))


def _other_tables(run: Run) -> dict[str, pd.DataFrame]:
    """Return the streams of events that have no place of their own, each row with its time."""
    placed = ("log", "primary") if run.is_campaign else ("log",)
    rows: dict[str, list[dict]] = {}
    for record in run.records:
        for stream in record.descriptors:
            if stream not in placed and record.count_events(stream):
                events = record.event_documents(stream)
                rows.setdefault(stream, []).extend(
                    {"utc_s": e["time"], **e["data"]} for e in events
                )
    return {stream: pd.DataFrame(each) for stream, each in rows.items()}


def _table(run: Run, stream: str, dtype: np.dtype, found: list[Damage]) -> pd.DataFrame:
    """Return a file stream, filled block by block so that it is never in memory twice."""
    counts = [record.count_rows(stream) for record in run.records]
    columns: dict[str, np.ndarray] = {}
    filled = 0
    for record, count in zip(run.records, counts, strict=True):
        room = filled + count  # A run that is being written may have more rows by now.
        for block in record.sound_blocks(stream, found):
            block = block[: room - filled]
            for name in block.dtype.names or ():
                if name not in columns:  # A channel may be missing from some runs of a chain.
                    kind = block.dtype[name]
                    columns[name] = np.full(sum(counts), np.nan if kind.kind == "f" else 0, kind)
                columns[name][filled : filled + len(block)] = block[name]
            filled += len(block)
    columns = {name: values[:filled] for name, values in columns.items()}
    return pd.DataFrame(columns, copy=False) if columns else empty_table(dtype)


def _rows(run: Run, dtypes: dict[str, np.dtype], stream: str, which: slice) -> np.ndarray:
    """Return rows of a stream, numbered through the whole chain. Damaged ones are blank."""
    counts = [record.count_rows(stream) for record in run.records]
    wanted = range(sum(counts))[which]
    ascending = wanted if wanted.step > 0 else wanted[::-1]
    rows: np.ndarray | None = None
    filled = first = frames = 0
    for record, count in zip(run.records, counts, strict=True):
        while filled < len(wanted) and (start := ascending[filled] - first) < count:
            # At most 16 MB at a time, however wide the rows and the steps between them.
            span = max(2**24 // dtypes[stream].itemsize, 1)
            stop = min(start + span, count, ascending[-1] - first + 1)
            checked = record.check_rows(stream, start, stop)
            if checked.is_damaged.any():
                logger.warning(
                    f"Run {record.uid[:8]} has damaged {stream}, which are left out; "
                    "`bigg runs --check` says where."
                )
            block = checked.blanked()[:: ascending.step]
            if stream == "commands":
                block["frame"] += frames
            rows = np.empty(len(wanted), block.dtype) if rows is None else rows
            rows[filled : filled + len(block)] = block
            filled += len(block)
        first += count
        frames += record.count_rows("frames") if stream == "commands" else 0
    if rows is None:
        return np.empty(0, dtypes[stream])
    return rows if wanted.step > 0 else rows[::-1]
