"""The store as a `databroker.Broker`."""

import logging
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from databroker.v1 import Broker, Header

from bigg.store import damage
from bigg.store.catalog.catalog import Catalog
from bigg.store.runs import BENCH_UID, RunRecord, file_columns
from bigg.store.store import Store

log = logging.getLogger(__name__)


def open_store(location: str | os.PathLike[str] | None = None) -> Broker:
    """Open a store for reading, as a `databroker.Broker`. Runs may be written to it meanwhile.

    Parameters
    ----------
    location
        A folder, or the URL of a server. The default is $BIGG_STORE, else ./bigg-data.

    Examples
    --------
    >>> from bigg import Session
    >>> from bluesky.plans import count
    >>> with Session(store="lab") as session:
    ...     _ = session.RE(count([session.bench.thermometers], 3))
    >>> db = open_store("lab")
    >>> db[-1].start["plan_name"], len(db[-1].table())
    ('count', 3)
    """
    return StoreBroker(Store(location))


class StoreBroker(Broker):
    """A Broker that sees each run as it is at that moment, and whose tables hold the stream files.

    Its entries are bluesky runs: a resumed campaign has several, which `load_run` joins.
    """

    def __init__(self, store: Store) -> None:
        store.runs()  # Says what is wrong with a store, before Tiled meets it.
        self.store = store
        self._source = Catalog(store.place)
        self._told: set[str] = set()
        self._is_open = False  # The Broker looks at `v2` as it opens, and needs no run for that.
        super().__init__(self._source.client)
        self._is_open = True

    @contextmanager
    def _current(self, uids: Collection[str] | None = ()) -> Iterator[None]:
        with self._source.current(uids) as problems:
            for problem in set(problems) - self._told:
                log.warning("%s", problem)
            self._told.update(problems)
            yield

    @property
    def v2(self) -> Any:
        with self._current(None if self._is_open else ()):
            return self._catalog

    def __getitem__(self, key: Any) -> Any:
        with self._current():
            if isinstance(key, int) and key < 0:
                if len(uids := self._in_order()) < -key:
                    raise IndexError(f"the store {self.store.location} has {len(uids)} runs")
                key = uids[key]
            found = super().__getitem__(key)
        return self._whole(found) if isinstance(found, list) else self._whole([found])[0]

    def __call__(self, text_search: str | None = None, **kwargs: Any) -> list[Header]:
        with self._current():
            found = list(super().__call__(text_search, **kwargs))
        return self._whole([header for header in found if header.start["uid"] != BENCH_UID])

    def _whole(self, headers: list[Header]) -> list[Header]:
        """Return the headers again, once the catalog holds all that their runs do."""
        uids = [header.start["uid"] for header in headers]
        with self._current(uids):
            return [Header(self._catalog[uid], self) for uid in uids]

    def _in_order(self) -> list[str]:
        """Return the catalog's uids, with ours in the order in which they were stored."""
        held = [uid for uid in self._catalog if uid != BENCH_UID]
        rank = {record.uid: i for i, record in enumerate(self.store.records())}
        ours = iter(sorted(rank.keys() & held, key=rank.__getitem__))
        return [next(ours) if uid in rank else uid for uid in held]

    def get_table(
        self, headers: Any, stream_name: str = "primary", fields: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Return a stream's table. One from a file has `time_s`, in place of an event's `time`."""
        records = {record.uid: record for record in self.store.records()}
        tables = []
        for header in headers if isinstance(headers, list | tuple) else [headers]:
            record = records.get(uid := header.start["uid"])
            if record and not options.get("fill"):
                tables.append(_table(record, stream_name, fields, options))
            else:  # Only Tiled can read another program's runs, or a detector's own files.
                with self._current([uid]):
                    tables.append(super().get_table([header], stream_name, fields, **options))
        return pd.concat(tables) if tables else pd.DataFrame()

    def __repr__(self) -> str:
        return f"<Broker on {self.store.location}>"


def _table(record: RunRecord, stream: str, fields: Any, options: dict[str, Any]) -> pd.DataFrame:
    if stream not in record.descriptors:
        if stream != "primary":
            raise KeyError(f"no stream {stream!r}; this run has {', '.join(record.descriptors)}")
        return pd.DataFrame(columns=fields or []).rename_axis("seq_num")
    descriptor = record.descriptors[stream][0]
    keys = descriptor["data_keys"]
    if unknown := [name for name in fields or () if name not in keys and name != "time"]:
        raise KeyError(f"no field {unknown[0]!r} in {stream}; it has {', '.join(keys)}")
    names = [name for name in keys if not fields or name in fields]
    columns: dict[str, Any]
    found = list(record.damage)
    if file_columns(descriptor):
        blocks = list(record.sound_blocks(stream, found))
        rows = np.concatenate(blocks) if blocks else np.empty(0, [(name, float) for name in names])
        index = pd.RangeIndex(1, len(rows) + 1)
        columns = {name: list(rows[name]) if rows[name].ndim > 1 else rows[name] for name in names}
    else:
        events = record.event_documents(stream)
        index = pd.Index([event["seq_num"] for event in events], int)
        columns = {"time": [event["time"] for event in events]}
        if options.get("convert_times", True) or options.get("localize_times", True):
            columns["time"] = pd.to_datetime(columns["time"], unit="s")
        for name in (name for name in names if "external" not in keys[name]):
            columns[name] = [_cell(event["data"].get(name)) for event in events]
    for doubt in damage.doubts(found):
        log.warning("%s", doubt)
    return pd.DataFrame(columns, index.rename("seq_num"))


def _cell(value: Any) -> Any:
    """Return a reading as the device gave it: JSON holds an array as a list."""
    try:
        return np.array(value) if isinstance(value, list) else value
    except ValueError:  # Its rows differ in length.
        return value
