"""One bluesky run, read from its folder."""

import json
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bigg.core.errors import InputError
from bigg.core.logbook import Note
from bigg.core.streamfile.layout import stream_path
from bigg.core.streamfile.reader import CheckedRows, StreamFile
from bigg.devices.runtime.flyer import column_of, names_stream_file, stream_datum, stream_resource
from bigg.store.damage import sound_blocks
from bigg.store.folder import lines
from bigg.store.folder.journal import COPY, JOURNAL, LOCK, NOTES, read_notes
from bigg.store.locks import is_held
from bigg.store.runs import INTERRUPTED, START_LOST, Damage, Document, RunRecord, file_columns

_TAIL_BYTES = 4096  # Holds any stop document but one with a long reason.


def fingerprint(folder: Path) -> list[int]:
    """Return numbers that change whenever the run in `folder` does, without reading its journal."""
    rows = sum(_count_rows(folder, path.stem) for path in folder.glob("*.npy"))
    paths = (folder / name for name in (JOURNAL, COPY, NOTES))
    size = sum(path.stat().st_size for path in paths if path.exists())
    return [is_held(folder / LOCK), size, rows]


def _count_rows(folder: Path, stream: str) -> int:
    try:
        return StreamFile(folder, stream).rows
    except (InputError, OSError):  # Beyond reading, which whoever asks for its rows is told.
        return 0


def read_marks(catalog_folder: Path) -> dict[str, list[int]]:
    """Return the fingerprint that each run had when the catalog last took it, by uid."""
    try:
        return json.loads((catalog_folder / "held.json").read_text("utf-8"))
    except (OSError, ValueError):
        return {}


@dataclass
class _Contents:
    """What a journal says, read from end to end."""

    damage: list[Damage]
    singles: dict[str, dict[str, Any]] = field(default_factory=dict)
    """The documents `stored`, `start` and `stop`."""
    descriptors: dict[str, list[dict[str, Any]]] = field(default_factory=dict)
    events: dict[str | None, dict[int, dict[str, Any]]] = field(default_factory=dict)
    last_s: float = 0.0


class FolderRecord(RunRecord):
    """A run's folder: its journal and its stream files. The journal is read once, when needed.

    A run whose writer died needs no repair. Its missing documents are derived each time it is read,
    so nothing stored is ever changed, and a kill during recovery harms nothing.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.notes_on_server: list[Note] = []  # A spool lacks those from other computers.
        # In this order: a writer unlocks only after its stop document.
        self._is_running = is_held(folder / LOCK)
        singles = self._ends()
        if singles.keys() != {"stored", "start", "stop"}:
            singles = self._contents.singles
        self._stop = singles.get("stop")
        self.start = singles.get("start") or self._in_place_of_start()
        self.stored_s = singles.get("stored", self.start).get("time", 0.0)

    def _ends(self) -> dict[str, dict[str, Any]]:
        """Return the journal's first two documents and its stop, which is all that a list needs."""
        with suppress(FileNotFoundError), (self.folder / JOURNAL).open("rb") as file:
            head = file.readline() + file.readline()
            file.seek(max(os.fstat(file.fileno()).st_size - _TAIL_BYTES, len(head)))
            tail = file.read().rstrip().rpartition(b"\n")[2]
            return dict(map(lines.decode, lines.split(head + tail).records))
        return {}

    def _in_place_of_start(self) -> dict[str, Any]:
        """Return nothing for a run that died as it began, and a stand-in for one that lost it."""
        journals = (path for name in (JOURNAL, COPY) for path in self.folder.glob(name))
        # A power cut can tear the first two lines, which are synced before any other is written.
        has_more = any(path.read_bytes().count(b"\n") > 2 for path in journals)
        if self._is_running or not (has_more or self.descriptors or any(self.folder.glob("*.npy"))):
            return {}
        time_s = self._contents.singles.get("stored", {}).get("time", self.folder.stat().st_mtime)
        return {"uid": self.folder.name, "time": time_s, START_LOST: True}

    def _read(self) -> tuple[list[bytes], list[Damage]]:
        last = None if self._is_running else b"stop "
        return lines.read_both(self.folder / JOURNAL, self.folder / COPY, last=last)

    @cached_property
    def _contents(self) -> _Contents:
        records, damage = self._read()
        contents, streams = _Contents(damage), {}
        for record in records:
            if record.startswith((b"stream_datum ", b"datum ")):
                continue
            name, doc = lines.decode(record)
            if name == "descriptor":
                contents.descriptors.setdefault(doc["name"], []).append(_by_column(doc))
                streams[doc["uid"]] = doc["name"]
            elif name == "event":
                # After a pause the engine takes a point again, under the same number.
                contents.events.setdefault(streams.get(doc["descriptor"]), {})[doc["seq_num"]] = doc
            elif name in ("stored", "start", "stop"):
                contents.singles[name] = doc
            if name != "stored":
                contents.last_s = max(contents.last_s, doc.get("time", 0.0))
        return contents

    @cached_property
    def descriptors(self) -> dict[str, list[dict[str, Any]]]:
        return self._contents.descriptors

    @cached_property
    def damage(self) -> list[Damage]:
        return [*self._contents.damage, *self._logbook[1]]

    @cached_property
    def _logbook(self) -> tuple[list[Note], list[Damage]]:
        return read_notes(self.folder)

    @cached_property
    def notes(self) -> list[Note]:
        return [*self._logbook[0], *self.notes_on_server]

    @cached_property
    def stop(self) -> dict[str, Any] | None:
        if self._stop or self._is_running:
            return self._stop
        return {
            "uid": self._derived_uid("stop"),
            "run_start": self.uid,
            "time": self._contents.last_s,
            "exit_status": "abort",
            "reason": INTERRUPTED,
            "num_events": {
                stream: self.count_events(stream) or self.count_rows(stream)
                for stream in self.descriptors
            },
        }

    def event_documents(self, stream: str) -> list[dict[str, Any]]:
        return list(self._contents.events.get(stream, {}).values())

    def count_rows(self, stream: str) -> int:
        return _count_rows(self.folder, stream)

    def read_rows(self, stream: str, start: int, stop: int) -> np.ndarray:
        return StreamFile(self.folder, stream).read(start, stop)

    def check_rows(self, stream: str, start: int, stop: int) -> CheckedRows:
        return StreamFile(self.folder, stream).check(start, stop)

    def sound_blocks(self, stream: str, found: list[Damage]) -> Iterator[np.ndarray]:
        path, descriptors = stream_path(self.folder, stream), self.descriptors.get(stream)
        columns = file_columns(descriptors[0]) if descriptors else []
        reported = self._stop.get("num_events", {}).get(stream, 0) if self._stop else None
        try:
            file = StreamFile(self.folder, stream)
            if file.rows and columns and set(file.dtype.names or ()) != set(columns):
                raise InputError(f"{path} has other columns than its journal")
            yield from sound_blocks(file, found, reported=reported, is_summed=self.has_checksums())
        except InputError:
            found.append(Damage(path, "its header is unreadable, so all of its rows are left out"))
        except OSError as error:  # Such as a bad sector.
            problem = f"reading it failed ({error.strerror}), and the rest of it is left out"
            found.append(Damage(path, problem))

    def documents(self) -> Iterator[Document]:
        """Yield the journal's documents, and others for the rows that those do not name."""
        resources: dict[tuple[str, str], str] = {}
        named: dict[str, int] = {}
        descriptors: dict[str, dict[str, Any]] = {}
        stop = self.stop
        for name, doc in map(lines.decode, self._read()[0]):
            if name == "descriptor":
                descriptors.setdefault(doc["name"], doc)
            elif name == "stream_resource" and names_stream_file(doc):
                stream = Path(doc["uri"]).stem
                doc["uri"] = stream_path(self.folder, stream).as_uri()  # The store may have moved.
                resources[stream, doc["data_key"]], named[doc["uid"]] = doc["uid"], 0
            elif name == "stream_datum" and (uid := doc["stream_resource"]) in named:
                if named[uid] < doc["indices"]["start"]:  # A damaged line named these.
                    yield _datum(uid, doc["descriptor"], named[uid], doc["indices"]["start"])
                named[uid] = doc["indices"]["stop"]
            if name == "stop":
                stop = doc
            elif name != "stored":
                yield name, doc
        for stream, descriptor in descriptors.items():
            rows = self.count_rows(stream)
            for key in file_columns(descriptor) if rows else ():
                if (uid := resources.get((stream, key))) is None:
                    uid = self._derived_uid(f"{stream}/{key}")
                    resource = stream_resource(uid, self.folder, stream, key)
                    yield "stream_resource", resource | {"run_start": self.uid}
                if (first := named.get(uid, 0)) < rows:
                    yield _datum(uid, descriptor["uid"], first, rows)
        if stop:
            yield "stop", stop

    def _derived_uid(self, name: str) -> str:
        return str(uuid.uuid5(uuid.NAMESPACE_OID, f"{self.uid}/{name}"))


def _by_column(descriptor: dict[str, Any]) -> dict[str, Any]:
    """Return a descriptor in which a stream file's keys have the names that its tables have."""
    if not file_columns(descriptor):
        return descriptor
    stream, keys = descriptor["name"], descriptor["data_keys"]
    columns = {column_of(stream, key): keys[key] for key in keys}
    return descriptor | {"data_keys": columns, "object_keys": {stream: list(columns)}}


def _datum(resource: str, descriptor: str, start: int, stop: int) -> Document:
    numbers = {"descriptor": descriptor, "seq_nums": {"start": start + 1, "stop": stop + 1}}
    return "stream_datum", stream_datum(resource, start, stop) | numbers


def run_folders(root: Path) -> list[Path]:
    """Return the folder of each run in the store at `root`."""
    folders = (root / "runs").glob("[!.]*")
    return [path for path in folders if (path / JOURNAL).exists() or (path / COPY).exists()]


def read_records(folders: Iterable[Path]) -> list[FolderRecord]:
    """Return the runs in those folders, oldest first, but any that died before its start."""
    records = (FolderRecord(folder) for folder in folders)
    return sorted((each for each in records if each.start), key=lambda each: each.stored_s)
