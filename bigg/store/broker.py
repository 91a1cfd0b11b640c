"""The store as a `databroker.Broker`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import pandas as pd
from databroker.v1 import Broker, Header

from bigg.store.catalog import Catalog
from bigg.store.mirror import child
from bigg.store.record import file_columns
from bigg.store.store import Store

log = logging.getLogger(__name__)


class StoreBroker(Broker):
    """A Broker that sees each run as it is at that moment, and whose tables hold the stream files.

    Its entries are bluesky runs: a resumed campaign has several, which `load_run` joins.
    """

    def __init__(self, store: Store) -> None:
        store.runs()  # Says what is wrong with a store, before Tiled meets it.
        self.store = store
        self._source = Catalog(store)
        self._told: set[str] = set()
        super().__init__(self._source.client)

    @contextmanager
    def _current(self) -> Iterator[None]:
        with self._source.current() as problems:
            for problem in set(problems) - self._told:
                log.warning("%s", problem)
            self._told.update(problems)
            yield

    @property
    def v2(self) -> Any:
        with self._current():
            return self._catalog

    def __getitem__(self, key: Any) -> Any:
        with self._current():
            if isinstance(key, int) and key < 0 and len(self._catalog) < -key:
                raise IndexError(f"the store {self.store.location} has {len(self._catalog)} runs")
            return super().__getitem__(key)

    def __call__(self, text_search: str | None = None, **kwargs: Any) -> list[Header]:
        with self._current():
            uids = [header.start["uid"] for header in super().__call__(text_search, **kwargs)]
        return [self[uid] for uid in uids]

    def get_table(
        self, headers: Any, stream_name: str = "primary", fields: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Return a stream's table. One from a file has `time_s`, in place of an event's `time`."""
        headers = headers if isinstance(headers, list | tuple) else [headers]
        with self._current():
            tables = [self._table(each, stream_name, fields, options) for each in headers]
        return pd.concat(tables) if tables else pd.DataFrame()

    def _table(self, header: Header, stream: str, fields: Any, options: Any) -> pd.DataFrame:
        run = child(self._catalog, header.start["uid"])  # Afresh: it may have new streams.
        node = child(run, stream)
        if node is None and stream != "primary":
            raise KeyError(f"no stream {stream!r}; this run has {', '.join(run)}")
        descriptor = node.metadata if node is not None else {}
        keys = list(descriptor["data_keys"]) if descriptor else []
        parts = dict(node.items()) if descriptor else {}
        if not parts:
            return pd.DataFrame(columns=fields or keys).rename_axis("seq_num")
        if not file_columns(descriptor):
            # All that databroker needs of a header, whose descriptors take a second to fetch.
            known = SimpleNamespace(
                start=header.start, descriptors=[{**descriptor, "name": stream}]
            )
            table = super().get_table([known], stream, fields, **options)
            return table[[key for key in ("time", *keys) if key in table]]
        columns = {name: parts[name].read() for name in fields or parts}
        table = pd.DataFrame(
            {name: list(each) if each.ndim > 1 else each for name, each in columns.items()}
        )
        return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="seq_num"))

    def __repr__(self) -> str:
        return f"<Broker on {self.store.location}>"
