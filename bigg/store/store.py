"""The store: what every command opens."""

import logging
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from bigg.core.errors import InputError
from bigg.core.logbook import Note
from bigg.core.streams import FORMAT_VERSION
from bigg.store.catalog import client
from bigg.store.catalog.feeder import shared_feeder
from bigg.store.folder.notes import add_notes
from bigg.store.folder.record import (
    FolderRecord,
    fingerprint,
    read_marks,
    read_records,
    run_folders,
)
from bigg.store.location import locate
from bigg.store.runs import Document, Record, Run, chain, find

if TYPE_CHECKING:
    from bigg.analysis.reduction.run_data import RunData
    from bigg.store.writer import Writer

RESERVE_BYTES = 50 * 10**6  # For the journal and the catalog.

log = logging.getLogger(__name__)


class Store:
    """The runs in a folder, or on the Tiled server at a URL. Only `writer` creates a store.

    The default is $BIGG_STORE, else ./bigg-data. Runs are always written to the folder `root`
    first. For a server, that is a spool on this host.
    """

    def __init__(self, location: str | os.PathLike[str] | None = None) -> None:
        self.place = locate(location)
        self.root, self.url = self.place
        self.location = str(self.place)

    @property
    def streams_root(self) -> Path:
        """A run's stream files go to `streams_root / run_uid`."""
        return self.root / "runs"

    def writer(self, real_time: bool, *, catalog: bool = True) -> "Writer":
        """Return a callback for a RunEngine, having made sure that the store can be written.

        Without `catalog`, a server gets the runs only when the store is next read.
        """
        from bigg.store.writer import Writer

        if self.url:
            self._clear_spool(self._records_on_server())
        try:
            self.streams_root.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=self.streams_root, buffering=0) as probe:
                probe.write(bytes(4096))
        except OSError as error:
            is_file = isinstance(error, FileExistsError | NotADirectoryError)
            raise InputError(
                f"cannot write to the store {self.root}: "
                f"{'a file is in the way' if is_file else error.strerror}; "
                "name another folder with --store"
            ) from None
        feeder = shared_feeder() if self.url and catalog else None
        return Writer(self.streams_root, feeder, self.location, real_time)

    def check_space(self, bytes_needed: float) -> None:
        """Raise `InputError` unless the disk has room for that much more."""
        existing = next(path for path in (self.root, *self.root.parents) if os.path.exists(path))
        free, needed = shutil.disk_usage(existing).free, bytes_needed + RESERVE_BYTES
        if free < needed:
            raise InputError(
                f"the run needs {needed / 1e9:.3g} GB, and the disk of {self.root} has "
                f"{free / 1e9:.3g} GB free; make room, or name another folder with --store"
            )

    def next_scan_id(self) -> int:
        """Return one more than the highest scan id so far."""
        ids = (record.start.get("scan_id") for record in self.records())
        return max((each for each in ids if isinstance(each, int)), default=0) + 1

    def runs(self) -> list[Run]:
        """Return every run, oldest first."""
        return chain(self.records())

    def find(self, ref: str | int | Run) -> Run:
        """Return the run named by a uid, a unique prefix of one, a scan id, or `latest`."""
        run = ref if isinstance(ref, Run) else find(self.runs(), ref, self.location)
        version = max(each.start.get("format_version", FORMAT_VERSION) for each in run.records)
        if version > FORMAT_VERSION:
            raise InputError(
                f"run {run.uid[:8]} is stored in format {version}, and this bigg reads only up to "
                f"format {FORMAT_VERSION}; upgrade bigg to read it"
            )
        return run

    def load(self, ref: str | int | Run) -> "RunData":
        """Return a run's tables, with all of its chain joined."""
        from bigg.store.tables import load

        return load(self.find(ref))

    def documents(self, ref: str | int | Run) -> Iterator[Document]:
        """Return the (name, document) pairs of each run of a chain in turn."""
        records = self.find(ref).records
        return (document for record in records for document in record.documents())

    def add_notes(self, record: Record, notes: Iterable[Note]) -> None:
        """Add to the logbook of one of this store's runs."""
        if isinstance(record, FolderRecord):
            add_notes(record.folder, notes)
            if self.url:
                self._records_on_server()  # Sends them on; a running run's own process does.
        else:
            assert isinstance(record, client.ServerRecord)
            record.add_notes(notes)

    def records(self) -> list[Record]:
        """Return every bluesky run, oldest first."""
        spooled = self._records_in_folder()
        if self.url is None:
            return list(spooled)
        by_uid = {each.start["uid"]: each for each in self._records_on_server()}
        for record in spooled:
            if served := by_uid.get(record.start["uid"]):
                record.notes_on_server = served.notes
            by_uid[record.start["uid"]] = record
        return sorted(by_uid.values(), key=lambda each: each.stored_s)

    def _records_on_server(self) -> list[Record]:
        """Return the server's runs, having sent it whatever a dead writer left in the spool."""
        assert self.url
        try:
            client.probe(self.url)
        except client.UnreachableError as error:
            if not run_folders(self.root):  # Never yet reached: more likely mistyped than down.
                raise
            log.warning("%s (going on with the runs in %s alone)", error, self.root)
            return []
        marks = read_marks(self.root / "catalog")
        prints = {path.name: fingerprint(path) for path in run_folders(self.root)}
        if any(not each[0] and each != marks.get(uid) for uid, each in prints.items()):
            from bigg.store.catalog.catalog import feed

            if problem := feed(self.url):
                log.warning("%s", problem)
        return list(client.read_records(self.url))

    def _clear_spool(self, on_server: list[Record]) -> None:
        """Delete the spooled runs that have ended and that the server holds whole, but the last."""
        served = {each.start["uid"]: each for each in on_server}
        for record in read_records(run_folders(self.root))[:-1]:
            copy = served.get(record.start["uid"])
            if (
                record.stop
                and copy
                and copy.stop
                and set(record.notes) <= set(copy.notes)
                and all(
                    copy.count_events(stream) == record.count_events(stream)
                    and copy.count_rows(stream) == record.count_rows(stream)
                    for stream in record.descriptors
                )
            ):
                # Hidden first: half a run must not pass for one.
                hidden = record.folder.rename(record.folder.with_name(f".{record.folder.name}"))
                shutil.rmtree(hidden, ignore_errors=True)

    def _records_in_folder(self) -> list[FolderRecord]:
        try:
            if self.root.is_file():
                raise InputError(f"the store {self.root} is a file; name a folder with --store")
            return read_records(run_folders(self.root))
        except OSError as error:
            raise InputError(
                f"cannot read {error.filename or self.root}: {error.strerror}; "
                "check the store's permissions, or name another with --store"
            ) from None

    def __repr__(self) -> str:
        return f"Store({self.location!r})"
