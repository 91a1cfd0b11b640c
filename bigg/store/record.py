"""One bluesky run as it is stored."""

import json
import uuid
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from bigg.core.streamfile import MIMETYPE, count_rows, read_rows, stream_path
from bigg.devices.runtime.flyer import stream_datum, stream_resource
from bigg.store.journal import JOURNAL, LOCK, Document, read_journal
from bigg.store.locks import is_held

INTERRUPTED = "interrupted: the process that wrote this run died"
_STATUS = {"success": "success", "abort": "aborted", "fail": "failed"}


class Record(Protocol):
    """What the store needs of a run, whether it lies in a folder or on a server."""

    @property
    def start(self) -> dict[str, Any]: ...

    @property
    def stop(self) -> dict[str, Any] | None:
        """None while the run is being written."""

    @property
    def stored_s(self) -> float:
        """When it entered the store, by the host's clock. The twin's documents keep other time."""

    def count_events(self, stream: str) -> int: ...

    def events(self, stream: str) -> list[dict[str, Any]]:
        """Return the data of each ordinary event."""

    def count_rows(self, stream: str) -> int: ...

    def read_rows(self, stream: str, start: int, stop: int) -> np.ndarray:
        """Return rows of a file stream, of which there must be some."""

    def documents(self) -> Iterator[Document]: ...


def status(record: Record) -> str:
    """Return running, interrupted, success, aborted or failed."""
    if record.stop is None:
        return "running"
    if record.stop.get("reason") == INTERRUPTED:
        return "interrupted"
    return _STATUS[record.stop["exit_status"]]


def file_columns(descriptor: dict[str, Any]) -> list[str]:
    """Return the data keys of a stream that live in its stream file."""
    return [name for name, key in descriptor["data_keys"].items() if key["source"] == MIMETYPE]


def fingerprint(folder: Path) -> list[int]:
    """Return numbers that change whenever the run in `folder` does, without reading its journal."""
    rows = sum(count_rows(folder, path.stem) for path in folder.glob("*.npy"))
    return [is_held(folder / LOCK), (folder / JOURNAL).stat().st_size, rows]


def read_marks(catalog_folder: Path) -> dict[str, list[int]]:
    """Return the fingerprint that each run had when the catalog last took it, by uid."""
    try:
        return json.loads((catalog_folder / "held.json").read_text())
    except (OSError, ValueError):
        return {}


class FolderRecord:
    """A run's folder: its journal as it was when this was made, and its stream files.

    A run whose writer died needs no repair. Its missing documents are derived each time it is read,
    so nothing stored is ever changed, and a kill during recovery harms nothing.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        # In this order: a writer unlocks only after its stop document.
        self._is_running = is_held(folder / LOCK)
        self.start: dict[str, Any] = {}
        self.stored_s = 0.0
        self.descriptors: dict[str, list[dict[str, Any]]] = {}
        self.has_foreign_data = False
        self._stop: dict[str, Any] | None = None
        self._last_s = 0.0
        self._streams: dict[str, str] = {}
        self._counts: Counter[str | None] = Counter()
        for name, doc in read_journal(folder / JOURNAL, skip={"stream_datum", "datum"}):
            self._note(name, doc)

    def _note(self, name: str, doc: dict[str, Any]) -> None:
        match name:
            case "stored":
                self.stored_s = doc["time"]
            case "start":
                self.start = doc
            case "stop":
                self._stop = doc
            case "descriptor":
                self.descriptors.setdefault(doc["name"], []).append(doc)
                self._streams[doc["uid"]] = doc["name"]
                self.has_foreign_data |= any(
                    key["source"] != MIMETYPE and (key["dtype"] == "array" or "external" in key)
                    for key in doc["data_keys"].values()
                )
            case "event":
                self._counts[self._streams.get(doc["descriptor"])] += 1
        if name != "stored":
            self._last_s = max(self._last_s, doc.get("time", 0.0))

    @cached_property
    def stop(self) -> dict[str, Any] | None:
        if self._stop or self._is_running:
            return self._stop
        return {
            "uid": self._derived_uid("stop"),
            "run_start": self.start["uid"],
            "time": self._last_s,
            "exit_status": "abort",
            "reason": INTERRUPTED,
            "num_events": {
                stream: self.count_events(stream) or self.count_rows(stream)
                for stream in self.descriptors
            },
        }

    def count_events(self, stream: str) -> int:
        return self._counts[stream]

    def event_documents(self, stream: str) -> list[dict[str, Any]]:
        journal = read_journal(self.folder / JOURNAL, skip={"stream_datum", "datum"})
        events = (doc for name, doc in journal if name == "event")
        ours = [doc for doc in events if self._streams.get(doc["descriptor"]) == stream]
        return ours[: self.count_events(stream)]

    def events(self, stream: str) -> list[dict[str, Any]]:
        return [event["data"] for event in self.event_documents(stream)]

    def count_rows(self, stream: str) -> int:
        return count_rows(self.folder, stream)

    def read_rows(self, stream: str, start: int, stop: int) -> np.ndarray:
        return read_rows(self.folder, stream, np.dtype([]), slice(start, stop))

    def documents(self) -> Iterator[Document]:
        """Yield the journal's documents, and others for the rows that those do not yet name."""
        resources: dict[tuple[str, str], str] = {}
        named: dict[str, int] = {}
        stop = self.stop
        for name, doc in read_journal(self.folder / JOURNAL, skip={"stored"}):
            if name == "stream_resource" and doc["mimetype"] == MIMETYPE:
                stream = Path(doc["uri"]).stem
                doc["uri"] = stream_path(self.folder, stream).as_uri()  # The store may have moved.
                resources[stream, doc["data_key"]] = doc["uid"]
            elif name == "stream_datum":
                named[doc["stream_resource"]] = doc["indices"]["stop"]
            if name == "stop":
                stop = doc
            else:
                yield name, doc
        for stream, (descriptor, *_) in self.descriptors.items():
            rows = self.count_rows(stream)
            for column in file_columns(descriptor) if rows else ():
                if (uid := resources.get((stream, column))) is None:
                    uid = self._derived_uid(f"{stream}/{column}")
                    resource = stream_resource(uid, self.folder, stream, column)
                    yield "stream_resource", resource | {"run_start": self.start["uid"]}
                if (first := named.get(uid, 0)) < rows:
                    datum = stream_datum(uid, first, rows)
                    datum["descriptor"] = descriptor["uid"]
                    datum["seq_nums"] = {"start": first + 1, "stop": rows + 1}
                    yield "stream_datum", datum
        if stop:
            yield "stop", stop

    def _derived_uid(self, name: str) -> str:
        return str(uuid.uuid5(uuid.NAMESPACE_OID, f"{self.start['uid']}/{name}"))


def run_folders(root: Path) -> list[Path]:
    """Return the folder of each run in the store at `root`."""
    return [path.parent for path in (root / "runs").glob(f"*/{JOURNAL}")]


def read_records(folders: list[Path]) -> list[FolderRecord]:
    """Return the runs in those folders, oldest first, but any that died before its start."""
    records = (FolderRecord(folder) for folder in folders)
    return sorted((each for each in records if each.start), key=lambda each: each.stored_s)
