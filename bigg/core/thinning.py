"""Few enough points to draw. Minima and maxima keep the spikes."""

import math

import numpy as np

_GAP = 20  # Usual intervals between rows. A line is not drawn across a longer one.

Columns = dict[str, np.ndarray]
"""`time_s`, and values by name. NaN stands for a missing value, or a gap."""


def thinned(rows: Columns, from_s: float, to_s: float, buckets: int) -> Columns:
    """Return the rows as they are, if they are few; or else each bucket's minimum and maximum."""
    if not rows or len(time_s := rows["time_s"]) < 2:
        return rows
    width_s = (to_s - from_s) / buckets
    if len(time_s) > 2 * buckets:
        starts = np.unique(time_s.searchsorted(from_s + width_s * np.arange(buckets + 1)))
        starts = np.union1d([0], starts[starts < len(time_s)])
        first_s, last_s = time_s[starts], time_s[np.append(starts[1:], len(time_s)) - 1]
        rows = {name: extremes(values, starts) for name, values in rows.items()}
        # The two points need two times, even where a bucket holds only one.
        last_s = np.maximum(last_s, first_s + 1e-3 * width_s)
        rows["time_s"] = time_s = np.column_stack([first_s, last_s]).ravel()
    steps_s = np.diff(time_s)
    gaps = np.flatnonzero(steps_s > max(_GAP * np.median(steps_s), 4 * width_s)) + 1
    return {
        name: np.insert(values, gaps, time_s[gaps] - width_s if name == "time_s" else math.nan)
        for name, values in rows.items()
    }


def extremes(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Return the minimum and then the maximum of each stretch that begins at one of `starts`."""
    both = [np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    return np.column_stack(both).ravel()
