"""Reading runs from a Tiled server."""

import json
import os
import re
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property
from typing import Any

import numpy as np

from bigg.core.errors import BiggError, InputError
from bigg.core.logbook import Note
from bigg.core.streamfile.reader import CheckedRows
from bigg.store.runs import JSON_TEXT, Damage, Document, RunRecord, file_columns

CONNECT_S = 10.0
_NOTE = "note_"  # With its id, a note's key in the metadata of its run.
_BLOCK_BYTES = 2**25
ANSWER_S = 45.0  # A busy server is not an absent one.


class UnreachableError(InputError):
    """The server does not answer."""


def api_key() -> str | None:
    key = (os.environ.get("BIGG_API_KEY") or os.environ.get("TILED_API_KEY") or "").strip()
    if key and not (key.isascii() and key.isalnum()):
        raise InputError("BIGG_API_KEY may hold only letters and digits")
    return key or None


def probe(url: str) -> None:
    """Raise `InputError` unless a Tiled server answers there, and takes our key."""
    import httpx2

    key = api_key()
    try:
        response = httpx2.get(
            f"{url}/api/v1/metadata/",
            headers={"Authorization": f"Apikey {key}"} if key else {},
            timeout=httpx2.Timeout(ANSWER_S, connect=CONNECT_S),
        )
        cause = f"status {response.status_code}" if response.is_server_error else None
    except (httpx2.HTTPError, httpx2.InvalidURL) as error:
        cause = str(error) or type(error).__name__
    if cause:
        raise UnreachableError(
            f"cannot reach the store {url}: {cause}; check the address, and that its server runs"
        )
    if response.status_code in (401, 403):
        fault = "refuses the key in BIGG_API_KEY" if key else "needs a key"
        raise InputError(f"the store {url} {fault}; set BIGG_API_KEY to the server's key")
    if not (response.is_success and b"structure_family" in response.content):
        raise InputError(f"{url} is not a Tiled server; check the address")


def connect(url: str) -> Any:
    """Return a new client of the server's catalog of runs."""
    from bluesky_tiled_plugins import CatalogOfBlueskyRuns
    from tiled.client import from_uri

    probe(url)
    with _reading(url):
        client = from_uri(url, api_key=api_key(), remember_me=False)
    client.context.show_progress = False
    # A server that `bigg serve` did not start need not say that it holds runs.
    client.item["attributes"]["specs"] = [{"name": "CatalogOfBlueskyRuns", "version": "3.0"}]
    return CatalogOfBlueskyRuns(
        client.context, item=client.item, structure_clients=client.structure_clients
    )


@cache
def _reader(url: str, key: str | None) -> Any:
    return connect(url)


def read_records(url: str) -> list["ServerRecord"]:
    """Return the runs that bigg has stored on the server."""
    with _reading(url):
        nodes = _reader(url, api_key()).values()
        return [ServerRecord(url, node) for node in nodes if "stored" in node.metadata]


def note_entries(notes: Iterable[Note]) -> dict[str, Any]:
    """Return notes as metadata. Each has a key of its own, so that adding one touches no other."""
    return {_NOTE + re.sub(r"\W", "", note.id): vars(note) for note in notes}


def update_metadata(node: Any, entries: dict[str, Any]) -> None:
    """Set some keys of a run's metadata, and leave the rest to whoever else writes there."""
    patch = [{"op": "add", "path": f"/{key}", "value": value} for key, value in entries.items()]
    node.patch_metadata(patch, content_type="application/json-patch+json", drop_revision=True)


@contextmanager
def _reading(url: str) -> Iterator[None]:
    import httpx2

    try:
        yield
    except httpx2.HTTPError as error:
        cause = str(error).partition("\n")[0] or type(error).__name__
        raise BiggError(f"a request to the store {url} failed: {cause}; try again") from None


class ServerRecord(RunRecord):
    """A run on the server, as far as it had wholly arrived when this was made."""

    stop: dict[str, Any] | None
    notes: list[Note]

    def __init__(self, url: str, node: Any) -> None:
        self._url = url
        self._node = node
        metadata = node.item["attributes"]["metadata"]
        self.start = metadata["start"]
        self.stop = metadata.get("stop")
        self.stored_s = metadata["stored"]["time"]
        self._stored = metadata["stored"]
        self.damage: list[Damage] = []  # The documents are in its database's care.
        self.notes = [Note.of(each) for key, each in metadata.items() if key.startswith(_NOTE)]
        self._columns: dict[str, dict[str, Any]] = {}

    @cached_property
    def descriptors(self) -> dict[str, list[dict[str, Any]]]:
        from bluesky_tiled_plugins.exporters import build_descriptor_docs

        with _reading(self._url):
            nodes = {name: node.item["attributes"] for name, node in self._node.base.items()}
        return {
            name: build_descriptor_docs(node["metadata"], name, self.uid)
            for name, node in nodes.items()
        }

    def add_notes(self, notes: Iterable[Note]) -> None:
        with _reading(self._url):
            update_metadata(self._node.base, note_entries(notes))

    def count_events(self, stream: str) -> int:
        return self._stored["events"].get(stream, 0)

    def event_documents(self, stream: str) -> list[dict[str, Any]]:
        if not (count := self.count_events(stream)):
            return []
        with _reading(self._url):
            node = self._node.base[stream].base
            rows = node["internal"].read().sort_values("seq_num").head(count).to_dict("list")
            for key, kind in self._stored.get("kinds", {}).get(stream, {}).items():
                if kind == JSON_TEXT:
                    rows[key] = [json.loads(text) for text in rows[key]]
                elif key not in rows:
                    rows[key] = node[key].read().tolist()
        keys = [key for key in rows if f"ts_{key}" in rows]
        return [
            {
                "seq_num": seq_num,
                "time": rows["time"][i],
                "data": {key: rows[key][i] for key in keys},
                "timestamps": {key: rows[f"ts_{key}"][i] for key in keys},
            }
            for i, seq_num in enumerate(rows["seq_num"])
        ]

    def count_rows(self, stream: str) -> int:
        return self._stored["rows"].get(stream, 0)

    def _arrays(self, stream: str) -> dict[str, Any]:
        """Return a file stream's columns, in the order of their making."""
        if stream not in self._columns:
            with _reading(self._url):
                node = self._node.base[stream].base
                names = file_columns(node.metadata)
                self._columns[stream] = {key: x for key, x in node.items() if key in names}
        return self._columns[stream]

    def _dtype(self, stream: str) -> np.dtype:
        return np.dtype([(name, x.dtype, x.shape[1:]) for name, x in self._arrays(stream).items()])

    def read_rows(self, stream: str, start: int, stop: int) -> np.ndarray:
        rows = np.empty(stop - start, self._dtype(stream))
        with _reading(self._url):
            for name, array in self._arrays(stream).items():
                rows[name] = array[start:stop]
        return rows

    def check_rows(self, stream: str, start: int, stop: int) -> CheckedRows:
        rows = self.read_rows(stream, start, stop)
        return CheckedRows(rows, np.zeros(len(rows), bool), np.ones(len(rows), bool))

    def sound_blocks(self, stream: str, found: list[Damage]) -> Iterator[np.ndarray]:
        """A server keeps one checksum for a whole stream, which cannot tell where damage lies."""
        count, crc = self.count_rows(stream), 0
        step = _BLOCK_BYTES // self._dtype(stream).itemsize if count else 1
        for start in range(0, count, step):
            rows = self.read_rows(stream, start, min(start + step, count))
            crc = zlib.crc32(rows.view("u1").data, crc)
            yield rows
        name = f"The stream {stream} of run {self.uid[:8]} on {self._url}"
        if self._stored.get("crc32", {}).get(stream) not in (None, crc):
            found.append(Damage(name, "it fails its checksum, and all its rows are in doubt"))
        if count < (written := (self.stop or {}).get("num_events", {}).get(stream, 0)):
            found.append(Damage(name, f"it holds {count} of {written} rows"))

    def documents(self) -> Iterator[Document]:
        with _reading(self._url):
            yield from ((name, dict(doc)) for name, doc in self._node.documents() if doc)
