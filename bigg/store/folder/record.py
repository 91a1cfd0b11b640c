"""One bluesky run, read from its folder."""

import json
import uuid
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bigg.core.streamfile import MIMETYPE, count_rows, read_rows, stream_path
from bigg.devices.runtime.flyer import stream_datum, stream_resource
from bigg.store.folder.journal import JOURNAL, LOCK, read_journal
from bigg.store.locks import is_held
from bigg.store.runs import INTERRUPTED, Document, file_columns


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
        self._events: dict[str | None, dict[int, dict[str, Any]]] = {}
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
                    key["source"] != MIMETYPE and "external" in key
                    for key in doc["data_keys"].values()
                )
            case "event":
                # After a pause the engine takes a point again, under the same number.
                stream = self._streams.get(doc["descriptor"])
                self._events.setdefault(stream, {})[doc["seq_num"]] = doc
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
        return len(self._events.get(stream, ()))

    def event_documents(self, stream: str) -> list[dict[str, Any]]:
        return list(self._events.get(stream, {}).values())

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


def read_records(folders: Iterable[Path]) -> list[FolderRecord]:
    """Return the runs in those folders, oldest first, but any that died before its start."""
    records = (FolderRecord(folder) for folder in folders)
    return sorted((each for each in records if each.start), key=lambda each: each.stored_s)
