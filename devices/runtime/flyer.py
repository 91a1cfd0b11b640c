"""How stream files enter a run's documents: one data key, and one resource, for each column."""

import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bigg.core.streamfile.layout import MIMETYPE, stream_path

_UNITS = {unit: unit for unit in ("s", "rad", "deg", "V", "F", "S", "K", "Pa")} | {"Nm": "N m"}
_JSON_TYPES = {"f": "number", "i": "integer", "u": "integer", "b": "boolean", "U": "string"}


def describe_column(name: str, dtype: np.dtype, source: str) -> dict[str, Any]:
    """Return a column's data key, with the units that its name ends in."""
    key = {
        "source": source,
        "dtype": "array" if dtype.shape else _JSON_TYPES[dtype.kind],
        "shape": list(dtype.shape),
    }
    if dtype.kind != "U":
        key["dtype_numpy"] = dtype.base.str
    if units := _UNITS.get(name.rpartition("_")[2]):
        key["units"] = units
    return key


def data_key(stream: str, column: str) -> str:
    """Return a column's name in the documents, such as `ticks-time_s`.

    bluesky's `TiledWriter` refuses a name that is in a file for one stream, and in the events of
    another.
    """
    return f"{stream}-{column}"


def column_of(stream: str, key: str) -> str:
    """Return the reverse. In formats 1 and 2, the two names are the same."""
    return key.removeprefix(data_key(stream, ""))


def stream_resource(uid: str, folder: Path, stream: str, key: str) -> dict[str, Any]:
    """Return the document that names one column of a stream's file."""
    return {
        "uid": uid,
        "data_key": key,
        "mimetype": "application/x-npy",  # A Tiled server refuses a type that it does not know.
        "uri": stream_path(folder, stream).absolute().as_uri(),
        "parameters": {"column": column_of(stream, key), "layout": MIMETYPE},
    }


def names_stream_file(doc: dict[str, Any]) -> bool:
    """Return whether a document is the resource of such a column, and not a detector's."""
    return MIMETYPE in (doc.get("mimetype"), doc.get("parameters", {}).get("layout"))


def stream_datum(resource_uid: str, start: int, stop: int) -> dict[str, Any]:
    """Return the document that names rows `start` to `stop`, less what the engine fills in."""
    return {
        "uid": f"{resource_uid}/{start}",
        "stream_resource": resource_uid,
        "descriptor": "",
        "indices": {"start": start, "stop": stop},
        "seq_nums": {"start": 0, "stop": 0},
    }


class StreamFlyer:
    """A bluesky collectable for one stream that someone else appends to a file.

    `flush` brings the file up to date and returns its number of rows. In each run, with the stubs
    of `bigg.plans.support.messages`:

        flyer.folder = store.streams_root / run_uid
        yield from declare([flyer])  # Once.
        yield from publish([flyer])  # At any time, to name the rows added since.
    """

    def __init__(self, stream: str, dtype: np.dtype, flush: Callable[[], int]) -> None:
        self.name = self.stream = stream
        self.dtype = np.dtype(dtype)
        self.parent = None
        self.get_index = flush
        self.folder = None

    @property
    def folder(self) -> Path | None:
        """Where the file is, or None if nothing is recorded. Setting it begins a new run."""
        return self._folder

    @folder.setter
    def folder(self, folder: Path | None) -> None:
        self._folder = folder
        self._resources: list[str] = []
        self._published = 0

    def describe_collect(self) -> dict[str, Any]:
        keys = {}
        for column in self.dtype.names or ():
            described = describe_column(column, self.dtype[column], MIMETYPE)
            keys[data_key(self.stream, column)] = described | {"external": "STREAM:"}
        return keys

    def collect_asset_docs(self, index: int | None = None) -> Iterator[tuple[str, Any]]:
        if self._folder is None:
            return
        rows = self.get_index() if index is None else index
        if rows <= self._published:
            return
        if not self._resources:
            for key in self.describe_collect():
                self._resources.append(uid := str(uuid.uuid4()))
                yield "stream_resource", stream_resource(uid, self._folder, self.stream, key)
        for uid in self._resources:
            yield "stream_datum", stream_datum(uid, self._published, rows)
        self._published = rows

    def __repr__(self) -> str:
        return f"StreamFlyer({self.stream!r})"
