"""The stored runs, kept open between refreshes, and their streams at any zoom."""

import math
import threading
import time
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from bigg.core.errors import InputError
from bigg.core.streams import Flag
from bigg.core.thinning import Columns, extremes, thinned
from bigg.store import Store
from bigg.store.runs import Run, RunRecord, find

_LISTED_S = 2.0  # For so long a list of the runs is used again, unless a snapshot says otherwise.
_KEPT_SUMMARIES = 60
_PLOTTED = {
    "frames": ("angle_rad",),
    "ticks": ("angle_rad", "torque_Nm", "v1_V", "v2_V"),
    "environment": None,
}
_BLOCK_BYTES = 2**14  # Of stored rows, for which the summary keeps one minimum and one maximum.
_MOST_BLOCKS = 512  # That are read at once. A wider span is drawn from the summary.


class UnknownRun(InputError):
    """The address names no run of the store, or several."""


class History:
    def __init__(self, store: Store) -> None:
        self.store = store
        self._runs: list[Run] = []
        self._news: object = None
        self._listed_until_s = -math.inf
        self._summary = lru_cache(_KEPT_SUMMARIES)(
            lambda uid, stream: StreamSummary(stream, _PLOTTED[stream])
        )
        self._lock = threading.Lock()

    def expect_news(self, news: object) -> None:
        """List the runs again at the next request, if `news` differs from the last."""
        with self._lock:
            if news != self._news:
                self._news, self._listed_until_s = news, -math.inf

    def runs(self) -> list[Run]:
        """Return the store's runs, oldest first."""
        with self._lock:
            if time.monotonic() > self._listed_until_s:
                begun_s = time.monotonic()
                known = {run.uid: run for run in self._runs if run.status != "running"}
                self._runs = [_unless_changed(known.get(run.uid), run) for run in self.store.runs()]
                # However many runs there are, listing them takes a tenth of the time at most.
                rest_s = max(_LISTED_S, 10 * (time.monotonic() - begun_s))
                self._listed_until_s = time.monotonic() + rest_s
            return self._runs

    def find(self, name: str) -> Run:
        try:
            return self.store.find(find(self.runs(), name, self.store.location))
        except InputError as error:
            raise UnknownRun(str(error)) from None

    def trace(
        self, run: Run, stream: str, from_s: float, to_s: float, buckets: int, until_s: float
    ) -> Columns:
        """Return a span of a stream, through the whole chain, in about twice `buckets` points.

        Nothing is later than `until_s`, up to which a replay has come.
        """
        parts = [
            self._summary(record.start["uid"], stream).between(record, from_s, to_s)
            for record in run.records
        ]
        # Each run of the chain gives its nearest row, however far from the span that is.
        rows = thinned(_around(_joined(parts), from_s, to_s), from_s, to_s, buckets)
        return {name: values[rows["time_s"] <= until_s] for name, values in rows.items()}


def _unless_changed(known: Run | None, listed: Run) -> Run:
    """Prefer the run that has read its journal already."""
    is_same = known and (known.uids, known.notes) == (listed.uids, listed.notes)
    return known if known and is_same else listed


class StreamSummary:
    """The extremes of each block of one stream of one record. It grows as the stream does."""

    def __init__(self, stream: str, names: Sequence[str] | None = None) -> None:
        self._stream, self._names = stream, names
        self._block_rows = 0
        self._times_s = np.empty(0)  # Of each block's first row.
        self._extremes: Columns = {}  # Each block's minimum, then its maximum.
        self._growing = threading.Lock()

    def between(self, record: RunRecord, from_s: float, to_s: float) -> Columns:
        """Return the rows of a span and one more on each side; or of a wide one, their extremes."""
        if not (count := record.count_rows(self._stream)):
            return {}
        with self._growing:
            self._grow(record, count)
            times_s, summary, size = self._times_s, self._extremes, self._block_rows
        first = max(bisect_left(times_s, from_s) - 1, 0)
        last = bisect_right(times_s, to_s)
        parts = []
        if last - first > _MOST_BLOCKS:
            wide = {name: values[2 * first : 2 * last] for name, values in summary.items()}
            parts.append(wide | {"time_s": times_s[first:last].repeat(2)})
            first = last
        # One block more holds the row after the span, or the rows that fill no block yet.
        parts.append(self._read(record, first * size, min((last + 1) * size, count)))
        rows = _joined(parts)
        if not rows:
            return {}
        is_timed = np.isfinite(rows["time_s"])  # A damaged row has no time.
        rows = rows if is_timed.all() else {name: each[is_timed] for name, each in rows.items()}
        return _around(rows, from_s, to_s)

    def _read(self, record: RunRecord, start: int, stop: int) -> Columns:
        if start >= stop:
            return {}
        rows = record.check_rows(self._stream, start, stop).blanked()
        names = rows.dtype.names or ()
        wanted = [x for x in names if x == "time_s" or self._names is None or x in self._names]
        columns = {name: rows[name].astype(float) for name in wanted}
        if "valid" in names and not rows["valid"].all():
            columns["angle_rad"][~rows["valid"]] = np.nan
        if "flags" in names and "angle_rad" in columns:  # The filter's estimate stands in there.
            columns["angle_rad"][rows["flags"] & Flag.ANGLE_LOST.value != 0] = np.nan
        return columns

    def _grow(self, record: RunRecord, count: int) -> None:
        if not self._block_rows:
            row_bytes = record.check_rows(self._stream, 0, 1).blanked().itemsize
            self._block_rows = max(_BLOCK_BYTES // row_bytes, 2)
        size, times_s, parts = self._block_rows, [self._times_s], [self._extremes]
        for first in range(len(self._times_s), count // size, _MOST_BLOCKS):
            last = min(first + _MOST_BLOCKS, count // size)
            rows = self._read(record, first * size, last * size)
            starts = np.arange(last - first) * size
            times_s.append(np.fmin.reduceat(rows.pop("time_s"), starts))
            parts.append({name: extremes(values, starts) for name, values in rows.items()})
        if len(times_s) > 1:
            # A block that is damaged throughout takes the time of the one before it.
            self._times_s = np.fmax.accumulate(np.nan_to_num(np.concatenate(times_s), nan=-1e9))
            self._extremes = {
                name: np.concatenate([each[name] for each in parts if each]) for name in parts[-1]
            }


def _around(rows: Columns, from_s: float, to_s: float) -> Columns:
    """Return the rows of a span, and one more on each side."""
    time_s = rows.get("time_s", np.empty(0))
    start = max(int(time_s.searchsorted(from_s)) - 1, 0)
    stop = int(time_s.searchsorted(to_s, "right")) + 1
    return {name: values[start:stop] for name, values in rows.items()}


def _joined(parts: Sequence[Columns]) -> Columns:
    """Return the parts one after another, with NaN where one lacks a column."""
    parts = [part for part in parts if part]
    if len(parts) == 1:
        return parts[0]
    names = dict.fromkeys(name for part in parts for name in part)
    return {
        name: np.concatenate([x.get(name, np.full(len(x["time_s"]), np.nan)) for x in parts])
        for name in names
    }
