"""The latest readings of a run, from the ends of its stream files. No instrument is asked."""

import math
from bisect import bisect_right
from pathlib import Path
from typing import Any

import numpy as np

from bigg.core import streams
from bigg.core.streamfile import map_rows


def readings(folder: Path, until_s: float = math.inf) -> dict[str, Any]:
    """Return the last tick and environment row up to `until_s`, as plain data.

    It touches a bounded number of rows, so it costs the same on any day.
    """
    ticks = _rows_until(folder, "ticks", streams.TICKS, until_s)
    environment = _rows_until(folder, "environment", streams.ENVIRONMENT, until_s)
    return {
        "tick": _last(ticks, ("angle_rad", "setpoint_rad", "v1_V", "v2_V", "regime", "flags")),
        "environment": _last(environment, environment.dtype.names or ()),
    }


def _rows_until(folder: Path, stream: str, dtype: np.dtype, until_s: float) -> np.ndarray:
    rows = map_rows(folder, stream, dtype)
    if until_s == math.inf:
        return rows
    return rows[: bisect_right(rows["time_s"], until_s)]  # searchsorted would copy the column.


def _last(rows: np.ndarray, names: tuple[str, ...]) -> dict[str, float | None]:
    there = (rows.dtype.names or ()) if len(rows) else ()  # Imported data may lack columns.
    values = {name: float(rows[name][-1]) for name in ("time_s", *names) if name in there}
    return {name: x if math.isfinite(x) else None for name, x in values.items()}
