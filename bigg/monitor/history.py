"""The stored runs, kept open between refreshes, and their streams at any zoom."""

import math
import threading
import time
from functools import lru_cache

from bigg.core.errors import InputError
from bigg.core.thinning import Columns, thinned
from bigg.monitor.thinning import StreamSummary, around, joined
from bigg.store import Store
from bigg.store.runs import Run, find

_LISTED_S = 2.0  # For so long a list of the runs is used again, unless a snapshot says otherwise.
_KEPT_SUMMARIES = 60
_PLOTTED = {
    "frames": ("angle_rad",),
    "ticks": ("angle_rad", "torque_Nm", "v1_V", "v2_V"),
    "environment": None,
}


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
        rows = thinned(around(joined(parts), from_s, to_s), from_s, to_s, buckets)
        return {name: values[rows["time_s"] <= until_s] for name, values in rows.items()}


def _unless_changed(known: Run | None, listed: Run) -> Run:
    """Prefer the run that has read its journal already."""
    is_same = known and (known.uids, known.notes) == (listed.uids, listed.notes)
    return known if known and is_same else listed
