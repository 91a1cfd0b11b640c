"""The latest readings of a run, from the ends of its stream files. No instrument is asked."""

import math
from bisect import bisect_right
from pathlib import Path
from typing import Any

import numpy as np

from bigg.core import streams
from bigg.core.streamfile import map_rows

RECENT_S = 600.0
POINTS = 200  # Of a trace, however long the run.


def readings(folder: Path, until_s: float = math.inf) -> dict[str, Any]:
    """Return the last tick and environment row up to `until_s`, and a few traces, as plain data.

    It touches a bounded number of rows, so it costs the same on any day.
    """
    ticks = _rows_until(folder, "ticks", streams.TICKS, until_s)
    environment = _rows_until(folder, "environment", streams.ENVIRONMENT, until_s)
    if len(ticks):
        ticks = ticks[bisect_right(ticks["time_s"], ticks["time_s"][-1] - RECENT_S) :]
    return {
        "tick": _last(ticks, ("angle_rad", "setpoint_rad", "v1_V", "v2_V", "regime", "flags")),
        "environment": _last(environment, environment.dtype.names or ()),
        "angles": _trace(ticks, ("angle_rad",)),
        "temperatures": _trace(environment, ("disc_K", "carousel_K", "room_K")),
    }


def _rows_until(folder: Path, stream: str, dtype: np.dtype, until_s: float) -> np.ndarray:
    rows = map_rows(folder, stream, dtype)
    if until_s == math.inf:
        return rows
    return rows[: bisect_right(rows["time_s"], until_s)]  # searchsorted would copy the column.


def _last(rows: np.ndarray, names: tuple[str, ...]) -> dict[str, float | None]:
    return {name: values[-1] for name, values in _trace(rows[-1:], names).items()}


def _trace(rows: np.ndarray, names: tuple[str, ...]) -> dict[str, list[float | None]]:
    if not len(rows):
        return {}
    rows = rows[:: -math.ceil(len(rows) / POINTS)][::-1]
    return {
        name: [float(f"{x:.10g}") if math.isfinite(x) else None for x in rows[name].tolist()]
        for name in ("time_s", *names)
        if name in (rows.dtype.names or ())  # Imported data may lack columns.
    }
